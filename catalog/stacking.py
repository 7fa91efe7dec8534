"""Many runs as one xarray Dataset."""

import pandas as pd
import xarray as xr

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import open_store


def stack_runs(storage: Storage, rows: pd.DataFrame, parameters: list[str]) -> xr.Dataset:
    """Gaps in the sweep, and the ends of the shorter series, are filled with NaN."""
    if rows.empty:
        raise CatalogError("No run is selected, so there is no dataset.")
    if rows["experiment"].nunique() > 1:
        names = ", ".join(rows["experiment"].unique())
        raise CatalogError(f"These runs are of several experiments ({names}): search for one.")
    labels = rows[[*parameters, "seed", "method_version", "realization"]].map(_label)
    swept = _swept(labels, automatic_step=bool(rows["automatic_time_step"].all()))
    runs = [_open(storage, row) for row in rows.to_dict("records")]
    stacked = xr.concat(
        runs, "run", data_vars="all", coords="different", compat="equals", join="outer"
    )
    stacked.attrs = {"experiment": rows["experiment"].iloc[0]}
    stacked["run_id"] = ("run", rows["run_id"].to_numpy(object))
    index = pd.MultiIndex.from_frame(labels[[*swept, "realization"]])
    stacked = stacked.assign_coords(xr.Coordinates.from_pandas_multiindex(index, "run"))
    stacked = stacked.unstack("run").transpose(*swept, "realization", ...)
    for name in labels.columns.difference([*swept, "realization", *stacked.variables]):
        stacked.coords[name] = _coordinate(labels, name, swept)
    return stacked


def _label(value: object) -> object:
    return value if pd.api.types.is_scalar(value) else str(value)


def _open(storage: Storage, row: dict) -> xr.Dataset:
    """Scalars come from the row: the graph stays small, and they need no computing."""
    run = open_store(storage, row["run_id"], lazy=True)
    scalars = [name for name in run.data_vars if run[name].ndim == 0 and name in row]
    return run.assign({name: ((), row[name], run[name].attrs) for name in scalars})


def _distinct(labels: pd.DataFrame, names: list[str]) -> int:
    return len(labels[names].drop_duplicates()) if names else 1


def _swept(labels: pd.DataFrame, *, automatic_step: bool) -> list[str]:
    """The parameters that tell the runs apart. One that follows from earlier ones is no axis."""
    swept: list[str] = []
    for name in labels.columns.drop("realization"):
        if name == "time_step" and automatic_step:
            continue
        if _distinct(labels, [*swept, name]) > _distinct(labels, swept):
            swept.append(name)
    if labels.duplicated([*swept, "realization"]).any():
        raise CatalogError("These runs differ in whether their time step was automatic: pick one.")
    return swept


def _coordinate(labels: pd.DataFrame, name: str, swept: list[str]) -> xr.DataArray:
    """A parameter that is no axis, on the fewest axes that fix it."""
    axes = [*swept, "realization"]
    for axis in reversed(axes.copy()):
        rest = [other for other in axes if other != axis]
        if _distinct(labels, [*rest, name]) == _distinct(labels, rest):
            axes = rest
    if not axes:
        return xr.DataArray(labels[name].iloc[0])
    return labels.drop_duplicates(axes).set_index(axes)[name].to_xarray()
