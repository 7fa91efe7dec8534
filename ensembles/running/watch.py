"""A condition to stop at that need not be asked after every step."""

from collections.abc import Callable
from dataclasses import dataclass

from tgpe.solver.steppers.base import Stepper


@dataclass(frozen=True)
class Watch:
    """`is_met` must be false, and change nothing, between the multiples of `every` steps.

    With no `every`, it must be so for as long as the condensate is the fullest mode.
    """

    is_met: Callable[[], bool]
    every: int = 0

    def __call__(self) -> bool:
        return self.is_met()

    def next_look(self, stepper: Stepper) -> float:
        steps = round(stepper.time / stepper.time_step)
        return (steps // self.every + 1) * self.every * stepper.time_step
