"""From a file or a DataFrame to rows with the catalog's column names, and their units."""

import functools
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.tables.cells import is_comment, looks_like_number, typed_columns
from tgpe.analysis.fits.tables.files import Lines, is_workbook, readings
from tgpe.analysis.fits.tables.units import is_real
from tgpe.common.user_text import as_key
from tgpe.common.wording import count, listed

_MOST_TITLE_LINES = 100


class Table(NamedTuple):
    """`rows` are indexed as the user knows them, by the number of the `place`: a line or a row."""

    name: str
    place: str
    rows: pd.DataFrame
    units: dict[str, str]
    notes: list[str]


def read_table(path: Path, expected: Collection[str]) -> Table:
    """The header is the first line that names the most of the `expected` columns."""
    ways = readings(path)
    scores = {
        (way, number): len({_heading(cell)[0] for cell in cells}.intersection(expected))
        for way, lines in ways.items()
        for number, cells in itertools.islice(lines(), _MOST_TITLE_LINES)
    }
    if not any(scores.values()):
        raise FitError(f"{path} has no header line that names any of {', '.join(expected)}.")
    way, header_line = best = max(scores, key=lambda place: scores[place])
    if not is_workbook(path):
        return _table(str(path), "line", ways[way](), header_line)
    table = _table(f"{path}, sheet {way!r}", "row", ways[way](), header_line)
    alike = [name for (name, _), score in scores.items() if score > 1 and name != best[0]]
    if others := listed(list(map(repr, dict.fromkeys(alike)))):
        table.notes.append(f"Only the sheet {way!r} was read, and not {others}.")
    return table


def _table(source: str, place: str, lines: Lines, header_line: int) -> Table:
    skipped = []
    for number, header in lines:
        if number == header_line:
            break
        if sum(map(looks_like_number, header)) > 1:
            skipped.append(number)
    headings = list(map(_heading, header))
    names, width = [name for name, _ in headings], len(headings)
    for name in (name for name, times in Counter(names).items() if name and times > 1):
        raise FitError(
            f"{source}, {place} {header_line}: two columns are named {name}. Rename one."
        )

    units = {name: unit for name, unit in headings if unit}
    numbers, all_cells, follows_header = list[int](), list[Any](), True
    for number, cells in lines:
        if follows_header or not looks_like_number(cells[0]):
            words_only = not any(map(looks_like_number, cells))
            if [_heading(cell)[0] for cell in cells] == names:  # tables were pasted together
                _require_same(units, dict(map(_heading, cells)), f"{source}, {place} {number}")
                follows_header = True
                continue
            if is_comment(cells[0]) and not (follows_header and _are_units(cells, width)):
                skipped += [number] * (not words_only)
                continue
            if follows_header and words_only:
                named = {
                    n: _plain(cell).strip("#()[] ") for n, cell in zip(names, cells, strict=False)
                }
                units = units if numbers else {n: x for n, x in named.items() if x} | units
                _require_same(units, named, f"{source}, {place} {number}")
                follows_header = False
                continue
        follows_header = False
        if len(cells) != width:
            if any(cells[width:]):
                raise FitError(
                    f"{source}, {place} {number} has more cells than the header. If its numbers "
                    "have decimal commas, write points or separate the cells by semicolons."
                )
            cells = (cells + [""] * width)[:width]
        numbers.append(number)
        all_cells += cells
    columns = {name: all_cells[start::width] for start, name in enumerate(names) if name}
    rows = pd.DataFrame(typed_columns(source, place, numbers, columns), index=numbers)
    note = (
        f"Skipped {count(len(skipped), place)} of numbers, commented out or above the header: "
        f"{listed(skipped)}."
    )
    return _with_durations(Table(source, place, rows, units, [note] * bool(skipped)))


def _are_units(cells: list[Any], width: int) -> bool:
    """A comment below the header, with a bracket for each column."""
    return len(cells) == width and any(re.fullmatch(r"#? ?[(\[].*[)\]]", str(x)) for x in cells)


def _require_same(units: dict[str, str], again: dict[str, str], where: str) -> None:
    for name, unit in again.items():
        if unit and is_real(name, unit) and unit != units.get(name):
            raise FitError(
                f"{where}: {name} is in {unit} here, and {units.get(name) or 'has no unit'} "
                "above. Give the whole column one unit."
            )


def frame_table(frame: pd.DataFrame, expected: Collection[str]) -> Table:
    """Its column names and its text are read as a file's would be."""
    if named := [n for n in frame.index.names if _heading(n)[0] in expected and n not in frame]:
        frame = frame.reset_index(named)
    headings = [_heading(name) for name in frame.columns]
    # A column that already has the name keeps it.
    names = [
        str(given) if not name or (name in frame.columns and given != name) else name
        for given, (name, _) in zip(frame.columns, headings, strict=True)
    ]
    for name in (name for name, times in Counter(names).items() if times > 1):
        if name in expected:
            raise FitError(f"The table has two columns named {name}. Rename one.")
    rows = frame.set_axis(names, axis=1).loc[:, ~pd.Index(names).duplicated()]
    units = {name: unit for name, (_, unit) in zip(names, headings, strict=True) if unit}
    wordy = rows.select_dtypes(["object", "string", "category"])
    texts = {name: wordy[name].tolist() for name in wordy if name in expected}
    for name, cells in typed_columns("The table", "row", list(rows.index), texts).items():
        rows[name] = cells
    return _with_durations(Table("The table", "row", rows, units, []))


def _with_durations(table: Table) -> Table:
    for name in table.rows.select_dtypes("timedelta"):
        table.rows[name], table.units[name] = table.rows[name].dt.total_seconds(), "s"
        table.notes.append(f"The durations in {name} were converted to seconds.")
    return table


def column_name(typed: str) -> str:
    return _heading(typed)[0]


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


@functools.lru_cache(maxsize=1000)
def _heading(cell: Any) -> tuple[str, str]:
    """The name and the unit: `# Escape time (s)` and `EscapeTime [s]` are `escape_time` in `s`."""
    if isinstance(cell, tuple):  # pandas keeps a row of units as a second level
        name, *below = map(str, cell)
        units = [_plain(one).strip("()[] ") for one in below if not one.startswith("Unnamed")]
        return _heading(name)[0], _heading(name)[1] or "".join(units[:1])
    text = _plain(str(cell)).strip("#'\" *:")
    bare, unit = (
        match.groups() if (match := re.fullmatch(r"(.*?) ?[(\[](.*)[)\]]", text)) else (text, "")
    )
    return as_key(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", bare)), unit.strip()
