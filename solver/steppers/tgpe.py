"""The truncated Gross–Pitaevskii equation."""

import math

from tgpe.solver.equation import Equation
from tgpe.solver.state import State, checked_state
from tgpe.solver.steppers.adams import KEPT_SLOPES
from tgpe.solver.steppers.base import Stepper, even_step
from tgpe.solver.steppers.bounds import Rates, cheapest_step, has_plain_repulsion
from tgpe.solver.steppers.dynamics import Dynamics
from tgpe.solver.steppers.schemes import EVALUATIONS

_WARM_SHIFT = 1.2  # g⟨ρ²⟩ over g, in a warm fluid of density 1


def typical_step(model: Equation, time_step: float | None, method: str = "dop853") -> float:
    """For a warm fluid of density 1."""
    rates = Rates(model.alpha * model.kmax**2, 0.0, _WARM_SHIFT * model.beta)
    return time_step or even_step(cheapest_step(rates, method)[1])


def typical_evaluations(model: Equation, time_step: float | None, method: str = "dop853") -> float:
    """Per unit of time."""
    return EVALUATIONS[method] / typical_step(model, time_step, method)


def method_memory(model: Equation, method: str) -> float:
    """Bytes beyond the default method's, with those of a checkpoint."""
    if method != "adams":
        return 0.0
    return 3 * KEPT_SLOPES * model.complex_type.itemsize * model.mode_count


class TGPE(Dynamics):
    """iħ ∂ψ/∂t = P[(ε + U − ½iħΓ)ψ]: the state's equation, with no bath.

    `method="dop853"` is Dormand and Prince's eighth-order scheme behind an integrating factor
    that turns each mode exactly with its energy. `"adams"` is a multistep scheme of up to tenth
    order behind the same factor, which is faster for long runs at high accuracy. `"rk4"` is
    classical Runge–Kutta on the whole equation, as in the paper. Nothing is projected or rescaled,
    so the drift of the conserved quantities is an honest measure of the error.

    A uniform fluid with a constant repulsion, such as a `Model`, keeps its step and cuts the last
    one. For any other equation, the steps follow the field and the drives as the SPGPE's do.
    `time_step` can be set between steps.
    """

    __slots__ = ("_keeps_step",)

    def __init__(
        self, state: State, *, method: str = "dop853", time_step: float | None = None
    ) -> None:
        equation = checked_state(state).model
        self._keeps_step = equation.is_cubic and has_plain_repulsion(equation)
        settings = equation.interaction, 0.0, 0.0, 0.0, 0.0
        super().__init__(state, equation, settings, method, time_step)

    def _first_step(self, rates: Rates) -> float:
        step = super()._first_step(rates)
        return even_step(step) if self._keeps_step else step

    @property
    def _offset(self) -> float:
        return self._equation.interaction * self._first_density

    def _settle(self) -> None:
        super()._settle()
        if self._keeps_step and self._adams and self._adams.step != self._time_step:
            self._adams.restart(self._time_step, self._offset)

    def step(self) -> None:
        if self._keeps_step:
            self._take_even(self._time_step, 1)
        else:
            super().step()

    def step_until(
        self, end: float, *, pause_at: float = math.inf, minds_condensate: bool = False
    ) -> bool:
        clock = Stepper if self._keeps_step else Dynamics
        return clock.step_until(self, end, pause_at=pause_at, minds_condensate=minds_condensate)

    def is_last_on_longer_path(self, end: float) -> bool:
        return (Stepper if self._keeps_step else Dynamics).is_last_on_longer_path(self, end)

    def _take_one(self, step: float, time_left: float) -> None:
        if self._adams and 1e-6 * step < (rest := self._adams.rest_of_step) < time_left:
            time_left = rest  # back to its own steps, as a time between them costs an evaluation
        self._take_even(time_left if time_left < (1 - 1e-6) * step else step, 1)

    def _take_several(self, step: float, until: float, minds_condensate: bool) -> bool:
        count = self._steps_at_once(step, until, EVALUATIONS[self._method])
        if count < 2 or minds_condensate or (self._adams and self._adams.rest_of_step):
            return False
        self._take_even(step, count)
        return True

    def _take_even(self, step: float, count: int) -> None:
        self._require_field()
        integrator = self._ready()
        if self._adams:
            self._adams.advance(integrator, 0.0, 0, count * (step / self._time_step))
        else:
            substeps = integrator.substeps(self._method, 0.0, step, self._offset)
            count = integrator.take(substeps, 0, count)
        self._tick(step, count)
        self._collect()
