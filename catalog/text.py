"""Reading what people type and save, and helping them when it is slightly off."""

import codecs
import contextlib
import difflib
import math
import re
import tomllib
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None})
_TEXT_KEYS = ("name", "description", "initial_state")  # 1e5 may be a name, or the start of an id
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_text(path: Path, error: type[Exception]) -> str:
    """A text file in any usual encoding and line ending. Raises `error` if there is none."""
    try:
        data = path.read_bytes()
    except OSError as cause:
        raise error(f"Cannot read {path}: {cause.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise error(f"{path} is not a text file. Save it as plain text (TOML or CSV).")
    text = text.replace("\ufeff", "").rstrip("\x1a").translate(_LOOKALIKES)
    text = re.sub(r"\r+\n|\r", "\n", text)
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text)  # pasted from a web page


def as_key(name: str) -> str:
    """`Max Time` and `max-time` both mean `max_time`."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def as_truth(text: str) -> bool | None:
    return _TRUTH.get(text.strip().lower())


def nearest(name: str, valid: Iterable[str]) -> str | None:
    words = list(valid)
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


def parse_settings(texts: Iterable[str], error: type[Exception]) -> dict[str, Any]:
    """KEY=VALUE pairs from the command line. A value is TOML, or else plain text."""
    settings: dict[str, Any] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise error(f"--set {text!r} must read KEY=VALUE, with no space around the =.")
        key = as_key(name).removeprefix("parameters.")
        settings[key] = value
        if key not in _TEXT_KEYS or value[0] in "\"'[":
            with contextlib.suppress(tomllib.TOMLDecodeError):
                settings[key] = tomllib.loads(f"value = {value}")["value"]
    return settings


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def in_bytes(size: float) -> str:
    units = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB"))
    unit, name = next(unit for unit in units if size >= unit[0])
    return f"{two_digits(size / (unit or 1e3))} {name}"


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
