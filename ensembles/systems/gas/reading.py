"""From a study's values for a gas to plain numbers, which are in SI if it has units."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from tgpe.catalog.run_store.rows import constant_units
from tgpe.common import quantities as q
from tgpe.common.formulas import Formula, substituted
from tgpe.common.quantities import Dimension, Quantity, UnitError
from tgpe.common.wording import shortened
from tgpe.ensembles.markers import Unit
from tgpe.ensembles.systems.gas import hertz
from tgpe.ensembles.systems.gas.atoms import atom_named
from tgpe.ensembles.systems.gas.conditions import CONDITIONS, condition_of
from tgpe.solver.steppers.runge_kutta import SETTINGS
from tgpe.solver.terms import OPTIONAL_KEYS

SCHEDULES = {f"{name}_schedule": name for name in SETTINGS}
FORMULAS = (
    "potential",
    "imprint",
    *SCHEDULES,
    *(k for k, x in OPTIONAL_KEYS.items() if x.variables),
)
# Those of single protocols. To any other they are words that a constant may have.
OWN_FORMULAS = ("target_imprint", *CONDITIONS)
# A stored study may have these as its own constants. No formula may name one, so that such a study
# is refused, and not taken for another gas.
ONCE_CONSTANTS = (
    "method",
    "basis",
    "cutoff_energy",
    "field_atoms",
    "automatic_keys",
    "relax",
    *OPTIONAL_KEYS,
)
# What planning passes to a study's point beside its keys. No constant can have a space in its name.
PARENT_GRID, DAMPED_BY_THEORY = "the parent's grid", "damped by theory"
_LARGEST = 1e100  # in any units. `Setup` has a closer limit in the solver's own
# These may be in Hz.
_PER_RADIAN = {"transverse_frequency": 1.0, "chemical_potential": q.HBAR, "cutoff_energy": q.HBAR}
_DIMENSIONS = {
    **dict.fromkeys(("box_length", "scattering_length", "coarse_graining"), q.LENGTH),
    **dict.fromkeys(("duration", "record_interval", "time_step", "snapshot_times"), q.TIME),
    **dict.fromkeys(("chemical_potential", "potential", "cutoff_energy"), q.ENERGY),
    **dict.fromkeys(("atoms", "field_atoms", "damping", "imprint"), q.NUMBER),
    **{"mass": q.MASS, "transverse_frequency": q.RATE, "kmax": q.WAVENUMBER},
    **{"temperature": q.TEMPERATURE, "counterflow": q.SPEED},
}


def dimension_of_key(key: str, axes: int) -> Dimension | None:
    key = SCHEDULES.get(key, key)
    if key in OPTIONAL_KEYS:
        return OPTIONAL_KEYS[key].dimension(axes)
    return q.ENERGY.times(q.LENGTH, axes) if key == "interaction" else _DIMENSIONS.get(key)


@lru_cache(maxsize=256)
def formula_of(key: str, text: str) -> Formula:
    try:
        return Formula(text, ValueError, is_complex=key.endswith("imprint"))
    except ValueError as error:
        is_absorbing = key == "potential" and re.search(r"\dj\b", text)
        hint = " For a potential that absorbs, take loss_rate." if is_absorbing else ""
        raise ValueError(f"{key}: {error}{hint}") from None


def names_used(key: str, texts: Iterable[Any]) -> list[str]:
    """Without a term's own variables, such as the density, which elsewhere may be a constant."""
    texts = [text for text in texts if isinstance(text, str) and not _is_quantity(key, text)]
    if key in CONDITIONS:
        return [name for text in texts for name in condition_of(key, text).constants]
    own = OPTIONAL_KEYS[key].variables if key in OPTIONAL_KEYS else ()
    return [name for text in texts for name in formula_of(key, text).names if name not in own]


def refuse_former_constants(key: str, names: Iterable[str]) -> None:
    for name in names:
        if name.lower() in ONCE_CONSTANTS:
            raise ValueError(
                f"{key} uses {name}, which is now a key of a gas, and cannot be a constant of your "
                f"own. Rename your constant, for example to my_{name}."
            )


def _is_quantity(key: str, text: str) -> bool:
    """A term may be a constant with its unit, such as "5 1/s", which is no formula."""
    if key not in OPTIONAL_KEYS:
        return False
    with suppress(ValueError):
        formula_of(key, text)
        return False
    with suppress(UnitError):
        return q.quantity(text).dimension != q.NUMBER
    return False


def _quantity(key: str, given: Any) -> Quantity:
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e308:
        found = Quantity(float(given))
    elif not isinstance(given, str):
        raise ValueError(f"{key} = {shortened(given)} must be a finite number, or a quantity.")
    else:
        try:
            found = q.quantity(given)
        except UnitError as error:
            raise ValueError(f"{key} = {shortened(given)} {error}.") from None
    if found.value and not 1 / _LARGEST <= abs(found.value) <= _LARGEST:
        raise ValueError(
            f"{key} = {shortened(given)} is beyond what can be computed. Is it a slip?"
        )
    return found


