"""Text as a field: a row for each point, or a matrix of values."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import AXES
from tgpe.common.wording import count, grid_text
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.field_files.options import Options
from tgpe.ensembles.planning.field_files.stored import Contents, Stored
from tgpe.ensembles.planning.field_files.text_cells import NARROWEST_MATRIX, Cells, read_cells

_PSI = r"(?:psi|ψ|u|wfc?|wavefunction)"
_SPELLINGS = {
    "re": rf"{_PSI}?(re|real|realpart){_PSI}?|{_PSI}r",
    "im": rf"{_PSI}?(im|imag|imaginary|imaginarypart){_PSI}?|{_PSI}i",
    "density": rf"density|dens|rho|ρ|n|(abs)?\|?{_PSI}\|?(\^2|\*\*2|2|²)",
    "amplitude": rf"(abs|amp|amplitude|modulus){_PSI}?|\|{_PSI}\|",
    "phase": rf"(phase|arg|angle|theta|θ){_PSI}?",
    "psi": _PSI,
    "v": "v|potential|trap",
    "t": "t|time",
}
_COORDINATE = re.compile("k?[xyzr]|[kt]")


def text_contents(paths: Sequence[Path], options: Options, *, is_real: bool) -> Contents:
    parts = [_contents(read_cells(path), options, is_real or len(paths) > 1) for path in paths]
    if len(parts) == 1:
        return parts[0]
    fields = [x for part in parts for name, x in part.arrays.items() if not _is_coordinate(name)]
    if len(fields) != 2 or fields[0].shape != fields[1].shape:
        raise StudyError("The real and imaginary parts must be two files with one grid.")
    lines = {name: x for name, x in parts[0].arrays.items() if _is_coordinate(name)}
    return parts[0]._replace(arrays=lines | {"re": fields[0], "im": fields[1]})


def _is_coordinate(name: str) -> bool:
    return bool(_COORDINATE.fullmatch(name))


def _is_known(name: str) -> bool:
    return name in _SPELLINGS or _is_coordinate(name)


def _name_and_unit(heading: str) -> tuple[str, str]:
    """`Re(psi)` is `re`, and `x (um)`, `x [um]`, `x/um` and `x_um` are `x` in `um`."""
    plain = re.sub(r"\([xyzt, ]+\)", "", heading)  # the arguments in V(x, y)
    plain = re.sub(rf"(?i)[(\[]({_PSI})[)\]]", r"\1", plain)
    found = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]|(\w+)\s*/\s*(.+)|([xyzXYZ])[_ ](\w?m)", plain)
    bare, unit = (x for x in found.groups() if x is not None) if found else (plain, "")
    name = re.sub(r"[\s_.:]", "", bare.lower())
    known = (key for key, pattern in _SPELLINGS.items() if re.fullmatch(pattern, name))
    return next(known, name), unit.strip()


def _columns(cells: Cells, options: Options) -> tuple[list[str], list[str]]:
    """The names and units, from the line that has the most known names."""
    width = cells.values.shape[1]
    headings = [heading for heading in cells.headings if len(heading) == width]
    last = [_name_and_unit(cell)[0] for heading in cells.headings[-1:] for cell in heading]
    is_header = len(last) > 2 and all(map(_is_known, last)) and width < NARROWEST_MATRIX
    if is_header and len(last) != width and not (options.columns or options.shape):
        raise StudyError(
            f"Its header names {len(last)} columns, but it has {width}. Mend it, or name them as "
            "in ?columns=x,y,re,im."
        )
    if options.columns and len(options.columns) != width:
        raise StudyError(f"columns= has {len(options.columns)} names for its {width} columns.")
    read = [list(map(_name_and_unit, heading)) for heading in headings]
    scores = [sum(_is_known(name) for name, _ in heading) for heading in read]
    names, units = [""] * width, [""] * width
    if any(scores):
        best = max(range(len(read)), key=lambda n: (scores[n], n))
        names, units = map(list, zip(*read[best], strict=True))
        for below in headings[best + 1 : best + 2]:  # a row of units
            units = [own or cell.strip("()[] ") for own, cell in zip(units, below, strict=True)]
    if options.columns:
        names = [_name_and_unit(name)[0] for name in options.columns]
    return names, units


def _contents(cells: Cells, options: Options, is_real: bool) -> Contents:
    names, units = _columns(cells, options)
    kept = [n for n, name in enumerate(names) if name or not any(names)]
    names, units, values = [names[n] for n in kept], [units[n] for n in kept], cells.values[:, kept]
    if options.shape:
        return _reshaped(values, names, units, options)
    if len(values) == 1:
        return Contents({"psi": Stored(values[0])})
    notes = []
    if not any(map(_is_coordinate, names)):
        leading = next((n for n, name in enumerate(names) if _is_known(name)), len(names) - 1)
        dimension = _grid_columns(values[:, :leading].real)
        if dimension < 2 and len(names) >= NARROWEST_MATRIX and not any(names):
            return _matrix(values, cells.line_numbers)
        names = _usual_names(names, values[:, dimension:], is_real)
        notes.append(f"Its columns are taken as {','.join(names)} (columns=).")
    if twice := [name for name in names if names.count(name) > 1]:
        raise StudyError(f"Two of its columns are named {twice[0]}. Rename one, or add ?columns=.")
    arrays = _on_grid(dict(zip(names, values.T, strict=True)), units, cells.line_numbers)
    if notes:  # columns that only count the points tell no lengths
        arrays = {k: x for k, x in arrays.items() if k not in AXES or not _is_count(x.source)}
    return Contents(arrays, notes=notes)


def _is_count(line: NDArray) -> bool:
    return line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _grid_columns(values: NDArray) -> int:
    """How many of the first columns are the coordinates of a whole grid. 0 if none are."""
    counts = [len(np.unique(column)) for column in values.T[:3]]
    for dimension in range(2, len(counts) + 1):
        if math.prod(counts[:dimension]) == len(values) and min(counts[:dimension]) >= 4:
            return dimension
    return int(bool(counts) and abs(np.sign(np.diff(values[:, 0])).sum()) >= len(values) - 3)


def _may_be_polar(size: NDArray, phase: NDArray) -> bool:
    return bool(size.min() >= 0 and np.ptp(phase) > 3 and abs(phase).max() < 6.3)


def _usual_names(names: list[str], values: NDArray, is_real: bool) -> list[str]:
    """`values` are the columns after the coordinates."""
    dimension = len(names) - values.shape[1]
    is_pair = dimension and values.shape[1] == 2 and not _may_be_polar(*values.real.T)
    rest = names[dimension:]
    if not any(rest) and len(rest) == 1:
        rest = ["v" if is_real else "psi"]
    elif not any(rest) and is_pair and not is_real:
        rest = ["re", "im"]
    elif not all(map(_is_known, rest)):
        if dimension or len(names) == 2:
            example = "x,y,V" if is_real else "x,y,re,im"
            raise StudyError(
                f"It does not tell what its {len(names)} columns are. Name each, as in "
                f"?columns={example}, with _ for one to leave out."
            )
        raise StudyError(
            "Its first columns are not the coordinates of a whole grid. Are rows missing or "
            "repeated? If it holds only values, give their layout, as in ?shape=64x64."
        )
    return [*AXES[:dimension], *rest]


def _on_grid(
    columns: dict[str, NDArray], units: list[str], line_numbers: list[int]
) -> dict[str, Stored]:
    """The rows may be in any order."""
    attributes = {name: {"units": unit} for name, unit in zip(columns, units, strict=True)}
    dims = tuple(filter(_is_coordinate, columns))
    if not dims:
        return {name: Stored(x, (), attributes[name]) for name, x in columns.items()}
    for dim in dims:
        if (gaps := np.flatnonzero(~np.isfinite(columns[dim]))).size:
            raise StudyError(f"On line {line_numbers[gaps[0]]}, {dim} is not finite. Mend it.")
    found = [np.unique(columns[dim].real, return_inverse=True) for dim in dims]
    shape = tuple(len(line) for line, _ in found)
    if math.prod(shape) != len(line_numbers):
        raise StudyError(
            f"Its coordinates make a grid of {grid_text(shape)}, but it has "
            f"{count(len(line_numbers), 'row')}. It needs one for each point of an even grid."
        )
    places = np.ravel_multi_index([place for _, place in found], shape)
    order = np.argsort(places, kind="stable")
    if (repeats := order[1:][np.diff(places[order]) == 0]).size:
        raise StudyError(
            f"Line {line_numbers[repeats[0]]} repeats a point, and another is missing."
        )
    arrays = {
        k: Stored(line, (k,), attributes[k]) for k, (line, _) in zip(dims, found, strict=True)
    }
    for name in (name for name in columns if name not in dims):
        column = columns[name] if columns[name].imag.any() else columns[name].real
        arrays[name] = Stored(column[order].reshape(shape), dims, attributes[name])
    return arrays


def _are_labels(edge: NDArray, beside: NDArray) -> bool:
    """Whether a matrix's first row or column holds coordinates, and the next one values."""

    def is_even(line: NDArray) -> bool:
        steps = np.diff(line.real)
        return bool(np.ptp(steps) < 0.02 * abs(steps.mean()))

    return is_even(edge[1:]) and (np.isnan(edge[0]) or not is_even(beside[1:]))


