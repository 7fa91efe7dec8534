"""The numbers in a text file, and the names of their columns."""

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

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_PAIR = re.compile(rf"\( *([-+]?{_REAL}) *, *([-+]?)({_REAL}) *\)")  # Fortran's and C++'s complex
_SPACED_SUM = re.compile(rf"(?<=\d) ([-+]) ({_REAL})(?:im|i|j)\b")  # Julia's and MATLAB's
_NUMBER_FIRST = re.compile(r"""(?i)[\s"'(,;|=]*[-+]?(\d|[.,]\d|nan\b|inf\b)""")
_NOTHING = re.compile(r"""[\s"',;|]*([#%!@].*)?""")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Cells(NamedTuple):
    """`headings` are the lines above `values[row, column]` that have a cell for each column."""

    values: NDArray
    headings: list[list[str]]
    line_numbers: list[int]


def read_cells(path: Path) -> Cells:
    text = _PAIR.sub(
        lambda x: f"{x[1]}{x[2] or '+'}{x[3]}j", read_text(path, FIELD_AS_TEXT, StudyError)
    )
    lines = _SPACED_SUM.sub(r"\1\2j", text).split("\n")
    numeric = [n for n, line in enumerate(lines) if _NUMBER_FIRST.match(line)]
    if not numeric:
        raise StudyError("It is text with no rows of numbers. Write it with numpy.save(path, psi).")
    delimiter = _delimiter(lines[numeric[len(numeric) // 2]])
    width = len(_trimmed(_split(lines[numeric[len(numeric) // 2]], delimiter)))
    require_room([len(numeric), width])
    first = next(n for n, line in enumerate(lines) if n == numeric[-1] or _is_row(line, delimiter))
    above = [_split_heading(line, delimiter) for line in lines[:first]]
    repeated = {*lines[:first]}
    numbers = [
        number
        for number, line in enumerate(lines[first:], start=first + 1)
        if line not in repeated and not _NOTHING.fullmatch(line)
    ]
    rows = [_split(lines[number - 1], delimiter) for number in numbers]
    for cells, number in zip(rows, numbers, strict=True):
        if len(cells) < width or any(cells[width:]):
            raise StudyError(
                f"Line {number} has {count(len(cells), 'cell')}, and others have {width}. Mend it, "
                "or begin it with # if it is no row."
            )
    kept = [n for n in range(width) if any(cells[n] for cells in rows)]
    rows = [[cells[n] for n in kept] for cells in rows]
    if len(kept) > 4 and not _NUMBER_FIRST.match(rows[0][0]):
        rows[0][0] = "nan"  # the corner of a matrix with coordinates
    mark = _decimal_mark(rows, numbers)
    values = [[_number(x, n, mark) for x in cells] for cells, n in zip(rows, numbers, strict=True)]
    headings = [[cells[n] for n in kept] for cells in map(_trimmed, above) if len(cells) == width]
    return Cells(np.array(values), headings, numbers)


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


def _is_row(line: str, delimiter: str | None) -> bool:
    """All but its first cell are numbers, where a title has words."""
    cells = [cell for cell in _split(line, delimiter) if cell]
    if _NOTHING.fullmatch(line) or not cells:
        return False
    has_corner = len(cells) > 4 and not _NUMBER_FIRST.match(cells[0])
    return all(_NUMBER_FIRST.match(cell) for cell in cells[has_corner:])


def _split_heading(line: str, delimiter: str | None) -> list[str]:
    """NumPy writes a header as it is given, which may be with another delimiter."""
    line = re.sub(r"(?i)^\s*[#%!@]+\s*(columns?\s*[:=])?", "", line).strip(" ")
    for mark in filter(None, (delimiter, ",", "\t")):
        if mark in re.sub(r"\(.*?\)", "", line):
            return [cell.strip(" \t\"'") for cell in re.split(rf"[{mark}](?![^()]*\))", line)]
    return [
        cell.strip("\"'")
        for cell in re.findall(r'"[^"]*"|[(\[].*?[)\]]|[^\s(\[]+(?: ?[(\[].*?[)\]])*\S*', line)
    ]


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
    try:
        return float(cell.replace(mark, "."))
    except ValueError:
        plain = re.sub("[iI]$", "j", re.sub("[dD]", "e", cell.replace(mark, ".")))
    try:
        value = complex(plain)
    except ValueError:
        raise StudyError(
            f"On line {line_number}, {shortened(cell)} is no number. Write NaN for a missing "
            "one, or begin the line with # if it is no row."
        ) from None
    return value if "j" in plain else value.real