class _Reader:
    def __init__(self, values: Mapping[str, Any]) -> None:
        mass = values.get("mass")
        has_mass = mass is not None and _quantity("mass", mass).dimension != q.NUMBER
        units = str(values.get("units", "")).lower()
        self.is_si = values.get("atom") is not None or has_mass or units == "si"
        self._bare_is_si = units == "si"
        if self.is_si and units == "plain":
            raise ValueError('With an atom or its mass, units cannot be "plain": leave units out.')

    def quantity(self, key: str, given: Any) -> Quantity:
        found = _quantity(key, given)
        if found.dimension != q.NUMBER and not self.is_si:
            raise ValueError(
                f'{key} = {shortened(given)} has a unit, so name the atom, as in atom = "Rb87". '
                "Or give plain numbers throughout, with ħ = m = k_B = 1."
            )
        return found

    def formula(self, key: str, given: Any, wanted: Dimension) -> str:
        """Its text. That of a constant term is a bare number, in SI if the study has units."""
        if isinstance(given, str) and not _is_quantity(key, given):
            formula = formula_of(key, given)
            if formula.names or key not in OPTIONAL_KEYS:
                return formula.text
            given = substituted(formula.tree, {})
        if key in OPTIONAL_KEYS:
            return f"{self.number(key, given, wanted) + 0.0:.12g}"
        return f"{_quantity(key, given).value:.12g}"

    def number(self, key: str, given: Any, wanted: Dimension) -> float:
        value, dimension, is_in_hertz = self.quantity(key, given)
        is_bare = dimension == q.NUMBER and (self._bare_is_si or not self.is_si or value == 0)
        if is_in_hertz and dimension == q.RATE and key in _PER_RADIAN:
            hertz.require_cycles(key, given)
            return value * 2 * math.pi * _PER_RADIAN[key]
        if is_in_hertz and dimension != q.RATE:
            hertz.require_plain_value(key, given)
        if {dimension, wanted} == {q.ENERGY, q.TEMPERATURE}:
            return value * q.BOLTZMANN ** (1 if wanted == q.ENERGY else -1)
        if dimension != wanted and not is_bare:
            cure = f' Add its unit, as in "{value:g} {wanted}".' if dimension == q.NUMBER else ""
            raise ValueError(
                f"{key} = {shortened(given)} is {q.described(dimension)}, but must be "
                f"{q.described(wanted)}.{cure}"
            )
        return value

    def own_number(self, key: str, unit: Unit, axes: int, given: Any) -> float:
        """Python will use it, so no formula shows what its Hz are. Its declared unit must."""
        value = self.number(key, given, unit.dimension(axes))
        if self.quantity(key, given).is_in_hertz:
            require = hertz.require_cycles if unit.is_in_hertz else hertz.require_plain_value
            require(key, given)
        return value


def constant_dimensions(text: str | None) -> dict[str, Dimension]:
    """From `constant_units`."""
    units = constant_units(text)
    return {name: _quantity("constant_units", unit).dimension for name, unit in units.items()}


def in_si(key: str, given: str, wanted: Dimension) -> float:
    return _Reader({"units": "SI"}).number(key, given, wanted)


def _axes_in(given: Mapping[str, Any]) -> int:
    """Before `dimension` is checked."""
    axes = str(given.get("dimension")).strip()
    return int(axes[0]) if axes in ("1", "2", "1.0", "2.0") else 3


def as_numbers(
    given: Mapping[str, Any], fields: Collection[str], own_keys: Mapping[str, Unit] = {}
) -> dict[str, Any]:
    """With `units` and `constant_units` to say what they were. Reading it again changes nothing.

    The `own_keys` are a subclass's. From here on they are treated as constants are.
    """
    values = {key: value for key, value in given.items() if value is not None}
    reader, axes = _Reader(values), _axes_in(values)
    noted, dimensions = constant_dimensions(str(values.pop("constant_units", ""))), {}
    for key in FORMULAS & values.keys():
        refuse_former_constants(key, names_used(key, [values[key]]))
        values[key] = reader.formula(key, values[key], dimension_of_key(key, axes) or q.NUMBER)
    values = {key: x for key, x in values.items() if not (key in OPTIONAL_KEYS and x == "0")}
    keys = [*FORMULAS, *(key for key in OWN_FORMULAS if key in fields)]
    used = {name.lower() for key in keys for name in names_used(key, [values.get(key)])}
    for key, value in list(values.items()):
        wanted = dimension_of_key(key, axes)
        if key not in fields:
            values[key], dimension, _ = reader.quantity(key, value)
            dimensions[key] = noted.get(key, dimension) if dimension == q.NUMBER else dimension
            if key.lower() not in used:  # another formula of the sweep has it
                del values[key], dimensions[key]
        elif key == "snapshot_times":
            times = value if isinstance(value, list | tuple) else [value]
            values[key] = sorted({reader.number(key, time, q.TIME) for time in times})
        elif key in own_keys:
            read = partial(reader.own_number, key, own_keys[key], axes)
            values[key] = list(map(read, value)) if isinstance(value, list | tuple) else read(value)
        elif wanted is not None and key not in FORMULAS:
            values[key] = reader.number(key, value, wanted)
    if reader.is_si:
        dimensions |= {key: unit.dimension(axes) for key, unit in own_keys.items() if key in values}
    formulas = [formula_of(key, values[key]) for key in FORMULAS if key in values]
    constants = {key: given[key] for key in dimensions if key.lower() in used}
    hertz.require_plain_constants(constants, formulas)
    if "atom" in values:
        values["atom"] = atom_named(values["atom"])
    if reader.is_si or str(values.get("units")).lower() == "plain":
        values["units"] = "SI" if reader.is_si else "plain"
    units = [f"{key}: {one}" for key, one in sorted(dimensions.items()) if one != q.NUMBER]
    return values | {"constant_units": ", ".join(units) or None}
