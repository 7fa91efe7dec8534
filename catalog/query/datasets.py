"""A selection as one dataset: which variables it has, and what is marked in it."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import xarray as xr

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.index import tables
from tgpe.catalog.kinds import Protocol
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.stacking import stacked
from tgpe.catalog.query.sweep import Sweep
from tgpe.catalog.run_store.reading import SMALL_BYTES, Stored
from tgpe.catalog.run_store.rows import free_name

_EAGER_RUNS = 5000  # the small arrays of more would fill the memory
_REQUESTS_AT_ONCE = 16


def sweep_of(runs: Selection, *, as_grid: bool | None = True) -> Sweep:
    """With None for `as_grid`, the runs lie in a row only if they have no grid."""
    if not len(runs):
        raise CatalogError("No run is selected, so there is no dataset.")
    rows, parameters = _rows_and_parameters(runs)
    try:
        return (Sweep.in_a_row if as_grid is False else Sweep.on_a_grid)(rows, parameters)
    except CatalogError:
        if as_grid:
            raise
        return Sweep.in_a_row(rows, parameters)


def _rows_and_parameters(runs: Selection) -> tuple[pd.DataFrame, list[str]]:
    """A name has one meaning in a dataset, so an older run's constant makes way for a result."""
    rows, parameters = tables.to_dataframe(runs.table), runs.parameter_names
    for name, is_constant in runs.constants_among_results.items():
        parameters[parameters.index(name)] = new_name = free_name(name, list(rows), "constant_")
        rows = rows.assign(**{new_name: rows[name].where(is_constant)})
        rows[name] = rows[name].mask(is_constant)
    return rows, parameters


def read_all(runs: Selection, run_ids: Sequence[str], scalars_of: str = "") -> list[Stored]:
    """Without their scalars, which the rows have, but for one run's."""
    contents, eager_bytes = runs.contents, SMALL_BYTES * (len(run_ids) <= _EAGER_RUNS)

    def read(run_id: str) -> Stored:
        return contents.read_run(run_id, eager_bytes, scalars=run_id == scalars_of)

    if contents.storage.is_folder:
        return list(map(read, run_ids))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(read, run_ids))


def dataset_of(runs: Selection, sweep: Sweep, more_columns: Sequence[str] = ()) -> xr.Dataset:
    rows, parameters = _rows_and_parameters(runs)
    if runs.units_of_gases >= {"SI", "plain"}:
        raise CatalogError(
            "Some of these runs are in SI and some in plain numbers, so they share no axis: "
            "search for units=SI or units=plain."
        )
    names = [*runs.result_names, "run_id", "warnings", "family_id", *more_columns]
    columns = {name: rows[name] for name in names if name in rows and name not in sweep.followers}
    protocols = {kind.protocol for kind in runs.kinds}
    has_own_times = Protocol.EVOLVE in protocols and {"escape_time", "escaped"} <= columns.keys()
    if is_escape := Protocol.ESCAPE in protocols or has_own_times:
        columns["escape_time_censored"] = censored(rows)
    first, *others = read_all(runs, list(rows["run_id"]), scalars_of=rows["run_id"][0])
    arrays = {name: x for name, x in first.variables.items() if x.ndim or name in first.coordinates}
    data = stacked(sweep, [first._replace(variables=arrays), *others], columns)
    for name, example in first.variables.items():
        if name in columns:
            data[name].attrs = example.attrs
    _label_parameters(data, parameters, runs)
    if is_escape:
        _mark_censored(data, int(censored(rows).sum()), len(rows))
    data.attrs["experiment"] = ", ".join(rows["experiment"].unique())
    return data


def _label_parameters(data: xr.Dataset, parameters: Sequence[str], runs: Selection) -> None:
    """With their units, where the runs agree on these. `parameters` are their names in `data`."""
    for column, name in zip(runs.parameter_names, parameters, strict=True):
        if name in data.coords and data[name].dtype.kind == "f":
            unit, *others = runs.parameter_units(column)
            if unit and not others:
                data[name].attrs["units"] = unit


def censored(rows: pd.DataFrame) -> pd.Series:
    """Which runs gave up before they escaped."""
    return rows["escaped"].eq(False) if "escaped" in rows else pd.Series(False, rows.index)


def _mark_censored(data: xr.Dataset, number: int, total: int) -> None:
    data["escape_time_censored"].attrs["description"] = (
        "Whether escape_time is only a lower bound, as the run gave up first."
    )
    data["escape_time"].attrs["ancillary_variables"] = "escape_time_censored"
    if number:
        data["escape_time"].attrs["censored"] = data.attrs["censored"] = (
            f"{number} of {total} values of escape_time are censored: those runs never escaped, "
            "so a plain mean is too low. The fits lifetime and arrhenius allow for them."
        )
