"""The units in a table's header. A column cannot be used until its unit has been dealt with."""

import functools
import re
from typing import TYPE_CHECKING

from numpy.typing import NDArray

if TYPE_CHECKING:
    import pint

_NONE = re.compile(
    r"[-–—1]|n/?a|none|(dimension|unit)less|a\.? ?u\.?"
    r"|(arb|code|sim\w*|solver|box|reduced)\.?( units?)?",
    re.IGNORECASE,
)
# What headers hold that names the quantity, or the unit that the catalog has for it anyway.
_SYMBOLS = {
    "temperature": ("T",),
    "escape_time": ("t", "τ", "tau"),
    "time": ("t",),
    "counterflow": ("w",),
    "resolution": ("N",),
    "mean_radius": ("ξ", "xi"),
    "initial_radius": ("ξ", "xi"),
}
# In a column of temperatures these are no coulombs and farads.
_DEGREES = re.compile(r"(?i)(?:[°ºo˚]|deg(?:rees?)?\.?)?[ _]?(c|celsius|f|fahrenheit|k|kelvin)")
_SCALES = {"c": "degC", "f": "degF", "k": "K"}


def is_real(column: str, unit: str) -> bool:
    return not (_NONE.fullmatch(unit) or unit in _SYMBOLS.get(column.removesuffix("_error"), ()))


def converted(values: NDArray, unit: str, target: str, *, is_difference: bool) -> NDArray | None:
    """None if the unit is unknown, or is of another kind than the target."""
    if unit == target:
        return values
    if degrees := _DEGREES.fullmatch(unit):
        unit = _SCALES[degrees[1][0].lower()]
    registry = _registry()
    try:
        given, wanted = (registry.parse_units(_spelt(text)) for text in (unit, target))
        quantity = registry.Quantity(values, given)
        if is_difference:
            quantity = quantity - registry.Quantity(0, given)
            wanted = (registry.Quantity(1, wanted) - registry.Quantity(0, wanted)).units
        return quantity.to(wanted).magnitude
    except Exception:  # pint's parser raises whatever Python's tokenizer does
        if unit.isupper():  # as in a header that is all in capitals
            return converted(values, unit.lower(), target, is_difference=is_difference)
        return None


def _spelt(unit: str) -> str:
    """For pint: `J mol-1` has an exponent, and the K of `J/mol K` is below the line."""
    if len(unit) > 60 or re.search(r"\d[^/]*(\^|\*\*).*(\^|\*\*)|\d{3}", unit):
        raise ValueError(unit)  # a tower of powers would take for ever
    unit = re.sub(r"(?<=[A-Za-z])(-\d)", r"^\1", unit.replace("−", "-"))
    return re.sub(r"/ ?(\w+(?:[ ·]\w+)+)", r"/(\1)", unit)


@functools.cache
def _registry() -> "pint.UnitRegistry":
    import pint

    return pint.UnitRegistry()
