"""The lines of cells in a text file or a workbook."""

import csv
import functools
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.tables.workbook_size import check_size
from tgpe.common.limits import TABLE
from tgpe.common.user_text import read_text, without_lookalikes
from tgpe.common.wording import one_line

Lines = Iterator[tuple[int, list[Any]]]  # the number and the cells of each line that is not empty

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_DELIMITERS = (",", ";", "\t", "|", " ")
_LEADING_MARK = re.compile(r"^\s*# +")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in _WORKBOOKS


def readings(path: Path) -> dict[str, Callable[[], Lines]]:
    """The ways to read the file: one for each sheet, or for each delimiter."""
    if is_workbook(path):
        return {name: functools.partial(_rows, rows) for name, rows in _sheets(path).items()}
    text = read_text(path, TABLE, FitError)
    return {mark: functools.partial(_lines, path, text, mark) for mark in _DELIMITERS}


def _sheets(path: Path) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineError, CalamineWorkbook

    TABLE.check(str(path), FitError)
    try:
        check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = map(book.get_sheet_by_name, book.sheet_names)
            return {sheet.name: sheet.to_python(skip_empty_area=False) for sheet in sheets}
    except OSError as cause:
        raise FitError(f"Cannot read {path}: {cause.strerror or one_line(cause)}.") from None
    except CalamineError as cause:
        raise FitError(
            f"{path} is no workbook that can be read: {one_line(cause)}. Save it again without a "
            "password, or name it .csv if it is text."
        ) from None


def _rows(rows: list[list[Any]]) -> Lines:
    for number, row in enumerate(rows, start=1):
        cells = [
            without_lookalikes(cell).strip() if isinstance(cell, str) else cell for cell in row
        ]
        if any(cell != "" for cell in cells):
            yield number, cells


def _lines(path: Path, text: str, delimiter: str) -> Lines:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":  # columns lined up with blanks, as NumPy and Fortran write them
        lines = (_LEADING_MARK.sub("#", line) if "#" in line else line for line in lines)
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cells := list(map(str.strip, cells))):
                yield reader.line_num, _with_their_units(cells) if delimiter == " " else cells
    except csv.Error as error:
        raise FitError(f"{path}, line {reader.line_num}: {error}. Is a quote left open?") from None


def _with_their_units(cells: list[str]) -> list[str]:
    """In `temperature (K)`, the blank separates no columns."""
    if cells[0][:1].isdigit() or cells[0][:1] in "([":
        return cells
    return re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
