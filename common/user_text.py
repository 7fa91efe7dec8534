"""Reading what people type and save."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

from tgpe.common.limits import FileLimit

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\u200b": "", "\ufeff": ""}
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_text(path: Path, limit: FileLimit, error: type[Exception]) -> str:
    """A text file in any usual encoding and line ending. Raises `error` if there is none."""
    import charset_normalizer

    try:
        with path.open("rb") as file:
            data = file.read(limit.most_bytes + 1)  # a pipe has no size to ask for
    except OSError as cause:
        raise error(f"Cannot read {path}: {cause.strerror}.") from None
    limit.require(len(data), path, error)
    # Formulas look like noise to it, so no amount of that may rule an encoding out.
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=_ENCODINGS, threshold=10, preemptive_behaviour=False
    )
    found = min(readings, key=_unlikelihood, default=None)
    if found is None or "\0" in (text := str(found)):
        raise error(f"{path} is not a text file. Save it as plain text (TOML or CSV).")
    text = re.sub(r"\r(?:\r*\n)?", "\n", without_lookalikes(text).rstrip("\x1a"))
    return re.sub(r"(?m)```(?<![^\n]```)\w*[ \t]*$", "", text)  # pasted from a web page


def without_lookalikes(text: str) -> str:
    for lookalike, plain in _LOOKALIKES.items():
        text = text.replace(lookalike, plain)
    return text


def _unlikelihood(reading: "CharsetMatch") -> tuple[bool, ...]:
    """Left to itself, the library may take UTF-8's Greek for accents, or any bytes for UTF-16."""
    return "\0" in str(reading), reading.encoding != "utf_8", "16_" in reading.encoding


def as_key(name: str) -> str:
    """`Max Time` and `max-time` both mean `max_time`. `V₀` is `v0`, as it is in a formula."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", name).strip().lower())


def meant_name(typed: str, names: Collection[str]) -> str | None:
    """The name as typed, or else the only one that differs just in its case and spacing."""
    for exact in (typed.strip(), as_key(typed)):
        if exact in names:
            return exact
    alike = [name for name in names if as_key(name) == as_key(typed)]
    return alike[0] if len(alike) == 1 else None


def as_truth(text: str) -> bool | None:
    return _TRUTH.get(text.strip().lower())
