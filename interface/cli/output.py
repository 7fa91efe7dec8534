"""Results go to standard output, and messages to standard error."""

import json
import math
import sys
from collections.abc import Sequence
from typing import Any

from tgpe.catalog.text import aligned, count, printable

__all__ = ["count", "print_columns", "print_json", "tell"]


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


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
