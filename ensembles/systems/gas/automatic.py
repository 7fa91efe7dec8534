"""Filling in the keys that a study leaves to the gas, and advice that is made of them."""

from collections.abc import Collection, Mapping
from typing import Any

from tgpe.catalog.identity import canonical
from tgpe.common import quantities as q
from tgpe.ensembles.systems.gas.choosing import GRID_KEYS, ParentGrid, chosen_grid
from tgpe.ensembles.systems.gas.counting import damping_of, planned_counting
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.basis.box import ASPECTS, Box


def automatic_values(
    values: Mapping[str, Any], given: Collection[str], parent: ParentGrid | None, by_theory: bool
) -> dict[str, Any]:
    """The grid's keys in their final form, and γ if it is `by_theory`.

    They are part of a run's id. `automatic_keys` tells fits that they only follow the others.
    """
    found: dict[str, Any] = {"basis": "oscillator" if values["cutoff_energy"] else "plane_waves"}
    found["basis"] = values["basis"] or found["basis"]
    if found["basis"] == "plane_waves" and values["cutoff_energy"]:
        raise ValueError("cutoff_energy is for the oscillator basis. Plane waves take kmax.")
    if found["basis"] == "oscillator" and values["kmax"]:
        raise ValueError("The oscillator basis takes cutoff_energy, in place of kmax.")
    names = [*filter(None, (values["automatic_keys"] or "").split(","))]  # its parent's
    has_cutoff = found["basis"] == "plane_waves" or values["cutoff_energy"]
    if not (values["resolution"] and values["box_length"] and has_cutoff):
        found |= (chosen := _grid(values, given, parent))
        has_own_basis = values["cutoff_energy"] or values["kmax"]  # either one names it
        names += [name for name in chosen if not (name == "basis" and has_own_basis)]
    found = {key: canonical(x) for key, x in found.items()}
    whole = {**values, **found}
    box = Box.checked(whole["resolution"], whole["dimension"], [whole[key] for key in ASPECTS])
    found |= {name: canonical(value) for name, value in box.settings.items()}
    if by_theory:
        found["damping"], names = damping_of(_setup(values, found)), [*names, "damping"]
    names = [name for name in names if {**values, **found}[name]]  # a parent had other keys
    return found | {"automatic_keys": ",".join(sorted({*names})) or None}


def _setup(values: Mapping[str, Any], changes: Mapping[str, Any]) -> Setup:
    return Setup({key: x for key, x in {**values, **changes}.items() if key != "kmax" or x})


def _grid(
    values: Mapping[str, Any], given: Collection[str], parent: ParentGrid | None = None
) -> dict[str, Any]:
    """The atoms of a warm gas give its μ only on a grid. So a first one is that of a cold cloud."""
    setup = Setup(values)
    chosen = chosen_grid(setup, given, parent)
    has_other_depth = values["chemical_potential_schedule"] or values["interaction_schedule"]
    if not (setup.counted_at and values["start"] == "thermal") or has_other_depth:
        return chosen
    if values["temperature_schedule"] or not (counting := planned_counting(_setup(values, chosen))):
        return chosen
    return chosen_grid(setup, given, parent, counting.depth)


def better_grid(setup: Setup) -> str:
    """The keys that would be chosen in its basis, as a study would give them."""
    if setup["potential_file"] or setup["initial_state"]:
        return "Take a box that holds the condensate, and a cutoff's energy near k_B·T and above μ."
    blank = dict.fromkeys(GRID_KEYS[1:-3]) | dict.fromkeys(ASPECTS, 1.0)
    try:
        found = _grid({**setup.values, **blank}, ["basis"])
    except ValueError:  # the box is part of the problem
        kept = {key: setup.values[key] for key in ("box_length", *ASPECTS)}
        found = _grid({**setup.values, **blank, **kept}, ["basis", *kept])
    units = {"box_length": q.LENGTH, "cutoff_energy": q.ENERGY}
    names = ["cutoff_energy"] if setup.equation.oscillator else [k for k in found if found[k] != 1]
    shown = {key: f"{found[key]:.9g}" for key in names}
    for key in units.keys() & shown.keys():
        shown[key] = setup.scales.shown(found[key] / setup.scales.of(units[key]), units[key], 4)
    keys = ", ".join(f"{key} = {text}" for key, text in shown.items())
    return f"Take {keys}, or leave {'it' if len(shown) == 1 else 'them'} out."


def require_countable(setup: Setup) -> None:
    if (counting := planned_counting(setup)) and counting.doubt and counting.doubt.is_grave:
        raise ValueError(
            f"The atoms of this warm gas cannot be counted, as {counting.doubt.cause}. "
            f"{better_grid(setup)} For a classical field as it is, give field_atoms in place of "
            "atoms."
        )
