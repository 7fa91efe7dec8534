"""What the cells of a table mean, as people and spreadsheets really write them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tgpe.analysis.errors import FitError
from tgpe.common.user_text import as_truth

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—"}
_FORTRAN_TRUTH = {"T": True, "F": False, ".TRUE.": True, ".FALSE.": False}
_FORTRAN_TRUTH |= {".true.": True, ".false.": False}
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+|[dD][+-]\d+)?")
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


def typed_columns(
    source: str, place: str, labels: Sequence[Any], columns: dict[Any, list[Any]]
) -> dict[Any, list[Any]]:
    """Text becomes numbers and truth values. Errors name a row by `place` and its label."""
    mark = _decimal_mark(source, place, labels, columns.values())
    return {name: _typed(cells, mark) for name, cells in columns.items()}


def looks_like_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER.match(_bare(cell)))


def is_comment(cell: Any) -> bool:
    return isinstance(cell, str) and cell[:1] == "#" and not _SPREADSHEET_ERROR.fullmatch(cell)


def _bare(cells: str) -> str:
    """Without a spreadsheet's text guard, and without blanks or ticks between thousands."""
    if "'" in cells or '="' in cells:
        cells = re.sub(r"(?m)^'+|'+$", "", re.sub(r'(?m)^="(.*)"$', r"\1", cells))
    return _THOUSANDS_GAP.sub("", cells)


def _decimal_mark(
    source: str, place: str, labels: Sequence[Any], columns: Iterable[list[Any]]
) -> str:
    """One mark for the whole file. `1,234` and `1.234` prove nothing on their own."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for cells in columns:
        distinct = list(dict.fromkeys(cell for cell in cells if isinstance(cell, str)))
        text = _bare("\0".join(distinct).replace("\n", "?").replace("\0", "\n"))  # a line for each
        for mark in (mark for mark in ".," if mark in text):
            searches = [(proof, _PROOF[mark]), *[(doubtful, _DOUBT)] * (mark == "," and not proof)]
            for found, pattern in searches:
                if match := pattern.search(text):
                    cell = distinct[text.count("\n", 0, match.start())]
                    first = cells.index(cell), match[0]
                    found[mark] = min(first, found.get(mark, first))
    if len(proof) == 2:
        (line, point), (other_line, comma) = proof["."], proof[","]
        raise FitError(
            f"{source} mixes decimal marks: {point} on {place} {labels[line]} and {comma} on "
            f"{place} {labels[other_line]}. Use one kind."
        )
    if not proof and "," in doubtful:
        line, cell = doubtful[","]
        raise FitError(
            f"{source}, {place} {labels[line]}: {cell} may have a decimal comma or a thousands "
            "mark. Write decimal points, and no thousands marks."
        )
    return next(iter(proof), ".")


def _number(cell: str, mark: str) -> float | None:
    whole, _, decimals = _bare(cell).partition(mark)
    if _GROUPED[_OTHER_MARK[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER_MARK[mark], "")
    text = f"{whole}.{decimals}" if mark in cell else whole
    try:
        return float(re.sub("[dD]", "e", text)) if _NUMBER.fullmatch(text) else None
    except ValueError:
        return None


def _typed(cells: list[Any], mark: str) -> list[Any]:
    """Cells that are no numbers stay text, so that an error can quote them."""

    def typed(cell: str) -> object:
        if cell.lower() in _BLANKS:
            return np.nan
        number = _number(cell, mark)
        truth = _FORTRAN_TRUTH.get(cell, as_truth(cell))
        return number if number is not None else cell if truth is None else truth

    is_plain = _PLAIN[mark].fullmatch
    texts = {cell for cell in cells if isinstance(cell, str)}
    values = {x: float(x.replace(",", ".")) if is_plain(x) else typed(x.strip()) for x in texts}
    return [values[cell] if isinstance(cell, str) else cell for cell in cells]
