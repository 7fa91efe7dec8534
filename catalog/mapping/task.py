"""What a worker does: open a run, call the function, and check and save what it returns."""

import contextlib
import io
import marshal
import math
import sys
import time
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xarray as xr

from tgpe.catalog.derived.joining import Additions
from tgpe.catalog.derived.values import arrays_path
from tgpe.catalog.errors import CatalogError, OutageError, UnstorableError
from tgpe.catalog.format import is_catalog
from tgpe.catalog.kinds import Declaration
from tgpe.catalog.query.contents import whole_run
from tgpe.catalog.run_store.archives import write_archive
from tgpe.catalog.run_store.extras import escaped_names, without_non_finite
from tgpe.catalog.run_store.netcdf import RunDataset
from tgpe.catalog.run_store.reading import SMALL_BYTES, Stored
from tgpe.catalog.run_store.rows import PROVENANCE, RESERVED, Row, require_storable
from tgpe.catalog.run_store.small_arrays import quick_members_of
from tgpe.catalog.storage.storage import Storage
from tgpe.common.user_code.tracebacks import described
from tgpe.common.wording import one_line


class Value(NamedTuple):
    """`arrays` are left with the catalog if they are saved. `names` are of all the results."""

    scalars: Row
    arrays: Stored | None
    names: list[str]


class Failure(NamedTuple):
    """Why the function gave no value for a run."""

    reason: str
    traceback: str | None = None


class Application(NamedTuple):
    """With a `key`, arrays are saved under it. `taken` names the results of other functions."""

    url: str
    function: bytes
    name: str
    key: str | None
    taken: Mapping[str, str]
    declarations: Sequence[Declaration]


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, types.CodeType):  # cloudpickle drops the file's name, which errors cite
            return marshal.loads, (marshal.dumps(obj),)
        return super().reducer_override(obj)


def pickled(function: Callable[..., Any], modules: Sequence[str]) -> bytes:
    """With the user's `modules` as code: a worker may lack them, or have imported older ones."""
    loaded = [sys.modules.get(name) for name in modules]
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in loaded:
            if isinstance(module, types.ModuleType) and module.__name__ not in already:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            _Pickler(written := io.BytesIO()).dump(function)
            return written.getvalue()
        except Exception as error:  # whatever the user's code refers to may object
            raise CatalogError(
                f"The function cannot be sent to the workers: {one_line(error)}. Let it use only "
                "its argument, modules and plain values."
            ) from None


def apply_to_runs(
    application: Application, runs: Mapping[str, Additions | None]
) -> tuple[list[Value | Failure], float]:
    """The outcome of each run, and the seconds that they took."""
    storage = Storage(application.url)
    if not is_catalog(storage):
        raise CatalogError(
            f"A worker cannot see the catalog {storage.url}. Put it where all workers can."
        )
    try:
        function = cloudpickle.loads(application.function)
    except Exception as error:
        raise CatalogError(
            f"A worker cannot load the function: {one_line(error)}. Install what it imports there."
        ) from None
    started = time.monotonic()
    outcomes = [_outcome(application, storage, function, *run) for run in runs.items()]
    return outcomes, time.monotonic() - started


def _outcome(
    application: Application,
    storage: Storage,
    function: Callable[[xr.Dataset], Any],
    run_id: str,
    additions: Additions | None,
) -> Value | Failure:
    try:
        run = whole_run(storage, run_id, application.declarations, additions, SMALL_BYTES)
        given = run.without_dask().dataset(RunDataset)
        result = _as_dataset(function(given), application.name, run).compute()
        if application.key:
            result = _fitted_into(run, result, application.taken)
        scalars = {str(k): x.to_numpy().item() for k, x in result.data_vars.items() if not x.ndim}
        arrays, names = result.drop_vars(scalars), list(map(str, result.data_vars))
        if not application.key:
            return Value(scalars, Stored.of(arrays), names)
        scalars = {name: _cell(name, value) for name, value in scalars.items()}
        members = quick_members_of(without_non_finite(arrays)[0]) if arrays.data_vars else {}
    except OutageError:
        raise
    except (CatalogError, UnstorableError) as error:
        return Failure(str(error))
    except BaseException as error:  # sys.exit too, which would take the worker with it
        return Failure(*described(error))
    if members and application.key:
        write_archive(storage, arrays_path(application.key, run_id), members.items())
    return Value(scalars, None, names)


def _as_dataset(result: Any, name: str, run: Stored) -> xr.Dataset:
    descriptions = [
        one.attrs["description"] for one in run.variables.values() if "description" in one.attrs
    ]
    if isinstance(result, xr.Dataset):
        parts: Mapping[Any, Any] = {key: result[key] for key in result.data_vars}
    else:
        parts = result if isinstance(result, Mapping) else {name: result}
    arrays = {str(key): _as_array(str(key), part) for key, part in parts.items()}
    dataset = xr.Dataset(arrays).drop_encoding()
    for variable in dataset.data_vars.variables.values():  # xarray carries it through any sum
        if variable.attrs.get("description") in descriptions:
            del variable.attrs["description"]
    return dataset


def _as_array(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    values = np.asarray(value) if not isinstance(value, list | tuple) else None
    if values is None or values.ndim or values.dtype.kind not in "biufcU":
        raise UnstorableError(
            f"The function gave {type(value).__name__} for {name}. Return a number, a DataArray "
            'such as xr.DataArray(values, {"r": r}), or a Dataset.'
        )
    return xr.DataArray(values)


def _cell(name: str, value: Any) -> Any:
    """NaN is an empty cell."""
    if isinstance(value, float) and math.isnan(value):
        return None
    require_storable(f"The result {name}", value)
    return value


def _fitted_into(run: Stored, result: xr.Dataset, taken: Mapping[str, str]) -> xr.Dataset:
    """The result as it can stand among the run's own variables."""
    sizes = {dim: n for x in run.variables.values() for dim, n in x.sizes.items()}
    for name in escaped_names(result.variables):
        raise UnstorableError(f"The result {name} has a slash in its name: rename it.")
    for name in map(str, (*result.data_vars, *(set(result.dims) - sizes.keys()))):
        if name in taken or name in (*run.variables, *run.attributes, *RESERVED, *PROVENANCE):
            owner = f"the function {taken[name]}" if name in taken else "the run itself"
            raise UnstorableError(f"{name} is already a name used by {owner}: choose another.")
    for dim in (dim for dim in result.dims if dim in sizes):
        own = run.variables.get(str(dim))
        if own is not None and dim in result.coords and result[dim].isin(own).all():
            result = result.reindex({dim: own.to_numpy()})
        elif dim in result.coords or result.sizes[dim] != sizes[dim]:
            raise UnstorableError(
                f"The run already has a dimension {dim} with other values: give the result's "
                "another name."
            )
    return result
