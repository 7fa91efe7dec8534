"""TOML as people really type it."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tgpe.common.limits import DEEPEST_NESTING, MOST_RUNS, TYPED_FILE
from tgpe.common.user_text import read_text
from tgpe.common.wording import one_line
from tgpe.ensembles.errors import StudyError

_CURLY_QUOTES = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"})
# tomllib's time grows with the square of the parts of a key.
_LONG_KEY = re.compile(rf"""(?m)(^|[{{\[,])([ \t]*+[\w"'-]++[ \t]*+\.){{{DEEPEST_NESTING}}}""")
_TOO_DEEP = f"Lists and tables may lie {DEEPEST_NESTING} deep at most. Is a bracket left open?"


def read_toml(path: Path, last_advice: str) -> dict[str, Any]:
    text = read_text(path, TYPED_FILE, StudyError)
    try:
        if _LONG_KEY.search(text):
            raise RecursionError
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # a word processor may have curled the quotes
            return tomllib.loads(text.translate(_CURLY_QUOTES))
    except RecursionError:
        raise StudyError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:  # also that of a number with thousands of digits
        raise StudyError(_explain(path, text, error, last_advice)) from None


def _is_field(key: object, value: object) -> bool:
    """As a list it would lose its coordinates, or its mask."""
    has_more = hasattr(value, "dims") or np.ma.is_masked(value)
    return key in ("initial_state", "potential_file") and has_more


def as_in_a_file(value: Any, depth: int = 0) -> Any:
    """Any library's vectors and scalars, tuples and ranges as the values that a file would hold."""
    if depth > DEEPEST_NESTING:
        raise StudyError(_TOO_DEEP)
    if isinstance(value, Mapping):
        return {
            key: item if _is_field(key, item) else as_in_a_file(item, depth + 1)
            for key, item in value.items()
        }
    if hasattr(value, "magnitude") and hasattr(value, "units"):  # pint's
        texts = [f"{one} {value.units:~D}" for one in np.ravel(value.magnitude)]
        return texts if np.ndim(value.magnitude) else texts[0]
    if isinstance(value, range) and value[MOST_RUNS : MOST_RUNS + 1]:
        raise StudyError(f"{value} is longer than the limit of {MOST_RUNS:,} runs.")
    if isinstance(value, list | tuple | range):
        return [as_in_a_file(item, depth + 1) for item in value]
    if isinstance(value, type) or not hasattr(value, "__array__") or np.ndim(value) > 1:
        return value
    values = np.asarray(value)
    is_short = values.dtype.kind == "f" and values.itemsize < 8  # its 0.1 means 0.1
    return (values.astype(str).astype(float) if is_short else values).tolist()


def _explain(path: Path, text: str, error: Exception, advice: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip()[:200] if number else ""
    if re.search(r"=\s*-?\d+,\d", line):
        advice = "Write decimals with a point, and lists in brackets: 0.5 or [1, 2]."
    elif re.search(r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", line):
        advice = "Write a digit on each side of the point: 0.5, 2.0."
    elif re.search(r"=\s*[A-Za-z]", line):
        advice = 'Put text in quotes, like "escape"; true and false go in lower case.'
    elif re.search(r"=\s*\d[\d.]*(:|-|\s*[A-Za-z]+$)", line):
        advice = 'Put a time or a size in quotes, like "48:00:00" or "16GB".'
    place = f" in `{line[:80]}`" if line else ""
    return f"{path} is not valid TOML: {one_line(error)[:200]}{place}. {advice}"
