"""Many runs as one xarray Dataset."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.query.shared_axes import Bins, SharedAxis, holds_counts, shared_axis
from tgpe.catalog.query.stacked_array import StackedArray, blank, with_room_for_gaps
from tgpe.catalog.query.sweep import Sweep
from tgpe.catalog.run_store.reading import SMALL_BYTES, Stored

_MOST_CELLS_AT_ONCE = 100_000  # of a column; on a larger grid it is lazy too


def stacked(
    sweep: Sweep, runs: Sequence[Stored], columns: Mapping[str, pd.Series] | None = None
) -> xr.Dataset:
    """The runs' variables, and `columns` with a cell for each run. Gaps are NaN or None."""
    columns = columns or {}
    coordinates: dict[str, Any] = {name: (name, labels) for name, labels in sweep.axes.items()}
    having: dict[str, list[Stored]] = defaultdict(list)
    names: dict[str, None] = {}
    for run in runs:
        for dim in dict.fromkeys(str(dim) for one in run.variables.values() for dim in one.dims):
            having[dim].append(run)
        names |= dict.fromkeys(run.variables)
    for name in having.keys() & sweep.axes.keys():
        raise CatalogError(f"{name} is both a parameter and a dimension of results: rename one.")
    axes = {name: shared_axis(name, some) for name, some in having.items()}
    for name, axis in axes.items():
        if (own := having[name][0].variables.get(name)) is not None:
            coordinates[name] = (name, axis.labels, own.attrs | _methods([axis]))
    variables = {name: _column(sweep, cells.to_numpy()) for name, cells in columns.items()}
    for name in (name for name in names if name not in (*axes, *variables, *sweep.axes)):
        variables[name] = _variable(name, sweep, runs, axes)
    for name, (values, dims) in sweep.followers.items():
        if name not in variables and name not in axes:
            coordinates[name] = _column(sweep, values, dims)
    return xr.Dataset(variables, coordinates)


def _methods(axes: Sequence[SharedAxis]) -> dict[str, str]:
    methods = [axis.method for axis in axes if axis.method]
    return {"resampled": " ".join(methods)} if methods else {}


def _column(sweep: Sweep, values: NDArray, dims: Sequence[str] | None = None) -> xr.Variable:
    """A value for each run, on all axes or on the `dims` that fix it."""
    dims = list(sweep.axes) if dims is None else dims
    if not dims:
        return xr.Variable((), values[0])
    along = [list(sweep.axes).index(name) for name in dims]
    places, shape = sweep.places[:, along], [sweep.shape[place] for place in along]
    if values.dtype == object and pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        values = pd.array(values, "boolean").to_numpy(float, na_value=np.nan)
    cells = int(np.prod(shape))
    is_whole = cells <= len(places) and len(np.unique(places, axis=0)) == cells
    dtype = values.dtype if is_whole else with_room_for_gaps(values.dtype)
    if cells > max(_MOST_CELLS_AT_ONCE, 10 * len(places)):
        array = StackedArray(places, shape, dtype, lambda number, _: values[number])
        return xr.Variable(dims, array.lazy(reads_files=False))
    grid = blank(tuple(shape), dtype)
    grid[tuple(places.T)] = values
    return xr.Variable(dims, grid)


def _variable(
    name: str, sweep: Sweep, runs: Sequence[Stored], axes: Mapping[str, SharedAxis]
) -> xr.Variable:
    numbers = [number for number, run in enumerate(runs) if name in run.variables]
    own = [runs[number].variables[name] for number in numbers]
    dims = own[0].dims
    for other in {variable.dims for variable in own} - {dims}:
        raise CatalogError(
            f"{name} lies over {dims} in some runs and over {other} in others: search for one kind."
        )
    shared = [axes[str(dim)] for dim in dims]
    shape = tuple(len(axis.labels) for axis in shared)
    dtype = np.result_type(*{variable.dtype for variable in own})
    is_resampled = any(axis.method for axis in shared)
    if len(own) < sweep.cells or is_resampled or any(x.shape != shape for x in own):
        dtype = with_room_for_gaps(dtype)
    parts = [_Part.of(runs[number], name) for number in numbers]
    array = StackedArray(
        sweep.places[numbers],
        (*sweep.shape, *shape),
        dtype,
        lambda number, key: parts[number].read(shared, key, dtype),
    )
    data = array.lazy(reads_files=bool(dims))
    return xr.Variable((*sweep.axes, *dims), data, own[0].attrs | _methods(shared))


@dataclass(frozen=True)
class _Part:
    """One variable of one run, with no more of the run than it needs: it may go to a worker."""

    variable: xr.Variable
    labels: list[NDArray]
    row: dict[str, Any]
    histogram: xr.Variable  # whose errors it has, or else itself

    @classmethod
    def of(cls, run: Stored, name: str) -> "_Part":
        variable = run.variables[name]
        labels = [
            run.variables[str(dim)].values if dim in run.variables else np.arange(size)
            for dim, size in zip(variable.dims, variable.shape, strict=True)
        ]
        row = {"snapshot_times": run.attributes.get("snapshot_times")}
        return cls(variable, labels, row, run.variables.get(name.removesuffix("_error"), variable))

    def read(self, axes: Sequence[SharedAxis], key: tuple[slice, ...], dtype: np.dtype) -> NDArray:
        variable = self.variable
        blends = [axis.blends(variable.dtype, variable.ndim) for axis in axes]
        picks = [
            np.arange(len(own)) if is_blended else axis.picks(own, self.row)[part]
            for axis, own, part, is_blended in zip(axes, self.labels, key, blends, strict=True)
        ]
        values = blank(tuple(map(len, picks)), dtype)
        if all((some >= 0).any() for some in picks):
            found = _picked(variable, [some[some >= 0] for some in picks])
            values[np.ix_(*(some >= 0 for some in picks))] = found
        for place in np.flatnonzero(blends).tolist():
            axis, own = axes[place], self.labels[place]
            if not len(own):
                return blank((), dtype)
            is_counts = isinstance(axis, Bins) and holds_counts(
                np.moveaxis(self.histogram.values, place, -1), own
            )
            blended = axis.blended(np.moveaxis(values, place, -1), own, is_counts)
            values = np.moveaxis(blended[..., key[place]], -1, place)
        return values


def _picked(variable: xr.Variable, picks: Sequence[NDArray]) -> NDArray:
    """It reads only the box around the picks, and leaves no copy with the variable."""
    if variable.nbytes <= SMALL_BYTES and variable.chunks is None:
        return variable.values[np.ix_(*picks)]
    box = tuple(slice(some.min(), some.max() + 1) for some in picks)
    part = variable[box].compute(scheduler="synchronous")
    return part.values[np.ix_(*(some - some.min() for some in picks))]
