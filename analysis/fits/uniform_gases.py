"""The equilibria of a uniform gas, for the fits that compare several sizes of one fluid."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.wanted import Wanted
from tgpe.catalog.kinds import System
from tgpe.common import quantities as q
from tgpe.solver.basis.box import ASPECTS

# Each key that sizes a gas, and what it holds at every size.
_HOLDS = {"chemical_potential": "chemical_potential", "field_atoms": "density"}
_HOLDS |= {"atoms": "total_density"}
SIZE_KEYS = ("box_length", *_HOLDS)
_ALIKE = 2e-3  # densities, as the atoms of each size are typed in a few digits


def are_gases(data: Data) -> NDArray[np.bool_]:
    return data.are(Wanted(System.GAS))


def keep_uniform(data: Data, result: str, reason: str) -> None:
    """Leave out the gases that lack this result of a uniform one. Box units never join the rest."""
    lacks = data.rows[result].isna().to_numpy() if result in data.rows else True
    data.drop(are_gases(data) & lacks, reason)
    if are_gases(data).any():
        data.shared("experiment", "units")


def varying(names: Collection[str], data: Data) -> list[str]:
    """In box units, a gas's keys are results or nothing."""
    return [name for name in names if name not in SIZE_KEYS or are_gases(data).any()]


def is_si(data: Data) -> bool:
    return data.shared("units").get("units") in ("SI", "si")


def boltzmann(data: Data) -> float:
    return q.BOLTZMANN if is_si(data) else 1.0


def volumes(data: Data) -> NDArray:
    axes = int(data.numbers("dimension")[0])
    return np.prod([data.numbers("box_length") * data.numbers(x) for x in ASPECTS[:axes]], axis=0)


def name_as_in_box_units(data: Data) -> str:
    """Give the rows the columns of `equilibrium`, in the study's units. Returns what they hold.

    That may also be the whole gas's `total_density`.
    """
    given = [key for key in _HOLDS if data.has(key)]
    if len(given) != 1:
        raise FitError(
            f"Some of these runs give {' and others '.join(given)}, so they are not one scan. "
            f"Choose with a term such as {given[-1]}=none."
        )
    rows, volume, hold = data.rows.copy(), volumes(data), _HOLDS[given[0]]
    held = data.numbers(given[0]) / (1.0 if hold == "chemical_potential" else volume)
    is_one_density = hold != "chemical_potential" and np.ptp(held) < _ALIKE * held.mean()
    rows["hold_at"] = held.mean() if is_one_density else held
    sources = {
        "chemical_potential": ("mean_chemical_potential", 1.0),
        "total_density": ("total_atoms", volume),
        "condensate_fraction": ("condensate_atoms", data.numbers("mean_atoms")),  # of the field
    }
    for name, (source, whole) in sources.items():
        is_known = source in rows and rows[source].notna().all()
        for suffix in ("", "_error"):
            rows[name + suffix] = rows[source + suffix] / whole if is_known else np.nan
    data.rows, data.conditions["hold"] = rows, hold
    if is_si(data):
        per_volume = str(q.Dimension(length=-int(data.numbers("dimension")[0])))
        units = {"temperature": "K", "chemical_potential": "J", "density": per_volume}
        data.units_of_results |= units
    return hold
