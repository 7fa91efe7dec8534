"""How large an input may be. docs/limits.md states the same numbers."""

import os
from pathlib import Path
from typing import NamedTuple


class FileLimit(NamedTuple):
    kind: str
    most_bytes: int

    def require(self, size: int, path: Path, error: type[Exception]) -> None:
        if size > self.most_bytes:
            raise error(
                f"{path} is over the limit of {self.most_bytes / 1e6:g} MB for {self.kind}. "
                "See that it is the right file, or split it."
            )

    def check(self, name: str, error: type[Exception]) -> None:
        """By the size alone, so that it can come before anything slow."""
        if os.path.isfile(path := Path(name).expanduser()):  # noqa: PTH113 (it raises nothing)
            self.require(path.stat().st_size, path, error)


TYPED_FILE = FileLimit("a study, a cluster file or an experiment's code", 10_000_000)
TABLE = FileLimit("a table", 100_000_000)
FIELD_AS_TEXT = FileLimit("a field as text", 100_000_000)
MOST_FIELD_POINTS = 1024**3  # of an array that is read from a field's file
DEEPEST_NESTING = 32  # of lists and tables
MOST_RUNS = 1_000_000  # of one command
MOST_EVALUATIONS = 1e12  # of one run: months at the smallest grid
MOST_EVALUATIONS_IF_IT_MAY_STOP = 1e15  # then a step is lost in the rounding of the time
MOST_RUN_BYTES = 1e13  # of one stored run