def _matrix(values: NDArray, line_numbers: list[int]) -> Contents:
    blocks = np.split(line_numbers, np.flatnonzero(np.diff(line_numbers) > 1) + 1)
    if len(blocks) > 1 and {len(block) for block in blocks[1:]} == {len(blocks[0])} != {1}:
        shape = f"{len(blocks)}x{len(blocks[0])}x{values.shape[1]}"
        raise StudyError(
            f"It holds {len(blocks)} matrices. Say what they are, as in ?shape={shape}&order=C"
            "&axes=txy."
        )
    if len(values) < 4:
        raise StudyError(f"Its {len(values)} rows are too few for a matrix. Write them as columns.")
    top = int(_are_labels(values[0], values[1]))
    left = int(_are_labels(values[:, 0], values[:, 1]))
    lines = {"x": values[top:, 0].real, "y": values[0, left:].real}
    edges = " and ".join(edge for edge, has in (("row", top), ("column", left)) if has)
    notes = [f"Its first {edges} are taken as labels, not as values."] if edges else []
    if not (top and left) or all(map(_is_count, lines.values())):
        return Contents({"psi": Stored(values[top:, left:])}, notes=notes)
    notes.append("x is taken to run down its rows. If it runs across, add axes=yx.")
    arrays = {axis: Stored(line, (axis,)) for axis, line in lines.items()}
    return Contents(arrays | {"psi": Stored(values[1:, 1:], ("x", "y"))}, notes=notes)


def _reshaped(values: NDArray, names: list[str], units: list[str], options: Options) -> Contents:
    columns = dict(zip(names, values.T, strict=True)) if any(names) else {"psi": values.ravel()}
    if (size := len(next(iter(columns.values())))) != math.prod(options.shape):
        raise StudyError(
            f"Its {size:,} numbers do not fill a grid of {grid_text(options.shape)}. If they are "
            "pairs, add &columns=re,im."
        )
    arrays = {
        name: Stored(column.reshape(options.shape, order=options.order), (), {"units": unit})
        for (name, column), unit in zip(columns.items(), units, strict=False)
    }
    return Contents(arrays, notes=[f"Read as {grid_text(options.shape)}, {options.order_text}."])
