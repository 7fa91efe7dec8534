"""The numbers in a text file, and the names of their columns."""

import contextlib
import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.limits import FIELD_AS_TEXT
from tgpe.common.user_text import read_text
from tgpe.common.wording import count, shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.stored import require_room

NARROWEST_MATRIX = 8
_REAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_PAIR = re.compile(rf"\( *([-+]?{_REAL}) *, *([-+]?)({_REAL}) *\)")  # Fortran's and C++'s complex
_SPACED_SUM = re.compile(rf"(?<=\d) ([-+]) ({_REAL})(?:im|i|j)\b")  # Julia's and MATLAB's
_NUMBER_FIRST = re.compile(r"""(?i)[\s"'(,;|=]*[-+]?(\d|[.,]\d|nan\b|inf\b)""")
_NOTHING = re.compile(r"""[\s"',;|]*((?!#[A-Z/0]+[!?]|#N/A)[#%!@].*)?""")  # #DIV/0! is a cell
_WORD_OF_A_HEADING = re.compile(r'"[^"]*"|[(\[].*?[)\]]|[^\s(\[]+(?: ?[(\[].*?[)\]])*\S*')
_MOST_HEADINGS, _LONGEST_HEADING = 100, 2000
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Cells(NamedTuple):
    """`headings` are the cells of the lines above `values[row, column]`."""

    values: NDArray
    headings: list[list[str]]
    line_numbers: list[int]


def read_cells(path: Path) -> Cells:
    text = read_text(path, FIELD_AS_TEXT, StudyError)
    text = _PAIR.sub(lambda x: f"{x[1]}{x[2] or '+'}{x[3]}j", text)
    lines = _SPACED_SUM.sub(r"\1\2j", text).split("\n")
    if not (numeric := [n for n, line in enumerate(lines) if _NUMBER_FIRST.match(line)]):
        raise StudyError("It has no rows of numbers. Write it with numpy.save(path, psi).")
    middle = numeric[len(numeric) // 2]
    delimiter = _delimiter(lines[middle])
    width = len(_trimmed(_split(lines[middle], delimiter)))
    require_room([len(numeric), width])
    first = next((n for n in range(middle) if _is_row(lines[n], delimiter, width)), middle)
    headings = [
        _trimmed(_split_heading(line, delimiter)) for line in lines[:first][-_MOST_HEADINGS:]
    ]
    repeated = {*lines[:first]}
    numbers = [
        number
        for number, line in enumerate(lines[first:], start=first + 1)
        if line not in repeated and not _NOTHING.fullmatch(line)
    ]
    rows = [_row(lines[number - 1], number, delimiter, width) for number in numbers]
    is_named = any(len(cells) == width for cells in headings)  # then a column may hold remarks
    has_content = _NUMBER_FIRST.match if is_named else bool
    kept = [n for n in range(width) if any(has_content(cells[n]) for cells in rows)]
    rows = [[cells[n] for n in kept] for cells in rows]
    headings = [[cells[n] for n in kept] if len(cells) == width else cells for cells in headings]
    if len(kept) >= NARROWEST_MATRIX and not re.search(r"[\d#]", rows[0][0]):
        rows[0][0] = "nan"  # the corner of a matrix with coordinates
    mark = _decimal_mark(rows, numbers)
    values = [[_number(x, n, mark) for x in cells] for cells, n in zip(rows, numbers, strict=True)]
    return Cells(np.array(values), headings, numbers)


def _row(line: str, number: int, delimiter: str | None, width: int) -> list[str]:
    cells = _split(line, delimiter)
    if len(cells) < width or any(cells[width:]):
        raise StudyError(
            f"Line {number} has {count(len(cells), 'cell')}, and others have {width}. Mend it, or "
            "begin it with # if it is no row."
        )
    return cells


def _delimiter(line: str) -> str | None:
    """None stands for blanks and tabs."""
    line = line.partition("#")[0]
    for mark in ";|":
        if mark in line:
            return mark
    words = line.split()
    has_decimal_commas = len(words) > 1 and not any(x[0] == "," or x[-1] == "," for x in words)
    return "," if "," in line and not has_decimal_commas else None


def _split(line: str, delimiter: str | None) -> list[str]:
    line = line.partition(" #")[0]
    if delimiter and '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip(" \t\"'=") for cell in cells]


def _is_row(line: str, delimiter: str | None, width: int) -> bool:
    """Also one with a damaged cell, which must not pass for a title."""
    cells = _trimmed(_split(line, delimiter))
    numeric = sum(bool(_NUMBER_FIRST.match(cell)) for cell in cells)
    is_full = len(cells) == width and 2 * numeric >= width
    return not _NOTHING.fullmatch(line) and (is_full or numeric == len(cells))


def _split_heading(line: str, delimiter: str | None) -> list[str]:
    """NumPy writes a header as it is given, which may be with another delimiter."""
    line = re.sub(r"(?i)^\s*[#%!@]+\s*(columns?\s*[:=])?", "", line[:_LONGEST_HEADING]).strip(" ")
    line = line.replace("（", "(").replace("）", ")")
    for mark in filter(None, (delimiter, ",", "\t")):
        if len(cells := re.split(rf"[{mark}](?![^()]*\))", line)) > 1:
            return [cell.strip(" \t\"'") for cell in cells]
    return [cell.strip("\"'") for cell in _WORD_OF_A_HEADING.findall(line)]


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty ones at the end."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _decimal_mark(rows: list[list[str]], numbers: list[int]) -> str:
    commas = {x: n for row, n in zip(rows, numbers, strict=True) for x in row if "," in x}
    if not commas:
        return "."
    if any("." in x for row in rows for x in row) or all(map(_MAYBE_THOUSANDS.fullmatch, commas)):
        cell, number = next(iter(commas.items()))
        raise StudyError(
            f"On line {number}, {shortened(cell)} may have a decimal comma or a thousands mark. "
            "Write decimal points, and no thousands marks."
        )
    return ","


def _number(cell: str, line_number: int, mark: str) -> complex:
    plain = cell.replace(mark, ".")
    with contextlib.suppress(ValueError):
        return float(plain)
    plain = re.sub("[iI]$", "j", re.sub("[dD]", "e", plain))
    plain = re.sub(r"(?<=\d)(?=[-+]\d{3}$)", "e", plain)  # Fortran leaves the E out of 1.5E-100
    try:
        return complex(plain) if "j" in plain else float(plain)
    except ValueError:
        raise StudyError(
            f"On line {line_number}, {shortened(cell)} is no number. Write NaN for a missing one, "
            "or begin the line with # if it is no row."
        ) from None
