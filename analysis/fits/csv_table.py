"""A user's own table, as people and spreadsheets really save it."""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.catalog.text import as_key, as_truth, read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-ZÄÖÜ¡¿/0]+[!?]|NV|#+)")
_OTHER_MARK = {".": ",", ",": "."}

Lines = dict[int, list[str]]


def read_table(path: Path, expected: Collection[str]) -> pd.DataFrame:
    """Indexed by line number. A column is of numbers, or of truth values, if all its cells are.

    The header is the first line that names the most of the `expected` columns.
    """
    text = read_text(path, FitError)
    splits = [_split(path, text, delimiter) for delimiter in _DELIMITERS]
    scores = {
        (choice, number): len(set(map(_column_name, cells)).intersection(expected))
        for choice, lines in enumerate(splits)
        for number, cells in list(lines.items())[:100]
    }
    if not any(scores.values()):
        raise FitError(f"{path} has no header line that names the columns {', '.join(expected)}.")
    choice, header_line = max(scores, key=lambda place: scores[place])
    names = [_column_name(cell) for cell in splits[choice][header_line]]
    for name in {name for name in names if name and names.count(name) > 1}:
        raise FitError(f"{path}, line {header_line}: two columns are named {name}. Rename one.")

    rows: Lines = {}
    for number, cells in splits[choice].items():
        is_comment = cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cells[0])
        is_units = number == header_line + 1 and not any(_NUMBER.match(_bare(c)) for c in cells)
        is_header = number <= header_line or list(map(_column_name, cells)) == names
        if is_comment or is_units or is_header:
            continue
        if any(cells[len(names) :]):
            raise FitError(
                f"{path}, line {number} has more cells than the header. If its numbers have "
                "decimal commas, write points or separate the cells by semicolons."
            )
        rows[number] = (cells + [""] * len(names))[: len(names)]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=names, dtype=object)
    frame = frame[[name for name in names if name]]
    mark = _decimal_mark(path, frame)
    return pd.DataFrame({name: _typed(frame[name], mark) for name in frame}, index=frame.index)


def _split(path: Path, text: str, delimiter: str) -> Lines:
    if delimiter == " ":  # columns lined up with blanks, as NumPy and Fortran write them
        text = "\n".join(
            " ".join(re.sub(r"^\s*# +", "#", line).split()) for line in text.split("\n")
        )
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise FitError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None
    return {number: cells for number, cells in lines if any(cells)}


def _column_name(cell: str) -> str:
    """`# Escape time (s)` and `EscapeTime` are `escape_time`."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", cell.strip("#'\" *:"))
    return as_key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", bare))


def _bare(cell: str) -> str:
    """Without a spreadsheet's text guard, and without blanks or ticks between thousands."""
    cell = re.sub(r'^="(.*)"$', r"\1", cell).strip("'")
    return re.sub(r"(?<=\d)[ '’\u2009](?=\d{3}(\D|$))", "", cell)


def _decimal_mark(path: Path, frame: pd.DataFrame) -> str:
    """One mark for the whole file. `1,234` and `1.234` prove nothing on their own."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for number, row in zip(frame.index, frame.to_numpy(), strict=True):
        for cell in filter(_NUMBER.fullmatch, map(_bare, row)):
            marks = re.findall("[.,]", cell)
            if marks and marks.count(marks[-1]) == 1:
                unclear = _GROUPED[marks[-1]].fullmatch(cell)
                (doubtful if unclear else proof).setdefault(marks[-1], (number, cell))
    if len(proof) == 2:
        (line, point), (other_line, comma) = proof["."], proof[","]
        raise FitError(
            f"{path} mixes decimal marks: {point} on line {line} and {comma} on line {other_line}. "
            "Use one kind."
        )
    if not proof and "," in doubtful:
        line, cell = doubtful[","]
        raise FitError(
            f"{path}, line {line}: {cell} may have a decimal comma or a thousands mark. "
            "Write decimal points, and no thousands marks."
        )
    return next(iter(proof), ".")


def _number(cell: str, mark: str) -> float | None:
    whole, _, decimals = _bare(cell).partition(mark)
    if _GROUPED[_OTHER_MARK[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER_MARK[mark], "")
    text = f"{whole}.{decimals}" if mark in cell else whole
    try:
        return float(text) if _NUMBER.fullmatch(text) else None
    except ValueError:
        return None


def _typed(cells: pd.Series, mark: str) -> pd.Series:
    """Cells that are no numbers stay text, so that an error can quote them."""

    def typed(cell: str) -> object:
        if cell.lower() in _BLANKS:
            return np.nan
        number = _number(cell, mark)
        truth = as_truth(cell)
        return number if number is not None else cell if truth is None else truth

    return cells.map(typed).infer_objects()
