"""Finding a study, and reading its TOML as people really type it."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from tgpe.catalog.text import as_key, read_text, suggestion
from tgpe.ensembles.errors import StudyError

PAPER = "paper"  # stands for many of the shipped studies
_CURLY_QUOTES = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"})


def shipped_studies() -> dict[str, Path]:
    folder = Path(str(resources.files("tgpe.ensembles") / "studies"))
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def find_study(source: str | os.PathLike[str]) -> Path:
    """A file, or else the shipped study of that name."""
    path, shipped = Path(source).expanduser(), shipped_studies()
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (a name may be too long)
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    hint = suggestion(str(source), [*shipped, PAPER])
    raise StudyError(f"{str(source)!r} is neither a file nor a shipped study. {hint}")


def read_study(path: Path) -> dict[str, Any]:
    return _with_plain_keys(read_toml(path, "`tgpe studies escape-times` prints an example."))


def read_toml(path: Path, last_advice: str) -> dict[str, Any]:
    text = read_text(path, StudyError)
    try:
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # a word processor may have curled the quotes
            table = tomllib.loads(text.translate(_CURLY_QUOTES))
    except tomllib.TOMLDecodeError as error:
        raise StudyError(_explain(path, text, error, last_advice)) from None
    return table


def _explain(path: Path, text: str, error: Exception, advice: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if re.search(r"=\s*-?\d+,\d", line):
        advice = "Write decimals with a point, and lists in brackets: 0.5 or [1, 2]."
    elif re.search(r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))", line):
        advice = "Write a digit on each side of the point: 0.5, 2.0."
    elif re.search(r"=\s*[A-Za-z]", line):
        advice = 'Put text in quotes, like "escape"; true and false go in lower case.'
    elif re.search(r"=\s*\d[\d.]*(:|-|\s*[A-Za-z]+$)", line):
        advice = 'Put a time or a size in quotes, like "48:00:00" or "16GB".'
    return f"{path} is not valid TOML: {error}{f' in `{line[:80]}`' if line else ''}. {advice}"


def _with_plain_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_plain_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {key: _with_plain_keys(item) for key, item in plain_keys(value).items()}


def plain_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, item in table.items():
        if as_key(key) in plain:
            raise StudyError(f"{as_key(key)} is given twice, once as {key!r}. Remove one.")
        plain[as_key(key)] = item
    return plain
