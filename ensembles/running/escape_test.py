"""Telling whether a run has escaped for good."""

from collections.abc import Callable

from tgpe.solver.resumable import Resumable, Saved
from tgpe.solver.steppers.base import Stepper


class EscapeTest(Resumable):
    """It has escaped once `holds` has been true for over half of the time of `commitment`.

    That time counts from a first look at which it held, and starts anew if it then fails too often.
    It is looked at `every` so many steps, or with 0 whenever the condensate may not be fullest.
    """

    changing = ("_clock", "held_for", "_lead")

    def __init__(
        self, stepper: Stepper, holds: Callable[[], bool], every: int = 0, commitment: float = 0.0
    ) -> None:
        self._stepper, self.holds, self.every, self.commitment = stepper, holds, every, commitment
        self._clock = self.held_for = 0.0
        self._lead = 0  # of the looks at which it held, over the others

    @property
    def is_pending(self) -> bool:
        return self._lead > 0

    def __call__(self) -> bool:
        if not self.commitment:
            return self.holds()
        self.held_for += self._stepper.time - self._clock
        self._clock, holds = self._stepper.time, self.holds()
        if not self.is_pending:
            self.held_for = 0.0
        self._lead = max(0, self._lead + (1 if holds else -1))
        return holds and self.held_for >= self.commitment

    def capture(self) -> Saved:
        """What belongs to one copy of the system."""
        return {"held_for": self.held_for, "_lead": self._lead}

    def place(self, captured: Saved) -> None:
        self.restore(captured | {"_clock": self._stepper.time})
