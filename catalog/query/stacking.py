"""Many runs as one xarray Dataset."""

from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store.stores import open_store
from tgpe.catalog.storage.storage import Storage


def stack_runs(storage: Storage, rows: pd.DataFrame, parameters: list[str]) -> xr.Dataset:
    """Gaps in the sweep, and the ends of the shorter series, are filled with NaN."""
    if rows.empty:
        raise CatalogError("No run is selected, so there is no dataset.")
    if rows["experiment"].nunique() > 1:
        names = ", ".join(rows["experiment"].unique())
        raise CatalogError(f"These runs are of several experiments ({names}): search for one.")
    labels = rows[[*parameters, "seed", "method_version", "realization"]].map(_label)
    swept = _swept(labels, automatic_step=bool(rows["automatic_time_step"].all()))
    axes = [*swept, "realization"]
    # Which run lies at each point of the sweep, or −1.
    places = labels.assign(_place=range(len(labels))).set_index(axes)["_place"].to_xarray()
    places = places.sortby(axes).fillna(-1).astype(int)
    runs = [open_store(storage, run_id, lazy=True) for run_id in rows["run_id"]]
    coordinates = {
        name: np.unique(np.concatenate([run.indexes[name] for run in runs if name in run.indexes]))
        for name in {name for run in runs for name in run.indexes}
    }
    stacked = xr.Dataset(coords={**places.coords, **coordinates})
    stacked.attrs["experiment"] = rows["experiment"].iloc[0]
    examples = {name: run[name] for run in runs for name in run.data_vars}
    for name, example in examples.items():
        if example.ndim == 0 and name in rows:
            values = rows[name].reindex(places.values.ravel()).to_numpy().reshape(places.shape)
        else:
            values = _lazy([run.get(name) for run in runs], places.values, example, coordinates)
        stacked[name] = ((*axes, *example.dims), values, example.attrs)
    stacked["run_id"] = (axes, np.array([*rows["run_id"], None], object)[places.values])
    for name in labels.columns.difference(list(stacked.variables)):
        stacked.coords[name] = _coordinate(labels, name, swept)
    return stacked


def _label(value: object) -> object:
    return value if pd.api.types.is_scalar(value) else str(value)


def _lazy(
    parts: list[xr.DataArray | None], places: NDArray, example: xr.DataArray, coordinates: dict
) -> Any:
    """One chunk per run. xarray's own outer join would cut each short series into many."""
    own = {name: coordinates[name] for name in example.dims if name in coordinates}
    shape = tuple(len(own[name]) if name in own else example.sizes[name] for name in example.dims)
    whole = (places >= 0).all() and all(part is not None and part.shape == shape for part in parts)
    dtype = example.dtype if whole else np.result_type(example.dtype, np.float32)

    def chunk(place: int) -> Any:
        if place < 0 or (part := parts[place]) is None:
            return dask.array.full(shape, np.nan, dtype=dtype, chunks="auto")
        if part.chunks:  # a large field keeps its own chunks
            return part.reindex(own).data.astype(dtype)
        read = partial(_padded, part, own, dtype)
        return dask.array.from_delayed(dask.delayed(read, pure=False)(), shape, dtype)

    return dask.array.stack([chunk(place) for place in places.flat]).reshape(places.shape + shape)


def _padded(part: xr.DataArray, coordinates: dict, dtype: np.dtype) -> NDArray:
    return part.compute().reindex(coordinates).to_numpy().astype(dtype)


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
