"""A user's own table, as people and spreadsheets really save it."""

import csv
import functools
import io
import itertools
import operator
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.common.limits import TABLE
from tgpe.common.user_text import as_key, as_truth, read_text

_DELIMITERS = (",", ";", "\t", "|", " ")
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-ZÄÖÜ¡¿/0]+[!?]|NV|#+)")
_OTHER_MARK = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_PLAIN = {mark: re.compile(rf"[+-]?\d+(?:\{mark}\d*)?{_EXPONENT}") for mark in ".,"}
# A whole line that is a number whose last mark is this one, and cannot be for thousands.
_PROOF = {
    mark: re.compile(
        rf"(?m)^(?!{_GROUPED[mark].pattern}$)[+-]?(?:\d[\d{other}]*\{mark}\d*|\{mark}\d+){_EXPONENT}$"
    )
    for mark, other in _OTHER_MARK.items()
}
_DOUBT = re.compile(r"(?m)^[+-]?[1-9]\d{0,2},\d{3}$")
_THOUSANDS_GAP = re.compile(r"[ '’\u2009](?<=\d.)(?=\d{3}(?!\d))")
_LEADING_MARK = re.compile(r"^\s*# +")
_MOST_TITLE_LINES = 100


def read_table(path: Path, expected: Collection[str]) -> pd.DataFrame:
    """Indexed by line number. A column is of numbers, or of truth values, if all its cells are.

    The header is the first line that names the most of the `expected` columns.
    """
    text = read_text(path, TABLE, FitError)
    scores = {
        (delimiter, number): len(set(map(_column_name, cells)).intersection(expected))
        for delimiter in _DELIMITERS
        for number, cells in itertools.islice(_lines(path, text, delimiter), _MOST_TITLE_LINES)
    }
    if not any(scores.values()):
        raise FitError(f"{path} has no header line that names the columns {', '.join(expected)}.")
    delimiter, header_line = max(scores, key=lambda place: scores[place])
    lines = itertools.dropwhile(lambda line: line[0] < header_line, _lines(path, text, delimiter))
    names = list(map(_column_name, next(lines)[1]))
    for name in (name for name, times in Counter(names).items() if name and times > 1):
        raise FitError(f"{path}, line {header_line}: two columns are named {name}. Rename one.")

    numbers, all_cells, width = [], list[str](), len(names)
    for number, cells in lines:
        first = cells[0]
        if not first[:1].isdigit() or number == header_line + 1:
            is_comment = first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first)
            is_units = number == header_line + 1 and not any(_NUMBER.match(_bare(c)) for c in cells)
            if is_comment or is_units or _is_header(cells, names):
                continue
        if len(cells) != width:
            if any(cells[width:]):
                raise FitError(
                    f"{path}, line {number} has more cells than the header. If its numbers have "
                    "decimal commas, write points or separate the cells by semicolons."
                )
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        all_cells += cells
    columns = {name: all_cells[place::width] for place, name in enumerate(names) if name}
    mark = _decimal_mark(path, numbers, columns.values())
    typed = {name: _typed(cells, mark) for name, cells in columns.items()}
    return pd.DataFrame(typed, index=numbers)


def _lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that is not empty."""
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":  # columns lined up with blanks, as NumPy and Fortran write them
        lines = (_LEADING_MARK.sub("#", line) if "#" in line else line for line in lines)
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise FitError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _is_header(cells: list[str], names: list[str]) -> bool:
    """Tables that were pasted together repeat it."""
    return len(cells) == len(names) and all(map(operator.eq, map(_column_name, cells), names))


@functools.lru_cache(maxsize=1000)
def _column_name(cell: str) -> str:
    """`# Escape time (s)` and `EscapeTime` are `escape_time`."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", cell.strip("#'\" *:"))
    return as_key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", bare))


def _bare(cells: str) -> str:
    """Without a spreadsheet's text guard, and without blanks or ticks between thousands."""
    if "'" in cells or '="' in cells:
        cells = re.sub(r"(?m)^'+|'+$", "", re.sub(r'(?m)^="(.*)"$', r"\1", cells))
    return _THOUSANDS_GAP.sub("", cells)


def _decimal_mark(path: Path, numbers: list[int], columns: Iterable[list[str]]) -> str:
    """One mark for the whole file. `1,234` and `1.234` prove nothing on their own."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for cells in columns:
        distinct = list(dict.fromkeys(cells))
        text = _bare("\0".join(distinct).replace("\n", "?").replace("\0", "\n"))  # a line for each
        for mark in (mark for mark in ".," if mark in text):
            searches = [(proof, _PROOF[mark]), *[(doubtful, _DOUBT)] * (mark == "," and not proof)]
            for found, pattern in searches:
                if match := pattern.search(text):
                    cell = distinct[text.count("\n", 0, match.start())]
                    place = numbers[cells.index(cell)], match[0]
                    found[mark] = min(place, found.get(mark, place))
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


def _typed(cells: list[str], mark: str) -> list[object]:
    """Cells that are no numbers stay text, so that an error can quote them."""

    def typed(cell: str) -> object:
        if cell.lower() in _BLANKS:
            return np.nan
        number = _number(cell, mark)
        truth = as_truth(cell)
        return number if number is not None else cell if truth is None else truth

    is_plain = _PLAIN[mark].fullmatch
    values = {x: float(x.replace(",", ".")) if is_plain(x) else typed(x) for x in set(cells)}
    return list(map(values.__getitem__, cells))
