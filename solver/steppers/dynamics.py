"""What the TGPE and the SPGPE share: which steps to take, and where they end."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.equation import Equation
from tgpe.solver.errors import DivergenceError, require_choice, require_positive
from tgpe.solver.formulas.sharp_potentials import require_smooth_motion
from tgpe.solver.formulas.timeline import Timeline, drives_in
from tgpe.solver.resumable import Saved
from tgpe.solver.state import State
from tgpe.solver.steppers import bounds
from tgpe.solver.steppers.adams import Adams
from tgpe.solver.steppers.base import Stepper
from tgpe.solver.steppers.runge_kutta import SETTINGS, RungeKutta, Substeps
from tgpe.solver.steppers.schemes import EVALUATIONS, METHODS, scheme_named
from tgpe.solver.steppers.updates import LOST
from tgpe.solver.totals import Totals, occupations, totals_of

# Of a stretch. Choosing its step takes about as long as one step of a large grid, or ten of a ring.
_FEWEST_STEPS, _MOST_STEPS, _POINT_STEPS = 32, 256, 2**18
_FIRST_STEPS = 4  # of the first one, which only finds out how smooth the field is
_SAME_TIME = 1e-10  # relative; a study's times are rounded to 12 digits
# A smooth field's next step aims this far below the tolerance, so that few steps are undone.
_ERROR_MARGIN = 0.3
_ERROR_ORDER = 6  # the power of the step in DOP853's estimate
_MOST_GROWTH = 4.0  # of the step between stretches, as an estimate near rounding says little
# A drive may raise the estimate by this factor over what the same field has without it.
_DRIVEN_ERROR = 8
_MOST_HALVINGS = 24
# Adams's start costs 60 of its steps. So it keeps a step that is within these shares of the best,
# and a frame that is off by less than this angle in a step.
_KEPT_STEPS, _KEPT_FRAME = (0.7, 1.1), 0.05


class _Stretch(NamedTuple):
    """So many equal steps, from one time to another."""

    start: float = 0.0
    stop: float = 0.0
    steps: int = 0
    scheme: str = "dop853"
    offset: float = 0.0
    is_lengthened: bool = False  # beyond the steps that a rough field could take

    @property
    def step(self) -> float:
        return (self.stop - self.start) / self.steps


class Dynamics(Stepper):
    """Advances an equation in stretches of equal steps, each chosen from the field and the drives.

    `settings` are the trees of the `SETTINGS`. `equation` may differ from the state's in its terms.
    """

    __slots__ = (
        *("_adams", "_checked_until", "_equation", "_first_density", "_integrator", "_land_every"),
        *("_land_on", "_method", "_rates_hold", "_rng", "_settings", "_shortest", "_smooth_step"),
        *("_stretch", "_sums", "_taken", "_timeline", "_tolerance"),
    )
    changing = (
        *Stepper.changing,
        *("_default_step", "_shortest", "_smooth_step", "_stretch"),
        *("_sums", "_taken", "_tolerance"),
    )

    def __init__(
        self,
        state: State,
        equation: Equation,
        settings: Sequence[Tree],
        method: str,
        time_step: float | None,
        rng: np.random.Generator | None = None,
        land_every: float | None = None,
        land_on: Iterable[float] = (),
    ) -> None:
        require_choice("method", method, METHODS)
        self._equation, self._settings, self._method, self._rng = equation, settings, method, rng
        self._land_every = land_every and require_positive("land_every", land_every)
        self._land_on = sorted(land_on)
        self._stretch: tuple[Any, ...] = tuple(_Stretch())  # a checkpoint holds only plain data
        self._taken, self._smooth_step = 0, 0.0  # what the last error estimate would allow
        self._tolerance, self._shortest, self._checked_until = 0.0, math.inf, 0.0
        self._first_density = float(occupations(state.amplitudes).sum(dtype=float))
        chemical_potential = settings[SETTINGS.index("chemical_potential")]
        self._adams = Adams(equation, chemical_potential) if method == "adams" else None
        is_driven = equation.is_driven or any(map(names_in, settings))
        self._rates_hold = not is_driven and bounds.has_plain_repulsion(equation)  # for a stretch
        super().__init__(state, time_step, 1.0)
        self._build()
        self._sums = tuple(self._integrator.sums.tolist())
        self._default_step = self._first_step(bounds.rates_ahead(self._ready(), 0.0, 0.0)[0])
        self._settle()

    def _first_step(self, rates: bounds.Rates) -> float:
        return bounds.cheapest_step(rates, self._method)[1]

    def _build(self) -> None:
        """All that a copy must make anew, as it holds addresses."""
        equation, stepping = self._equation, (self._settings, self._method, self._first_density)
        self._integrator = RungeKutta(equation, self._amplitudes, *stepping)
        self._amplitudes, self._force = self._integrator.amplitudes, self._integrator.force
        typical_step = 2 / (equation.hbar * equation.kmax**2)
        self._timeline = Timeline([*equation.formulas, *self._settings], equation.box, typical_step)

    def __getstate__(self) -> dict[str, Any]:
        whole: Any = super().__getstate__()
        kept = (whole[0] or {}) | whole[1]
        return {name: x for name, x in kept.items() if name not in ("_integrator", "_timeline")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)
        self._build()

    def saved(self) -> Saved:
        return super().saved() | (self._adams.saved() if self._adams else {})

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self._integrator.forget_force()
        if self._adams:
            self._adams.restore(saved)

    @property
    def lost_atoms(self) -> float:
        """All that the equation's losses have taken so far. A bath's share is not among them."""
        return self._sums[LOST] * self._equation.volume

    @property
    def integration_step(self) -> float:
        return self._asked_step or min(self._shortest, self._time_step)

    def _evaluate(self) -> None:
        """The force is worked out only when it is needed, since a kick would change it."""

    def _measure(self) -> Totals:
        if not self._equation.is_cubic:
            return totals_of(self._equation, self._amplitudes, time=self.time)
        self._ready().update_force(self.time)
        return totals_of(self._equation, self._amplitudes, self._force, self.time)

    def _ready(self) -> RungeKutta:
        """The integrator, with the present threads and sums, and no evaluations counted."""
        integrator = self._integrator
        integrator.threads, integrator.evaluations = self._model.useful_threads, 0
        integrator.sums[:], integrator.has_blown_up = self._sums, False
        return integrator

    def _collect(self) -> None:
        """Take over what the integrator has counted."""
        self.evaluations += self._integrator.evaluations
        self._sums = tuple(self._integrator.sums.tolist())
        if self._integrator.has_blown_up:
            raise self.divergence()

    def step(self) -> None:
        self.advance(self._time_step)

    def is_last_on_longer_path(self, end: float) -> bool:
        every = self._land_every or math.nan
        is_landing = abs(math.remainder(self.time, every)) <= _SAME_TIME * self.time
        return is_landing and end - self.time < every - _SAME_TIME * end

    def step_until(
        self, end: float, *, pause_at: float = math.inf, minds_condensate: bool = False
    ) -> bool:
        if self.time >= end * (1 - _SAME_TIME):
            return False
        self._require_field()
        stretch = _Stretch(*self._stretch)
        if (
            self._taken == stretch.steps
            or stretch.stop > end * (1 + _SAME_TIME)
            or stretch.step > (1 + 1e-6) * (self._asked_step or math.inf)  # it was set since
        ):
            stretch = self._next_stretch(end)
        most = 1 if minds_condensate else self._steps_of_a_call(EVALUATIONS[stretch.scheme])
        until_pause = (pause_at - self.time) / stretch.step - 1e-3
        wanted = min(stretch.steps - self._taken, most, until_pause)
        self._take(stretch, self._taken + max(1, math.ceil(wanted)))
        return True

    def _landing(self, end: float) -> float:
        margin = _SAME_TIME * self.time
        times = [time for time in self._land_on if time > self.time + margin][:1]
        if every := self._land_every:
            times.append((math.floor((self.time + margin) / every) + 1) * every)
        return min(times) if times and min(times) <= end * (1 + _SAME_TIME) else end

    def _next_stretch(self, end: float) -> _Stretch:
        # Other methods take so many steps for each of DOP853's.
        ratio = bounds.TURN_OF_A_STEP["dop853"] / bounds.TURN_OF_A_STEP[self._method]
        points, stop = self._equation.box.points, self._landing(end)
        most = min(max(_POINT_STEPS // points, _FEWEST_STEPS), _MOST_STEPS)
        most = round(ratio * (most if self.time or self._asked_step else _FIRST_STEPS))

        def look_ahead(stop: float) -> tuple[float, float]:
            horizon = min(stop, self.time + most * self._time_step)
            event, longest = self._timeline.ahead(self.time, horizon, ratio * self._time_step)
            return min(stop, event), longest

        stop, longest = look_ahead(stop)
        span = min(stop - self.time, most * self._time_step)
        is_quick = longest < math.inf
        rates, offset = bounds.rates_ahead(self._ready(), self.time, span, is_quick=is_quick)
        scheme, cautious = self._choose_step(rates)
        stop, longest = look_ahead(stop)  # the new step may reach further
        step = self._time_step
        if longest < math.inf and ratio > 1:  # the timeline's steps are for DOP853
            scheme, step, cautious = "dop853", self._asked_step or ratio * step, ratio * cautious
        stretch = self._cut(stop, span, min(step, longest), most)
        is_lengthened = stretch.step > (1 + 1e-9) * cautious
        stretch = stretch._replace(scheme=scheme, offset=offset, is_lengthened=is_lengthened)
        self._require_smooth_motion(stretch)
        if self._adams:
            self._prepare_adams(self._adams, stretch)
        self._shortest = min(self._shortest, self._land_every or math.inf, self._time_step)
        self._tolerance /= 2  # so that it follows a field which calms down
        self._stretch, self._taken = tuple(stretch), 0
        return stretch

    def _choose_step(self, rates: bounds.Rates) -> tuple[str, float]:
        """Set the automatic step. Returns the scheme, and the step that suits any field."""
        scheme, cautious = bounds.cheapest_step(rates, self._method)
        if not rates.most_damping:
            cautious *= bounds.lasting_share(bounds.cheapest_step(rates)[1], self.time)
        if self._method == "dop853":
            self._default_step = max(cautious, min(self._smooth_step, bounds.stable_step(rates)))
        elif not _KEPT_STEPS[0] < self._default_step / cautious < _KEPT_STEPS[1]:
            self._default_step = cautious
        self._settle()
        return scheme, cautious

    def _cut(self, stop: float, span: float, longest: float, most: int) -> _Stretch:
        """The first of the equal steps that land on `stop`: as many as cover the `span`."""
        left = stop - self.time
        steps = max(1, math.ceil(left / longest - 1e-9)) if left < math.inf else math.inf
        step = left / steps if left < math.inf else longest
        seen = max(1, min(most, math.ceil(span / step - 1e-9)))
        return _Stretch(self.time, self.time + seen * step if seen < steps else stop, seen)

    def _require_smooth_motion(self, stretch: _Stretch) -> None:
        if self._equation.is_driven and stretch.stop > self._checked_until:
            for drive in drives_in(self._equation.formulas):
                require_smooth_motion(drive, self._equation.box, (self.time + stretch.stop) / 2)
            self._checked_until = 2 * stretch.stop  # it takes as long as many steps

    def _prepare_adams(self, adams: Adams, stretch: _Stretch) -> None:
        step = stretch.step
        if (
            stretch.scheme == _Stretch(*self._stretch).scheme
            and math.isclose(step, adams.step, rel_tol=1e-9)
            and abs(stretch.offset - adams.offset) * step < _KEPT_FRAME * self._equation.hbar
            and not self._timeline.has_break_at(self.time)
        ):
            adams.go_on(step)
        else:
            adams.restart(step, stretch.offset)

    def _take(self, stretch: _Stretch, until: int) -> None:
        """The stretch's steps up to that one."""
        integrator = self._ready()
        if self._adams and stretch.scheme == "adams":
            self._adams.advance(integrator, stretch.start, self._taken, until - self._taken)
        else:
            self._take_substeps(stretch, until)
        self._collect()
        self._taken, span = until, stretch.stop - stretch.start
        is_done = until == stretch.steps
        self.time = stretch.stop if is_done else stretch.start + span * until / stretch.steps

    def _take_substeps(self, stretch: _Stretch, until: int) -> None:
        integrator, per_step = self._integrator, len(scheme_named(stretch.scheme).kicks)
        length = stretch.step / per_step
        substeps = integrator.substeps(stretch.scheme, stretch.start, length, stretch.offset)
        is_watched = not self._asked_step and (stretch.is_lengthened or not self._rates_hold)
        least, resumes, is_last = self._least_tolerance(stretch), False, until == stretch.steps
        number, last = self._taken * per_step, until * per_step
        while number < last and not integrator.has_blown_up:
            tolerance = max(least, self._tolerance) if is_watched else math.inf
            watched = substeps._replace(tolerance=tolerance)
            number = integrator.take(
                watched, number, last, self._rng, resumes=resumes, wants_error=is_last
            )
            if resumes := number < last and not integrator.has_blown_up:
                self._take_in_pieces(stretch, stretch.start + number * length, length)
        if is_last:
            excess = integrator.error / (_ERROR_MARGIN * least)
            growth = min(_MOST_GROWTH, (excess + 1e-9) ** (-1 / _ERROR_ORDER))
            has_failed = stretch.is_lengthened and self._tolerance >= least
            self._smooth_step = 0.0 if has_failed else length * growth

    def _least_tolerance(self, stretch: _Stretch) -> float:
        rounding = 3 * float(np.finfo(self._equation.real_type).eps)
        return max(scheme_named(stretch.scheme).least_tolerance, rounding)

    def _take_in_pieces(self, stretch: _Stretch, start: float, length: float) -> None:
        """One substep, little less accurately than it would be taken if nothing moved."""
        integrator, most = self._integrator, scheme_named(stretch.scheme).most_tolerance
        least, counted = self._least_tolerance(stretch), integrator.sums[:LOST].copy()

        def piece(begins: float, halvings: int) -> Substeps:
            return integrator.substeps(stretch.scheme, begins, length / 2**halvings, stretch.offset)

        self._tolerance = least
        if not stretch.is_lengthened:
            integrator.take(piece(start, 0)._replace(pace=0.0, tolerance=-1.0), 0, 1)
            self._tolerance = float(np.fmin(most, _DRIVEN_ERROR * integrator.error))
        pieces = [(start, 0)]
        while pieces:
            begins, halvings = pieces.pop()
            tolerance = max(least, self._tolerance) if halvings < _MOST_HALVINGS else most
            if not integrator.take(piece(begins, halvings)._replace(tolerance=tolerance), 0, 1):
                if halvings == _MOST_HALVINGS:
                    raise DivergenceError(
                        "A term or a schedule changes too violently for any step. Look for a "
                        "division by zero, or a root of a negative number."
                    )
                half = length / 2 ** (halvings + 1)
                pieces += [(begins + half, halvings + 1), (begins, halvings + 1)]
        # The step is counted, and checked, as a whole when it resumes.
        integrator.sums[:LOST], integrator.has_blown_up = counted, False
