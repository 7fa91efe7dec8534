"""The pieces of messages and printed tables."""

import difflib
import math
from collections.abc import Collection, Iterable, Sequence


def nearest(name: str, valid: Iterable[str]) -> str | None:
    words = list(valid)
    name = name[:200]
    near = difflib.get_close_matches(name, words, n=1) or [w for w in words if w.startswith(name)]
    return near[0] if near else None


def suggestion(name: str, valid: Collection[str]) -> str:
    """A sentence that names the nearest valid word, or all of them if none is near."""
    near = nearest(name, valid)
    return f"Did you mean {near!r}?" if near else f"Choose from: {', '.join(valid)}."


def printable(text: str) -> str:
    """The text on one line, with nothing in it that a terminal would act on."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def one_line(error: object) -> str:
    """Another library's message, to go inside a sentence of ours."""
    return " ".join(str(error).split()).rstrip(".") or type(error).__name__


def shortened(value: object) -> str:
    """The value as a message quotes it, however long it is."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:50]}…{text[-15:]}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 6) -> str:
    return ", ".join(map(str, items[:most])) + f" and {len(items) - most} more" * (
        len(items) > most
    )


def in_bytes(size: float) -> str:
    units = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB"))
    unit, name = next(unit for unit in units if size >= unit[0])
    return f"{two_digits(size / (unit or 1e3))} {name}"


def in_time(seconds: float) -> str:
    units = ((86400, "days"), (3600, "h"), (60, "min"))
    unit, name = next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))
    value = max(0.0, seconds) / unit
    return f"{round(value, 1 if value < 10 and unit > 1 else 0):g} {name}"


def two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    if not 1e-7 < error < 1e6:
        digits = max(1, math.floor(math.log10(max(abs(value), error) / error)) + 2)
        return f"{value:.{digits}e} ± {error:.1e}"
    places = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{places}f} ± {error:.{places}f}"


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Lines with the cells in columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def grid_text(shape: Sequence[int]) -> str:
    """Such as "32³", "128²", "32 × 32 × 128" or "1024 points"."""
    if len(shape) > 1 and len(set(shape)) == 1:
        return f"{shape[0]}{'²' if len(shape) == 2 else '³'}"
    return " × ".join(map(str, shape)) + " points" * (len(shape) == 1)
