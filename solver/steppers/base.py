"""What every stepper and sampler has in common."""

import math
import weakref
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation
from tgpe.solver.errors import DivergenceError, ParameterError, require_positive
from tgpe.solver.kernels.evaluator import Entry
from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.state import State
from tgpe.solver.totals import Totals, occupations, totals_of

# The views of steppers' amplitudes that someone still holds, by the id of the array behind.
_HELD_VIEWS: weakref.WeakValueDictionary[int, NDArray] = weakref.WeakValueDictionary()

# Grid points times evaluations in one compiled call: about 10 ms, so that a stop is soon heard.
_WORK_OF_A_CALL = 4_000_000


def even_step(largest: float) -> float:
    """The longest step up to `largest` that fits a whole number of times into half a time unit."""
    return 0.5 / max(1, math.ceil(0.5 / largest - 1e-9))


def compiled_entry(equation: Equation) -> Entry | None:
    """That of its force, if a compiled loop can call it."""
    return equation.evaluator().entry if equation.useful_threads == 1 else None


def as_reals(amplitudes: NDArray) -> NDArray:
    """A view with real and imaginary parts side by side, for updates that treat them alike."""
    return amplitudes.view(amplitudes.real.dtype)


class Stepper(Resumable, ABC):
    """Holds the amplitudes and, between steps, their force: so `totals` is cheap.

    It has slots, so that setting a name which it would ignore raises instead.
    """

    __slots__ = (
        *("__weakref__", "_amplitudes", "_asked_step", "_counted_from", "_default_step"),
        *("_field_was_read", "_is_behind", "_known_totals", "_model", "_force", "_time_step"),
        *("_totals_were_read", "evaluations", "time"),
    )
    changing: ClassVar[tuple[str, ...]] = ("time", "evaluations", "_counted_from", "_asked_step")

    def __init__(self, state: State, time_step: float | None, default_step: float) -> None:
        self._model, self._default_step = state.model, default_step
        self._asked_step = None if time_step is None else require_positive("time_step", time_step)
        self._time_step = self._asked_step or default_step
        self.time = self._counted_from = 0.0
        self.evaluations = 0
        self._field_was_read = self._totals_were_read = self._is_behind = False
        self._known_totals: Totals | None = None
        self._amplitudes = state.amplitudes.copy()
        self._force = np.empty_like(self._amplitudes)
        self._evaluate()

    @property
    def model(self) -> Equation:
        return self._model

    @property
    def time_step(self) -> float:
        """Setting it to None brings back the automatic one."""
        return self._time_step

    @time_step.setter
    def time_step(self, step: float | None) -> None:
        self._asked_step = None if step is None else require_positive("time_step", step)
        self._settle()

    def _settle(self) -> None:
        """Work out anew all that follows from the settings."""
        self._time_step = self._asked_step or self._default_step

    @property
    def state(self) -> State:
        """A copy of the present state."""
        return State(self._model, self._field())

    @property
    def amplitudes(self) -> NDArray:
        """A read-only view of the present amplitudes."""
        own = self._field()
        if (view := _HELD_VIEWS.get(id(own))) is None:
            # Through a buffer, so that any slice of the view keeps the view itself alive.
            _HELD_VIEWS[id(own)] = view = np.frombuffer(own.data.toreadonly(), own.dtype)
        return view

    @property
    def totals(self) -> Totals:
        self._totals_were_read = True
        if self._is_behind and self._known_totals:
            return self._known_totals
        self._require_field()
        return self._measure()

    def _measure(self) -> Totals:
        return totals_of(self._model, self._amplitudes, self._force)

    @property
    def integration_step(self) -> float:
        """The step that sets the accuracy."""
        return self._time_step

    @abstractmethod
    def step(self) -> None:
        """Advance by `time_step`."""

    def advance(self, duration: float, *, exact: bool = True) -> State:
        """Advance by `duration`, and return the state at that time. `exact` has no effect."""
        end = self.time_after(require_positive("duration", duration, or_zero=True))
        while self.step_until(end):
            pass
        return self.state

    def time_after(self, duration: float) -> float:
        return float(f"{self.time + duration:.14g}")  # or many calls would add up their rounding

    def step_toward(self, end: float) -> bool:
        """Take one step, unless the time `end` is reached."""
        return self.step_until(end, pause_at=self.time)

    def step_until(
        self, end: float, *, pause_at: float = math.inf, minds_condensate: bool = False
    ) -> bool:
        """Take several steps in one compiled call, or one. The last one lands on `end`.

        It ends no later than with the first step that reaches `pause_at`. If it `minds_condensate`,
        it also ends with the first after which the condensate may not be fullest. The bits are
        those of single steps. Returns False if `end` had been reached.
        """
        margin = 1e-6 * self._time_step
        if self.time >= end - margin:
            return False
        step = self.step_on_the_way(end)
        if not self._take_several(step, min(end - step, pause_at), minds_condensate):
            self._take_one(step, end - self.time)
        if abs(self.time - end) <= margin:
            self.time = end
        return True

    def step_on_the_way(self, end: float) -> float:
        """The length of the steps toward `end`, perhaps but for the last."""
        return self._time_step

    def _take_several(self, step: float, until: float, minds_condensate: bool) -> bool:
        """Only the last of them may reach that time. Returns whether it could take any."""
        return False

    def _take_one(self, step: float, time_left: float) -> None:
        if time_left < (1 - 1e-6) * step:
            raise ParameterError(
                f"{type(self).__name__} takes only whole steps: advance it by a multiple of "
                f"{step:g}."
            )
        self.step()

    def _steps_at_once(self, step: float, until: float, evaluations: int) -> int:
        most = self._steps_of_a_call(evaluations)
        return math.ceil(max(0, min(most, (until - self.time) / step - 1e-3)))

    def _steps_of_a_call(self, evaluations: int) -> int:
        return _WORK_OF_A_CALL // (evaluations * self._model.box.points)

    def is_last_on_longer_path(self, end: float) -> bool:
        """A step that is cut to land on the end leaves the path of a longer run."""
        step = self._time_step
        is_last = -1e-6 <= (end - self.time) / step < 1 - 1e-6
        return is_last and abs(math.remainder(self.time, step)) < 1e-6 * step

    def condensate_is_fullest(self) -> bool:
        """Whether no other mode holds more than k = 0."""
        occupation = occupations(self._field())
        return bool(occupation[self._model.modes.zero] >= occupation.max())

    def saved(self) -> Saved:
        """It also starts the watch that `needed_of` ends."""
        self._totals_were_read, self._field_was_read = False, id(self._amplitudes) in _HELD_VIEWS
        return super().saved() | {"amplitudes": self._amplitudes.copy()}

    def needed_of(self, saved: Saved) -> Saved:
        """As much of it as has been used since, which is all that a replay of that code needs."""
        if self._field_was_read or self.evaluations != saved["evaluations"]:
            return saved
        needed = {k: v for k, v in saved.items() if not isinstance(v, np.ndarray | list)}
        if self._totals_were_read:
            needed["totals"] = tuple(vars(self.totals).values())
        return needed

    def restore(self, saved: Saved) -> None:
        """Without its amplitudes, it can only be restored again."""
        self._is_behind = "amplitudes" not in saved
        self._known_totals = Totals(*saved["totals"]) if "totals" in saved else None
        if not self._is_behind:
            self._amplitudes[:] = saved["amplitudes"]  # in place, as there are views of it
            self._evaluate()
        super().restore(saved)
        self._settle()

    def _field(self) -> NDArray:
        self._require_field()
        self._field_was_read = True
        return self._amplitudes

    def _require_field(self) -> None:
        if self._is_behind:
            raise ParameterError(
                "The resumed run reads a state that its first attempt did not. Let simulate "
                "depend only on its parameters and run.rng."
            )

    def _evaluate(self) -> None:
        self._model.force(self._amplitudes, self._force)
        self.evaluations += 1

    def _tick(self, step: float, count: int = 1) -> None:
        # Equal steps are counted rather than summed, so that rounding does not build up.
        taken = (self.time - self._counted_from) / step
        if abs(taken - round(taken)) > 1e-6:
            self._counted_from, taken = self.time, 0
        self.time = self._counted_from + (round(taken) + count) * step

    def divergence(self) -> DivergenceError:
        """The error for a field that has blown up, with its likely cause."""
        if self._time_step > self._default_step:
            cure = f"time_step = {self._time_step:g} is probably too large: leave it out to get "
            cure += f"{self._default_step:.3g}"
        else:
            cure = f"these parameters probably need a time_step below {self._time_step:.3g}"
        return DivergenceError(f"The field blew up at t = {self.time:.4g}; {cure}.")
