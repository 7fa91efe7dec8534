"""What every stepper and sampler has in common."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.diagnostics.totals import Totals, occupations, totals_of
from tgpe.solver.errors import DivergenceError
from tgpe.solver.model import require_positive
from tgpe.solver.resumable import Resumable
from tgpe.solver.state import State


def even_step(largest: float) -> float:
    """The longest step up to `largest` that fits a whole number of times into half a time unit."""
    return 0.5 / math.ceil(0.5 / largest - 1e-9)


def as_reals(amplitudes: NDArray) -> NDArray:
    """A view with real and imaginary parts side by side, for updates that treat them alike."""
    return amplitudes.view(amplitudes.real.dtype)


class Stepper(Resumable, ABC):
    """Holds the amplitudes and, between steps, their nonlinear term: so `totals` is cheap."""

    _changing: ClassVar[tuple[str, ...]] = ("time", "evaluations", "_amplitudes")

    def __init__(self, state: State, time_step: float | None, default_step: float) -> None:
        self.model = state.model
        self._default_step = default_step
        self.time_step = require_positive(
            "time_step", default_step if time_step is None else time_step
        )
        self.time = 0.0
        self.evaluations = 0
        self._amplitudes = state.amplitudes.copy()
        self._nonlinear = np.empty_like(self._amplitudes)
        self._evaluate()

    @property
    def state(self) -> State:
        """A copy of the present state."""
        return State(self.model, self._amplitudes)

    @property
    def amplitudes(self) -> NDArray:
        """A read-only view of the present amplitudes."""
        view = self._amplitudes.view()
        view.flags.writeable = False
        return view

    @property
    def totals(self) -> Totals:
        return totals_of(self.model, self._amplitudes, self._nonlinear)

    @property
    def integration_step(self) -> float:
        """The step that sets the accuracy."""
        return self.time_step

    @abstractmethod
    def step(self) -> None:
        """Advance by `time_step`."""

    def advance(self, duration: float) -> State:
        """Advance by `duration`, and return the state reached."""
        end = self.time + require_positive("duration", duration, or_zero=True)
        while self.step_toward(end):
            pass
        return self.state

    def step_toward(self, end: float) -> bool:
        """Take a step unless the time `end` is reached. The last step may overshoot it."""
        if self.time >= end - 1e-6 * self.time_step:
            return False
        self.step()
        return True

    def condensate_is_fullest(self) -> bool:
        """Whether no other mode holds more than k = 0."""
        occupation = occupations(self._amplitudes)
        return bool(occupation[self.model.modes.zero] >= occupation.max())

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._amplitudes[:] = snapshot["_amplitudes"]  # in place, as there are views of it
        self._evaluate()
        super().restore({name: value for name, value in snapshot.items() if name != "_amplitudes"})

    def _evaluate(self) -> None:
        self.model.nonlinear(self._amplitudes, self._nonlinear)
        self.evaluations += 1

    def _tick(self, step: float) -> None:
        # Whole steps are counted rather than summed, so that rounding does not build up.
        steps = (self.time + step) / self.time_step
        whole = round(steps)
        self.time = whole * self.time_step if abs(steps - whole) < 1e-6 else self.time + step

    def divergence(self) -> DivergenceError:
        """The error for a field that has blown up, with its likely cause."""
        if self.time_step > self._default_step:
            cure = f"time_step = {self.time_step:g} is probably too large: leave it out to get "
            cure += f"{self._default_step:.3g}"
        else:
            cure = f"these parameters probably need a time_step below {self.time_step:.3g}"
        return DivergenceError(f"The field blew up at t = {self.time:.4g}; {cure}.")
