"""The box and the scale that a given field implies for a gas, and whether they suit its study."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.systems.gas.reading import FORMULAS, PARENT_GRID, as_numbers
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.basis.box import ASPECTS, AXES

_FEWEST_ATOMS, _MOST_ATOMS = 1.5, 1e12  # in SI, unless the study gives their number
_HIGHEST_JOULES = 1e-20  # 700 K
_OF_THE_SIDE = ("box_length", "atom", "mass", "units")


def side_in(values: Mapping[str, Any]) -> tuple[float | None, bool]:
    """`box_length` as a number, and whether the study is in SI."""
    try:
        numbers = as_numbers({key: values.get(key) for key in _OF_THE_SIDE}, _OF_THE_SIDE)
    except ValueError as error:
        raise StudyError(str(error)) from None
    return numbers.get("box_length"), numbers.get("units") == "SI"


def box_keys(name: str, field: GivenField, values: Mapping[str, Any]) -> dict[str, Any]:
    side, is_si = side_in(values)
    if (field.has_units or field.has_scale) and not is_si:
        cure = "" if field.inherits else " If they are not meant, add ?length_unit=1&unit=1."
        raise StudyError(f"{name} has laboratory units: name the atom.{cure}")
    if field.inherits and is_si and not field.has_units:
        raise StudyError(f"{name} is in plain numbers: leave the atom out.")
    if PARENT_GRID in values:  # the child chooses its own
        return {"dimension": field.grid_keys(name, values)["dimension"]}
    grid, lengths = field.grid_keys(name, values), field.lengths
    if not (lengths and field.has_units == is_si):
        if side is None:
            what = "the unit of its lengths" if lengths else "the size of its box"
            raise StudyError(f"{name} does not tell {what}: give box_length.")
        return grid
    if values.keys() & ASPECTS:
        along_x = values.get("aspect_x", 1)
        unit = lengths[0] / (along_x if isinstance(along_x, int | float) and along_x > 0 else 1)
    else:
        unit = next((x for x in lengths if math.isclose(x, side or 0, rel_tol=1e-5)), min(lengths))
    aspects = {key: length / unit for key, length in zip(ASPECTS, lengths, strict=False)}
    grid = {"dimension": len(lengths), "resolution": round(field.shape[0] * unit / lengths[0])}
    return grid | aspects | {"box_length": f"{unit!r} m" if is_si else unit}


def _lengths(setup: Setup) -> list[float]:
    """In the study's units."""
    return [side * setup.scales.length for side in setup.equation.lengths]


def has_same_box(field: GivenField, setup: Setup) -> bool:
    own, lengths = _lengths(setup), field.lengths
    if not lengths or field.has_units != setup.scales.is_si:
        return True
    return len(own) == len(lengths) and bool(np.allclose(own, lengths, rtol=1e-5, atol=0))


def require_same_box(name: str, field: GivenField, setup: Setup) -> None:
    own, lengths = _lengths(setup), field.lengths
    if not has_same_box(field, setup):
        theirs, ours = (" × ".join(f"{side:.6g}" for side in sides) for sides in (lengths, own))
        raise StudyError(
            f"{name} fills a box of {theirs}, and the study's is {ours}. Leave box_length and the "
            "aspects out. If the file has both end points of each side, add ?ends=both to its name."
        )


def require_one_origin(name: str, fields: Mapping[str, GivenField], setup: Setup) -> None:
    """A file's own origin moves to the middle of its box, but no formula or other file with it."""
    field = fields[name]
    if not field.middle:
        return
    others = [key for key in FORMULAS if names_in(setup[key]) & {*AXES}]
    for key, other in fields.items():
        if abs(np.subtract(field.middle, other.middle or 0)).max() > 1e-3 * min(field.lengths):
            others.append(key)
    if others:
        middle = ", ".join(f"{x:.6g}" for x in field.middle)
        raise StudyError(
            f"{name} has the middle of its box at ({middle}), but a gas has it at the origin, so "
            f"{others[0]} would lie elsewhere than in the file's coordinates. Write {others[0]} "
            "from that middle, and add ?origin=middle to the file's name."
        )


def atoms_in(field: GivenField, setup: Setup) -> float:
    return field.spectrum.density * math.prod(_lengths(setup)) if field.spectrum else 0.0


def check_scale(name: str, field: GivenField, setup: Setup) -> list[str]:
    """Returns what the user should hear of it."""
    is_si = setup.scales.is_si
    if field.is_potential and is_si and field.height > _HIGHEST_JOULES:
        raise StudyError(
            f"{name} reaches {field.height:.3g} J, or {field.height / q.BOLTZMANN:.3g} K, so it "
            "cannot be in joules. Add its unit to its name, as in ?unit=nK or ?unit=h*Hz."
        )
    if field.inherits or field.is_potential:
        return []
    found = f"{name} has ∫|ψ|² = {(atoms := atoms_in(field, setup)):.6g} atoms in this box."
    if setup.held_atoms:
        key = "atoms" if setup["atoms"] else "field_atoms"
        return [f"{found} It is scaled to {key} = {setup[key]:g}."]
    if is_si and not (field.is_stored or _FEWEST_ATOMS < atoms < _MOST_ATOMS):
        raise StudyError(f"{found} So it is normalised otherwise: give atoms.")
    return [f"{found} If it is normalised otherwise, give atoms."]
