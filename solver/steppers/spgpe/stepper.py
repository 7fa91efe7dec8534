"""The SPGPE's stepper: which steps to take, and where they end."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import DivergenceError, ParameterError, require_positive
from tgpe.solver.formulas.sharp_potentials import require_smooth_motion
from tgpe.solver.formulas.timeline import Timeline
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas import gas_of
from tgpe.solver.kernels.program import Program
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper, as_reals
from tgpe.solver.steppers.noise import noise_entry
from tgpe.solver.steppers.spgpe.legs import SETTINGS, Legs, Work, extremes, leg_error, take_legs
from tgpe.solver.steppers.spgpe.schemes import (
    Rates,
    cheapest_step,
    lasting_step,
    scheme_named,
    stable_step,
    warm_shift,
)
from tgpe.solver.totals import Totals

# Of a stretch. Choosing its step takes about as long as one step of a large grid, or ten of a ring.
_FEWEST_STEPS, _MOST_STEPS, _POINT_STEPS = 32, 256, 2**18
_SAME_TIME = 1e-10  # relative; a study's times are rounded to 12 digits
_MOST_HALVINGS = 24
_SILENT = (0, 0, 0, 0.0)


class _Stretch(NamedTuple):
    """So many equal steps, from one time to another."""

    start: float
    stop: float
    steps: int
    scheme: str
    offset: float
    is_hurried: bool = False  # with longer steps than a rough field could take


class SPGPE(Stepper):
    """dψ = P{−i(L − μ)ψ dt − γ(L − μ + iw∂)ψ dt + dW}, with ⟨dW*(x)dW(x′)⟩ = 2γTδ(x − x′)dt.

    The state is one of a `Gas`, L = −½∇² + V + g|ψ|², and ∂ is along the last axis. γ is `damping`
    and w `counterflow`. Each of them, T, μ and g is a number, or a formula in t and the gas's
    constants. g is by default the gas's. Without noise the scheme is of eighth order.

    The automatic step follows the density, the potential and the schedules. It grows for a smooth
    field as far as the error estimate allows, and is halved where that estimate is too large.
    A given `time_step` is never exceeded. Steps shrink alike to land on the end of an
    advance, on the multiples of `land_every`, on the times `land_on`, and wherever a formula jumps
    or bends in time. They also shrink to follow a short pulse. `totals` are `Totals`.
    """

    __slots__ = (
        *(
            "_area",
            "_checked_until",
            "_gas",
            "_land_every",
            "_land_on",
            "_rng",
            "_schedules",
            "_shortest",
        ),
        *("_smooth_step", "_stretch", "_taken", "_timeline", "_tolerance", "_trees", "_work"),
    )
    changing = (
        *Stepper.changing,
        *(
            "_area",
            "_default_step",
            "_shortest",
            "_smooth_step",
            "_stretch",
            "_taken",
            "_tolerance",
        ),
    )

    def __init__(
        self,
        state: State,
        *,
        temperature: Any = 0.0,
        chemical_potential: Any = None,
        damping: Any = 0.0,
        counterflow: Any = 0.0,
        interaction: Any = None,
        time_step: float | None = None,
        rng: np.random.Generator | int | None = None,
        land_every: float | None = None,
        land_on: Iterable[float] = (),
    ) -> None:
        self._gas = gas = gas_of(state.model, "The SPGPE")
        if chemical_potential is None and damping != 0:
            raise ParameterError("With damping, the SPGPE needs the bath's chemical_potential.")
        g = gas.settings["interaction"] if interaction is None else interaction
        if g != gas.settings["interaction"]:
            self._gas = gas = gas.changed(interaction=g)
        given = zip(
            SETTINGS, (g, chemical_potential or 0, damping, temperature, counterflow), strict=True
        )
        self._trees = [tree_of(name, x, "t", gas.constants) for name, x in given]
        self._land_every = land_every and require_positive("land_every", land_every)
        self._land_on, self._rng = sorted(land_on), np.random.default_rng(rng)
        self._stretch: tuple[Any, ...] = tuple(_Stretch(0.0, 0.0, 0, "dop853", 0.0))  # plain data
        self._taken, self._smooth_step = 0, 0.0  # what the last error estimate would allow
        self._area, self._tolerance, self._shortest = 0.0, 0.0, math.inf
        self._checked_until = 0.0
        super().__init__(state, time_step, 1.0)
        self._make_work()
        self._default_step = cheapest_step(self._rates(0.0)[0])[1]
        self._settle()

    def _make_work(self) -> None:
        gas, values, settings = self._gas, as_reals(self._amplitudes), np.zeros(len(SETTINGS))
        self._schedules = Program(
            list(zip(self._trees, settings.reshape(-1, 1, 1, 1, 1), strict=True)), {}
        )
        self._timeline = Timeline([gas.potential, *self._trees], gas.box, 2 / gas.kmax**2)
        kinetic, along = np.repeat([gas.modes.k2 / 2, gas.modes.k_last], 2, 1).astype(values.dtype)
        origin, turns = np.empty_like(values), np.empty_like(values)
        self._work = Work(
            *(values, as_reals(self._force), origin, turns),
            np.zeros((12, values.size), values.dtype),
            np.empty(values.size, np.float32),
            *(kinetic, along, gas.modes.levels[1], settings, np.zeros(3)),
        )

    def __getstate__(self) -> tuple[dict | None, dict]:
        """Without what holds addresses."""
        whole: Any = super().__getstate__()
        own, slots = whole
        return own, {
            k: x for k, x in slots.items() if k not in ("_work", "_schedules", "_timeline")
        }

    def __setstate__(self, state: tuple[dict | None, dict]) -> None:
        for name, value in {**(state[0] or {}), **state[1]}.items():
            setattr(self, name, value)
        self._make_work()

    @property
    def settings(self) -> dict[str, float]:
        """g, μ, γ, T and w at the present time, by the names of their arguments."""
        self._schedules(self.time)
        return dict(zip(SETTINGS, self._work.settings.tolist(), strict=True))

    @property
    def totals(self) -> Totals:
        return self._gas.measure(self.state, self.time)

    @property
    def atom_time(self) -> float:
        """Not public. The integral of the atoms over all steps so far."""
        return self._area * self._gas.volume

    @property
    def integration_step(self) -> float:
        return self._asked_step or min(self._shortest, self._time_step)

    def _evaluate(self) -> None:
        """A kick would outdate it."""

    def step(self) -> None:
        self.advance(self._time_step)

    def is_last_on_longer_path(self, end: float) -> bool:
        every = self._land_every or math.nan
        is_landing = abs(math.remainder(self.time, every)) <= _SAME_TIME * self.time
        return is_landing and end - self.time < every - _SAME_TIME * end

    def step_until(
        self,
        end: float,
        *,
        pause_at: float = math.inf,
        minds_condensate: bool = False,
    ) -> bool:
        if self.time >= end - _SAME_TIME * end:
            return False
        stretch = _Stretch(*self._stretch)
        if self._taken == stretch.steps or stretch.stop > end + _SAME_TIME * end:
            stretch = self._next_stretch(end)
        step, scheme = (stretch.stop - stretch.start) / stretch.steps, scheme_named(stretch.scheme)
        most = 1 if minds_condensate else self._steps_of_a_call(scheme.evaluations)
        wanted = min(stretch.steps - self._taken, most, (pause_at - self.time) / step - 1e-3)
        self._take(stretch, self._taken + max(1, math.ceil(wanted)))
        return True

    def _landing(self, end: float) -> float:
        margin = _SAME_TIME * self.time
        times = [time for time in self._land_on if time > self.time + margin][:1]
        if every := self._land_every:
            times.append((math.floor((self.time + margin) / every) + 1) * every)
        return min(times) if times and min(times) <= end + _SAME_TIME * end else end

    def _next_stretch(self, end: float) -> _Stretch:
        most = min(max(_POINT_STEPS // self._gas.box.points, _FEWEST_STEPS), _MOST_STEPS)
        stop = self._landing(end)

        def look_ahead(stop: float) -> tuple[float, float]:
            horizon = min(stop, self.time + most * self._time_step)
            event, longest = self._timeline.ahead(self.time, horizon, self._time_step)
            return min(stop, event), longest

        stop, longest = look_ahead(stop)
        span = min(stop - self.time, most * self._time_step)
        rates, offset = self._rates(span, is_quick=longest < math.inf)
        scheme, cautious = cheapest_step(rates)
        if not rates.most_damping:
            cautious = lasting_step(cautious, self.time)
        self._default_step = max(cautious, min(self._smooth_step, stable_step(rates)))
        self._settle()
        stop, longest = look_ahead(stop)  # the new step may reach further
        left = stop - self.time
        steps = max(1, math.ceil(left / min(self._time_step, longest) - 1e-9))
        if (seen := max(1, min(most, math.ceil(steps * span / left - 1e-9)))) < steps:
            stop, steps = self.time + left * seen / steps, seen
        if self._gas.is_driven and stop > self._checked_until:
            require_smooth_motion(self._gas.potential, self._gas.box, (self.time + stop) / 2)
            self._checked_until = 2 * stop  # it takes as long as many steps
        self._shortest = min(self._shortest, self._land_every or math.inf, self._time_step)
        self._tolerance /= 2
        is_hurried = stop - self.time > (1 + 1e-9) * steps * cautious
        stretch = _Stretch(self.time, stop, steps, scheme, offset, is_hurried)
        self._stretch, self._taken = tuple(stretch), 0
        return stretch

    def _rates(self, span: float, *, is_quick: bool = False) -> tuple[Rates, float]:
        """From now until so much later; and the mean of V + g|ψ|² over the atoms."""
        gas, work = self._gas, self._work
        low, high = extremes(work.settings, self._schedules.entry, self.time, span, 64)
        _require_usable(low.tolist(), high.tolist())
        g, _, damping, temperature, flow = np.maximum(high, -low).tolist()
        force, soon = gas.evaluator(), self.time + 1e-9 * span
        shares = (1 - 1e-9, *np.arange(7, 0, -1) / 8) if is_quick else (1 - 1e-9,)
        ranges = [force.potential_range(self.time + share * span) for share in shares]
        ranges.append(now := force.potential_range(soon))
        values = as_reals(self._field())
        work.sums[0] = density = float(np.einsum("i,i", values, values, dtype=float))

        def mean_energy(time: float) -> float:
            force(self._amplitudes, self._force, time, self._model.useful_threads)
            overlap = float(np.einsum("i,i", values, work.force, dtype=float))
            return overlap / density if density else now[0]

        self._schedules(soon)
        offset, kinetic = mean_energy(soon), gas.kmax**2 / 2
        strongest = offset if work.settings[0] == g else mean_energy(self.time + span)
        shift, bottom = abs(strongest - now[0]), min(low for low, _ in ranges)
        if damping:
            heat = temperature * gas.mode_count / gas.volume
            shift = max(shift, warm_shift(g, float(high[1]) - bottom, heat, kinetic))
        height = max(high for _, high in ranges) - bottom
        bath = max(0.0, bottom - float(low[1])) + flow * gas.kmax
        is_noisy = damping * temperature > 0
        return Rates(kinetic, height, shift, bath, float(low[2]), damping, is_noisy), offset

    def _take(self, stretch: _Stretch, until: int) -> None:
        """The stretch's steps up to that one."""
        scheme, sums = scheme_named(stretch.scheme), self._work.sums
        per_step, span = len(scheme.kicks), stretch.stop - stretch.start
        legs = self._legs(stretch, stretch.start, span / (per_step * stretch.steps))
        is_driven = self._gas.is_driven or self._schedules.entry[0]
        is_watched = not self._asked_step and (is_driven or stretch.is_hurried)
        noise = (*noise_entry(self._rng), 1 / self._gas.volume)
        leg, last, resumes = self._taken * per_step, until * per_step, False
        sums[1] = self._area
        with self._rng.bit_generator.lock:
            while leg < last:
                tolerance = max(self._floor(stretch), self._tolerance) if is_watched else math.inf
                leg = self._run(legs._replace(tolerance=tolerance), noise, (leg, last, resumes))
                if not sums[0] < 1e200:
                    raise self.divergence()
                if resumes := leg < last:
                    self._take_with_care(stretch, legs.start + leg * legs.length, legs.length)
        self._area, self._taken = float(sums[1]), until
        self.time = stretch.start + span * until / stretch.steps
        if until == stretch.steps:
            self.time = stretch.stop
            miss = leg_error(self._work, legs) / (0.3 * self._floor(stretch))
            has_held = not (stretch.is_hurried and self._tolerance >= self._floor(stretch))
            self._smooth_step = legs.length * min(2.5, (miss + 1e-9) ** (-1 / 6)) * has_held

    def _floor(self, stretch: _Stretch) -> float:
        rounding = 3 * float(np.finfo(self._gas.real_type).eps)
        return max(scheme_named(stretch.scheme).floor, rounding)

    def _legs(self, stretch: _Stretch, start: float, length: float) -> Legs:
        scheme = scheme_named(stretch.scheme)
        phases = _phases(self._gas.modes, stretch.scheme, float(f"{length:.12g}"))
        return Legs(start, length, 1.0, stretch.offset, math.inf, phases, *scheme[:4])

    def _run(self, legs: Legs, noise: tuple, span: tuple[int, int, bool]) -> int:
        gas, force = self._model, self._gas.evaluator_with_losses(self._trees[2])

        def exert(_values: NDArray, _out: NDArray, interaction: float, time: float) -> float:
            force(self._amplitudes, self._force, time, gas.useful_threads)
            return 1.0

        loop: Any = take_legs
        how: Any = exert
        if force.entry and gas.useful_threads == 1:
            how = force.entry
        else:
            loop = loop.py_func
        reached = loop(self._work, legs, how, self._schedules.entry, noise, span)
        self.evaluations += (reached + (reached < span[1]) - span[0] - span[2]) * len(legs.weights)
        return reached

    def _take_with_care(self, stretch: _Stretch, start: float, length: float) -> None:
        """One leg, in pieces that are little less accurate than it would be if nothing moved."""
        sums, scheme = self._work.sums, scheme_named(stretch.scheme)
        counted = sums[:2].copy()
        frozen = self._legs(stretch, start, length)._replace(pace=0.0, tolerance=-1.0)
        self._run(frozen, _SILENT, (0, 1, False))
        self._tolerance = float(np.fmin(scheme.ceiling, 8 * sums[2]))
        if stretch.is_hurried:
            self._tolerance = self._floor(stretch)
        tolerance, pieces = max(self._floor(stretch), self._tolerance), [(start, 0)]
        while pieces:
            begins, halvings = pieces.pop()
            legs = self._legs(stretch, begins, piece := length / 2**halvings)
            limit = tolerance if halvings < _MOST_HALVINGS else scheme.ceiling
            if not self._run(legs._replace(tolerance=limit), _SILENT, (0, 1, False)):
                if halvings == _MOST_HALVINGS:
                    raise DivergenceError(
                        "The potential or a schedule changes too violently for any step. Look for "
                        "a division by zero, or a root of a negative number."
                    )
                pieces += [(begins + piece / 2, halvings + 1), (begins, halvings + 1)]
        sums[:2] = counted

    def divergence(self) -> DivergenceError:
        cause = (
            "Can the gas grow without bound, as with attraction, or with μ > 0 and no repulsion?"
        )
        if self._time_step > self._default_step:
            times = self._time_step / self._default_step
            cause = f"time_step is {times:.3g} times the automatic one: leave it out."
        return DivergenceError(f"The field blew up. {cause}")


def _require_usable(low: list[float], high: list[float]) -> None:
    for name, least, most in zip(SETTINGS, low, high, strict=True):
        if not math.isfinite(most - least):
            raise ParameterError(f"{name} must be finite at all times.")
        if least < 0 and name in ("damping", "temperature"):
            raise ParameterError(f"{name} must be 0 or more at all times.")


@lru_cache(maxsize=8)
def _phases(modes: Any, scheme: str, length: float) -> NDArray:
    return np.exp(np.outer(-0.5j * length * scheme_named(scheme).nodes, modes.levels[0]))
