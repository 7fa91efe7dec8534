"""Reading what people type and save, and helping them when it is slightly off."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": None})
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
    return re.sub(r"\r+\n|\r", "\n", text)


def as_key(name: str) -> str:
    """`Max Time` and `max-time` both mean `max_time`."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def as_truth(text: str) -> bool | None:
    return _TRUTH.get(text.strip().lower())


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that names the nearest valid word, or all of them if none is near."""
    words = list(valid)
    near = difflib.get_close_matches(name, words, n=1) or [w for w in words if w.startswith(name)]
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(words)}."


def printable(text: str) -> str:
    """The text on one line, with nothing in it that a terminal would act on."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
