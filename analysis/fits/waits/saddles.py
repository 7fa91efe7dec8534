"""Finding the saddle that some runs cross: in their own rows, or among the catalog's runs."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.pooling import physical_parameters
from tgpe.analysis.fits.run_warnings import warning_notes
from tgpe.analysis.fits.waits import sources
from tgpe.analysis.fits.wanted import Wanted, kinds_in
from tgpe.catalog.kinds import Protocol
from tgpe.catalog.run_store.ancestry import PARENT, own_name
from tgpe.solver.basis.box import ASPECTS

_SADDLES = Wanted(protocol=Protocol.SADDLE)
_SAME = 1e-5  # numbers that are this close are one setting, as when μ is copied from a note
_SAME_BARRIER = 1e-3  # two searches for one saddle agree this well
_OF_THE_SEARCH = (*sources.OF_SPLITTING, "escaped_when")
_PLANE_WAVES = ("basis", "resolution", "box_length", *ASPECTS, "kmax")
_OSCILLATOR = ("basis", "cutoff_energy")  # its grid is only for pictures
# They leave the saddle alone, or count by what follows from them: μ, the mass, g and the grid.
_IGNORED = (
    *("temperature", "damping", *sources.OF_THE_START, *_OF_THE_SEARCH),
    *("atoms", "field_atoms", "chemical_potential", "atom", "scattering_length"),
    *("transverse_frequency", *_PLANE_WAVES, *_OSCILLATOR),
)


def saddle_rows(data: Data) -> pd.DataFrame:
    """The rows that tell of the one saddle of these runs. If there are none, a note says why."""
    is_gas = sources.is_gas(data.rows)
    if is_gas and (reason := _why_no_one_saddle(data)):
        data.notes.append(reason)
        return pd.DataFrame()
    own, others = _with_barrier(data.rows), _with_barrier(_in_catalog(data, is_gas))
    if (found := own if len(own) else others).empty:
        if data.runs is not None:
            data.notes.append(_advice(data, is_gas))
        return pd.DataFrame()
    slopes = found["arrhenius_slope"]
    if slopes.max() > (1 + _SAME_BARRIER) * slopes.min():
        data.notes.append(
            f"{len(found)} runs have found saddles of these parameters, and the highest barrier is "
            f"{slopes.max() / slopes.min():.3g} times the lowest. The lowest is taken."
        )
    own, others = (
        rows[np.isclose(rows["arrhenius_slope"], slopes.min(), _SAME_BARRIER, 0)]
        for rows in (own, others)
    )
    if own.empty:
        data.notes += warning_notes(others[:1], "saddle run")
    return pd.concat([rows for rows in (own, others) if len(rows)], ignore_index=True)


def _with_barrier(rows: pd.DataFrame) -> pd.DataFrame:
    slopes = pd.to_numeric(rows.get("arrhenius_slope", pd.Series(np.nan, rows.index)), "coerce")
    return rows.assign(arrhenius_slope=slopes)[slopes > 0]


def _chemical_potentials(rows: pd.DataFrame) -> pd.Series:
    """The bath's: that which was given, or else the start's."""
    both = rows.reindex(columns=["chemical_potential", "initial_chemical_potential"])
    given, found = (pd.to_numeric(both[name], errors="coerce") for name in both)
    return given.fillna(found)


def _grid_keys(row: pd.Series) -> tuple[str, ...]:
    return _OSCILLATOR if row.get("basis") == "oscillator" else _PLANE_WAVES


def _are_same(one: Any, other: Any) -> bool:
    """An empty cell equals only another. The spacing of a formula does not count."""
    if pd.isna(one) is True or pd.isna(other) is True:
        return pd.isna(one) is pd.isna(other)
    if isinstance(one, Real) and isinstance(other, Real):
        return math.isclose(one, other, rel_tol=_SAME)
    return "".join(str(one).lower().split()) == "".join(str(other).lower().split())


def _differs(cells: pd.Series) -> bool:
    values = cells.dropna().unique()
    return not all(_are_same(values[0], value) for value in values)


def _why_no_one_saddle(data: Data) -> str:
    rows, causes, cures = data.rows, [], []
    if _differs(_chemical_potentials(rows)):
        causes.append("μ, which follows from the atoms at each temperature")
        cures.append("chemical_potential in place of atoms")
    keys = _grid_keys(rows.iloc[0])
    if grid := [name for name in keys if data.has(name) and _differs(rows[name])]:
        causes.append(f"the grid that was chosen for them ({', '.join(grid)})")
        chosen = [name for name in keys if name in sources.chosen_keys(rows) and name != "kmax"]
        cures.append(", ".join(chosen or grid))
    if not causes:
        return ""
    return (
        f"No saddle is compared, as these runs have no one barrier. They differ in "
        f"{', and in '.join(causes)}. To hold the barrier, give {', and '.join(cures)}."
    )


def _in_catalog(data: Data, is_gas: bool) -> pd.DataFrame:
    if data.runs is None:
        return pd.DataFrame()
    name = data.shipped_name(_SADDLES)
    if not is_gas:
        flows = [sign * data.conditions["counterflow"] for sign in (1, -1)]
        return data.related_runs(name, **data.conditions | {"counterflow": flows}).to_dataframe()
    runs = data.related_runs(name)
    rows = runs.to_dataframe()
    if rows.empty or not all(kind.is_gas for kind in kinds_in(rows)):
        return pd.DataFrame()
    # A key that either run lacks must be empty in the other.
    keys = {*data.physical_parameters(), *physical_parameters(runs.selection, rows)}
    ours = _gas_of(data.rows.bfill().iloc[0], keys)
    gases = (_gas_of(row, keys) for _, row in rows.iterrows())
    return rows[[all(_are_same(ours.get(x), one.get(x)) for x in {*ours, *one}) for one in gases]]


def _gas_of(row: pd.Series, keys: set[str]) -> dict[str, Any]:
    """What decides a gas's saddles."""
    idle = {*_IGNORED, *sources.constants_only_in(row.to_dict(), _OF_THE_SEARCH)}
    names = [name for name in keys if own_name(name) not in idle] + [*_grid_keys(row)]
    if pd.notna(row.get(f"{PARENT}id")) and "initial_state" in names:
        names.remove("initial_state")  # its parent's keys tell what it is
    found = {name: row.get(name) for name in names}
    return found | {"chemical_potential": _chemical_potentials(row.to_frame().T).iloc[0]}


def _advice(data: Data, is_gas: bool) -> str:
    text = f"For saddle_slope, run the experiment {data.shipped_name(_SADDLES)} with the same "
    if not is_gas:
        return text + "parameters."
    row, keys = data.rows.iloc[0], []
    is_si = row.get("units") == "SI"
    units = {"chemical_potential": "J", "cutoff_energy": "J", "box_length": "m"} if is_si else {}
    values = {
        name: row.get(name) for name in _grid_keys(row) if name in sources.chosen_keys(data.rows)
    }
    values.pop("kmax", None)
    if not data.has("chemical_potential"):
        values["chemical_potential"] = _chemical_potentials(data.rows).max()
    for name, value in values.items():
        if pd.notna(value):
            number = f"{value:.7g}" if isinstance(value, Real) else f'"{value}"'
            keys.append(
                f'{name} = "{number} {units[name]}"' if name in units else f"{name} = {number}"
            )
    return f"{text}keys, grid and μ" + (f": give it {', '.join(keys)}." if keys else ".")
