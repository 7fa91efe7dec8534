"""Whether a child keeps its parent's grid, or chooses one that holds its parent's field."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.systems.gas.atoms import mass_of
from tgpe.ensembles.systems.gas.choosing import GRID_KEYS, ParentGrid
from tgpe.ensembles.systems.gas.cloud_scales import CloudScales
from tgpe.ensembles.systems.gas.reading import FORMULAS, PARENT_GRID, as_numbers, dimension_of_key
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.basis.box import ASPECTS
from tgpe.solver.basis.oscillator import extents

_OTHER_KEYS = (
    "atom",
    "accept",
    "holds_vacuum",
    "potential_file",
    "dimension",
    "automatic_keys",
    *GRID_KEYS,
)
_UNKNOWN_SPEED = 0.6  # of kmax


def inherited_by(field: GivenField, given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Its parent's keys. With another box, basis or trap, `PARENT_GRID` stands for the grid's."""
    inherits = field.inherits
    if not inherits:
        return inherits
    if chosen := inherits.get("automatic_keys"):
        kept = ",".join(key for key in chosen.split(",") if key not in given)
        inherits = {**inherits, "automatic_keys": kept}
    is_oscillator = "cutoff_energy" in inherits
    changed = {key for key, x in given.items() if x != inherits.get(key)}
    if given.get("basis") == ("oscillator" if is_oscillator else "plane_waves"):
        changed.discard("basis")
    if is_oscillator:
        needs_own = changed & {*GRID_KEYS, "potential", "potential_file", "counterflow"}
        needs_own |= changed & _constants_in(inherits)
    else:
        needs_own = changed & {"basis", "cutoff_energy", "box_length", *ASPECTS}
        is_released = (
            str(given.get("potential")).strip() in ("0", "0.0") and "potential" in inherits
        )
        if is_released and not given.keys() & {"accept", *GRID_KEYS}:
            needs_own.add("potential")
    if not needs_own:
        return inherits
    own = {key: x for key, x in inherits.items() if key not in GRID_KEYS}
    if "box_length" in given and not given.keys() & ASPECTS:
        own |= {key: inherits[key] for key in ASPECTS}
    elif given.keys() & ASPECTS and not is_oscillator:
        own |= {key: inherits[key] for key in ("box_length", *ASPECTS)}
    return own | {PARENT_GRID: _grid_of(field)}


def _constants_in(inherits: Mapping[str, Any]) -> set[str]:
    return {key for key in inherits if key not in _OTHER_KEYS and dimension_of_key(key, 3) is None}


def _grid_of(field: GivenField) -> ParentGrid:
    typed = {**field.inherits, **field.size}
    fields = {*typed} - _constants_in(typed)
    values: dict[str, Any] = defaultdict(lambda: None, as_numbers(typed, fields))
    values |= {"start": "ground", "precision": "float64", "temperature": 0.0, "damping": 0.0}
    values["mass"] = mass_of(values["atom"]) if values["atom"] else values["mass"]
    values["basis"] = "oscillator" if values["cutoff_energy"] else "plane_waves"
    values["interaction"] = values["interaction"] or 0.0
    setup, is_warm = Setup(values), "accept" in typed
    is_known = all(typed[key] is not None for key in typed.keys() & {*FORMULAS, "interaction"})
    kmax = setup["kmax"] or math.pi * setup["resolution"] / setup["box_length"] / 2
    if is_known and (trap := setup.equation.trap):
        kmax = (setup.equation.kmax + extents(trap.frequencies, setup["cutoff_energy"])[1]) / 2
    elif energy := setup["cutoff_energy"]:
        kmax = 1.15 * math.sqrt(2 * energy)
    speeds, is_held = np.full(len(field.lengths), kmax * (1 if is_warm else _UNKNOWN_SPEED)), True
    if is_known and not values["potential_file"]:
        cloud = CloudScales(setup, setup.equation.lengths)
        is_held = bool(names_in(setup["potential"])) and all(
            x.rim for x in cloud.landscape.profiles
        )
        speeds = (
            np.minimum(cloud.speeds, kmax) if field.size and is_held and not is_warm else speeds
        )
    per_length = setup.scales.of(q.WAVENUMBER)
    cutoff = kmax * per_length, values["cutoff_energy"], tuple((speeds * per_length).tolist())
    return ParentGrid(field.lengths, *cutoff, is_held, is_warm)
