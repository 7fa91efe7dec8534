"""Results go to standard output, and messages to standard error."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from tgpe.common.wording import aligned, printable


def tell(message: str, details: str | None = None) -> None:
    print(printable(message), *indented(details), sep="\n", file=sys.stderr)


def indented(details: str | None) -> list[str]:
    """A user's traceback or a job's log. Python's heading would make it look like our crash."""
    lines = (details or "").splitlines()
    return [f"  {printable(line)}" for line in lines if not line.startswith("Traceback (most")]


def print_json(value: Any, indent: int | None = None) -> None:
    print(json.dumps(_strict(value), indent=indent, allow_nan=False))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_columns(rows: Sequence[Sequence[str]], indent: str = "") -> None:
    print("\n".join(aligned(rows, indent)))
