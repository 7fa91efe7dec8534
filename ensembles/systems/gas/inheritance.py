"""What the children of a gas take over from it."""

import json
import re
from collections.abc import Mapping
from typing import Any

from tgpe.catalog.identity import canonical
from tgpe.catalog.kinds import System, shipped_declarations
from tgpe.catalog.run_store.ancestry import own_name
from tgpe.common import quantities as q
from tgpe.ensembles.systems.gas.reading import (
    FORMULAS,
    ONCE_CONSTANTS,
    constant_dimensions,
    dimension_of_key,
    formula_of,
    names_used,
)
from tgpe.ensembles.systems.gas.setup import has_thermal_noise
from tgpe.solver.basis.box import BOX_PARAMETERS
from tgpe.solver.terms import OPTIONAL_KEYS

STORED_AS = "lent"  # among a plan's settings
# These stand apart from the constants, which in an older plan may have the same names.
_LATER_KEYS = "later keys"
_OF_A_SUBCLASS = "own keys"  # with its name. Only its own children take them
_SIZE = "its size"  # for a child to choose its own grid by
_SIZES = ("atoms", "field_atoms", "chemical_potential")
_OF_THE_COUPLING = ("scattering_length", "transverse_frequency")
_GRID = ("resolution", *BOX_PARAMETERS)


def inheritance_of(parent: Mapping[str, Any]) -> str:
    """As JSON, from its row or its parameters. Null stands for what a child must give itself."""
    is_si, axes = parent["units"] == "SI", parent["dimension"]
    used = {key: {name.lower() for name in names_used(key, [parent.get(key)])} for key in FORMULAS}
    old_constants = set(ONCE_CONSTANTS) & set().union(*used.values())

    def typed(key: str, dimension: q.Dimension | None) -> Any:
        value = canonical(parent[key])
        if not is_si or dimension in (None, q.NUMBER):
            return value
        if isinstance(value, list | tuple):
            return [f"{one} {dimension}" for one in value]
        return f"{value} {dimension}"

    def is_key(name: str) -> bool:
        is_known = name in _GRID or dimension_of_key(name, axes) is not None
        return is_known and name not in old_constants

    def inherited(key: str) -> Any:
        if parent.get(f"{key}_schedule"):
            return None
        if key == "potential" or (key in FORMULAS and formula_of(key, parent[key]).names):
            others = {name for name in used[key] if is_key(name)} - {"mass", "box_length"}
            if key in OPTIONAL_KEYS:
                others -= {"interaction", *_OF_THE_COUPLING}
            return None if others or "t" in formula_of(key, parent[key]).names else parent[key]
        return typed(key, dimension_of_key(key, axes))

    keys = [*_GRID, "box_length", "interaction", "potential", "potential_file"]
    if is_si:
        keys.append("atom" if parent.get("atom") else "mass")
    found = {key: inherited(key) for key in keys if parent.get(key) is not None}
    later = [
        key for key in ("kmax", "cutoff_energy", *OPTIONAL_KEYS) if parent.get(key) and is_key(key)
    ]
    if later:
        found[_LATER_KEYS] = {key: inherited(key) for key in later}
    chosen = {*str(parent.get("automatic_keys") or "").split(",")} - {"", "damping"}
    if chosen and "automatic_keys" not in old_constants:
        found.setdefault(_LATER_KEYS, {})["automatic_keys"] = ",".join(sorted(chosen))
    sizes = (key for key in _SIZES if parent.get(key) is not None and is_key(key))
    found[_SIZE] = {key: typed(key, dimension_of_key(key, axes)) for key in sizes}
    if any(used.get(key, set()) & {*_OF_THE_COUPLING} for key in later):
        found |= {key: inherited(key) for key in _OF_THE_COUPLING if parent.get(key)}
    names = set().union(*(used.get(key, ()) for key in ("potential", *later)))
    dimensions = constant_dimensions(parent.get("constant_units"))
    constants = [name for name in parent if name.lower() in names and not is_key(name.lower())]
    found |= {name: typed(name, dimensions.get(name)) for name in constants}
    found["holds_vacuum"] = bool(parent["start"] == "wigner" or parent["holds_vacuum"])
    if has_thermal_noise(parent) or "cutoff" in parent.get("accept", ()):
        found["accept"] = ["cutoff"]
    if own := _keys_of_subclass(parent):
        found[_OF_A_SUBCLASS] = parent["experiment"], {x: typed(x, dimensions.get(x)) for x in own}
    return json.dumps(found)


def _keys_of_subclass(parent: Mapping[str, Any]) -> list[str]:
    """With any constants among them."""
    gases = [one for one in shipped_declarations() if one.system == System.GAS]
    if any(one.experiment == parent["experiment"] for one in gases):
        return []
    ours = {"experiment"}.union(*(one.parameters for one in gases))
    names = parent["parameter_names"].split(",") if "parameter_names" in parent else parent
    return [x for x in names if x not in ours and parent.get(x) is not None and own_name(x) == x]


def keys_for_same_experiment(inheritance: str) -> dict[str, dict[str, Any]]:
    """Those that a subclass adds, under its name."""
    own = json.loads(inheritance).get(_OF_A_SUBCLASS)
    return dict([own] if own else [])


def size_in(inheritance: str) -> dict[str, Any]:
    """The parent's atoms or μ."""
    return json.loads(inheritance).get(_SIZE, {})


def inherited_keys(inheritance: str) -> dict[str, Any]:
    """A constant whose name has since become a key gets another, and so keeps its meaning."""
    values = json.loads(inheritance)
    later = values.pop(_LATER_KEYS, {})
    for apart in (_OF_A_SUBCLASS, _SIZE):
        values.pop(apart, None)
    for name in [name for name in values if name.lower() in ONCE_CONSTANTS]:
        values[f"my_{name}"] = values.pop(name)
        if potential := values.get("potential"):
            values["potential"] = re.sub(rf"(?i)\b{name}\b", f"my_{name}", potential)
    return values | later
