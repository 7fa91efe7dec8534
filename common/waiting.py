"""Telling the user why there is no worker."""

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from tgpe.common.wording import in_time, printable

_SECONDS_BEFORE_A_WORD = 20  # workers usually come sooner
_SECONDS_BETWEEN_LOOKS = 10
_SECONDS_BETWEEN_REMINDERS = 900


class Reason(NamedTuple):
    text: str
    log: str = ""

    def on(self, error: Exception) -> Exception:
        error.add_note(self.log)
        return error


class Waiting:
    """It speaks when the reason changes, and else only now and then."""

    def __init__(self) -> None:
        self.reason: Reason | None = None
        self._since, self._looked_at, self._told_at = time.monotonic(), -math.inf, -math.inf

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._since

    def update(self, why: Callable[[], Reason], *, has_workers: bool) -> None:
        now = time.monotonic()
        if has_workers:
            self.reason, self._since = None, now
        if self.seconds < _SECONDS_BEFORE_A_WORD or now - self._looked_at < _SECONDS_BETWEEN_LOOKS:
            return
        before, self.reason, self._looked_at = self.reason, why(), now
        is_new = before is None or before.text != self.reason.text
        if is_new or now - self._told_at > _SECONDS_BETWEEN_REMINDERS:
            from tqdm import tqdm

            lines = [f"No worker for {in_time(self.seconds)}. {self.reason.text}"]
            lines += [f"  {line}" for line in self.reason.log.splitlines()]
            tqdm.write("\n".join(map(printable, lines)), sys.stderr)
            self._told_at = now


class Lasting:
    """Whether something has held, at every look, for so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._since = seconds, math.inf

    def __call__(self, holds: object) -> bool:
        self._since = min(self._since, time.monotonic()) if holds else math.inf
        return time.monotonic() - self._since >= self._seconds
