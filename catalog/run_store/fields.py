"""Large fields, each in a store of its own that is written and read a slab at a time.

A store is named by its run and its checksum. So a run that is executed twice, even on CPUs that
round differently, never overwrites a field that the published run lists.
"""

import hashlib
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.archives import (
    SUFFIX,
    Members,
    archive_damage,
    write_archive,
)
from tgpe.catalog.run_store.metadata import NUMBER_BYTES, nodes_of
from tgpe.catalog.run_store.rows import CUBE
from tgpe.catalog.run_store.small_arrays import (
    array_node,
    chunk_name,
    quick_members_of,
    with_arrays,
)
from tgpe.catalog.storage.own_files import FIELDS
from tgpe.catalog.storage.storage import Storage
from tgpe.common.limits import MOST_RUN_BYTES

if TYPE_CHECKING:
    import xarray as xr

AXES = ("x", "y", "z")
SNAPSHOTS, SNAPSHOT_TIME = "snapshots", "snapshot_time"
_SLAB_BYTES = 2**24
_MOST_SLABS = 2**16  # the points along the longest axis of any grid


class FieldStore(TypedDict):
    """A run's entry for one of its fields. `sha256` is that of the values, in C order."""

    variable: str
    time: float | None
    path: str
    sha256: str
    dtype: str
    size: int  # along x
    planes: int  # in each chunk
    shape: NotRequired[list[int]]  # unless it is a cube
    units: NotRequired[str]


def shape_of(entry: FieldStore) -> tuple[int, ...]:
    return tuple(entry.get("shape") or [entry["size"]] * 3)


def spans(shape: Sequence[int], aspects: Sequence[float]) -> bool:
    """Whether a grid of that shape has one spacing along all the sides of such a box."""
    if len(shape) != len(aspects) or not all(shape):
        return False
    return bool(np.allclose(np.divide(shape, aspects), shape[0] / aspects[0], 1e-9, 0))


def positions(
    shape: Sequence[int], aspects: Sequence[float], side: float | None = None
) -> dict[str, NDArray]:
    """From 0 on, with 2π for an aspect of 1. Given a `side` for that, around 0."""
    sides = zip(AXES, aspects, shape, strict=False)
    if side:
        return {axis: (np.arange(n) - n // 2) * (side * aspect / n) for axis, aspect, n in sides}
    return {axis: np.linspace(0, 2 * np.pi * one, n, endpoint=False) for axis, one, n in sides}


def write_field(
    storage: Storage,
    run_id: str,
    variable: str,
    field: NDArray,
    aspects: Sequence[float] = CUBE,
    time: float | None = None,
    *,
    side: float | None = None,
    units: str | None = None,
) -> FieldStore:
    size, dtype = len(field), field.dtype.newbyteorder("<")
    most = min(size, max(1, _SLAB_BYTES // field[0].nbytes))
    planes = max(count for count in range(1, most + 1) if size % count == 0)

    def slabs() -> Iterator[memoryview]:
        for start in range(0, size, planes):
            yield (
                np.ascontiguousarray(field[start : start + planes], dtype).view("u1").data.cast("B")
            )

    checksum = hashlib.sha256()
    for slab in slabs():
        checksum.update(slab)
    path = f"{_folder(run_id)}/{variable}-{checksum.hexdigest()[:16]}{SUFFIX}"
    if planes == size or not storage.exists(path):  # a small one takes a bucket one request
        metadata = _outline(variable, dtype, field.shape, planes, tuple(aspects), side)
        chunks = ((chunk_name(variable, field.ndim, n), slab) for n, slab in enumerate(slabs()))
        write_archive(storage, path, itertools.chain(metadata.items(), chunks))
    entry = FieldStore(
        variable=variable,
        time=time,
        path=path,
        sha256=checksum.hexdigest(),
        dtype=dtype.name,
        size=size,
        planes=planes,
    )
    if units:
        entry["units"] = units
    return entry if field.shape == (size,) * 3 else entry | {"shape": list(field.shape)}


@lru_cache(maxsize=8)
def _outline(
    variable: str,
    dtype: np.dtype,
    shape: tuple[int, ...],
    planes: int,
    aspects: tuple[float, ...],
    side: float | None,
) -> dict[str, bytes]:
    """A field's store without its chunks. Noise does not compress, so these are just its bytes."""
    import xarray as xr

    members = quick_members_of(xr.Dataset(coords=positions(shape, aspects, side)))
    node = array_node(dtype, AXES[: len(shape)], shape, (planes, *shape[1:]), {})
    return with_arrays(members, {variable: node})


def copy_field(storage: Storage, entry: FieldStore, run_id: str) -> FieldStore:
    """For another run, which must not lose it when the first is removed."""
    path = f"{_folder(run_id)}/{entry['path'].rpartition('/')[2]}"
    storage.copy_from(storage, entry["path"], path)
    return entry | {"path": path}


def are_stored(storage: Storage, run_id: str, entries: Sequence[FieldStore]) -> bool:
    return {entry["path"] for entry in entries} <= {*storage.listing(_folder(run_id)).paths}


def field_paths(storage: Storage, run_id: str) -> list[str]:
    """All that attempts at this run have written, listed or not."""
    return storage.paths(FIELDS, within=_folder(run_id))


def _folder(run_id: str) -> str:
    return f"fields/{run_id[:2]}/{run_id}"


def belongs_to(run_id: str, entry: Any) -> bool:
    """Whether a store's entry is whole and plausible, and names one of that run's own files."""
    if not isinstance(entry, dict) or not entry.keys() >= FieldStore.__required_keys__:
        return False
    is_own = FIELDS.has(path := str(entry["path"])) and path.startswith(f"{_folder(run_id)}/")
    return is_own and _is_plausible(entry)


def _is_plausible(entry: Any) -> bool:
    """Dask makes a task for each declared slab. What the store holds shows when one is read."""
    shape, planes = shape_of(entry), entry["planes"]
    return (
        entry["dtype"] in NUMBER_BYTES
        and len(shape) <= len(AXES)
        and all(type(length) is int and length > 0 for length in (*shape, planes))
        and shape[0] % planes == 0
        and shape[0] // planes <= _MOST_SLABS
        and math.prod(shape) * NUMBER_BYTES[entry["dtype"]] <= MOST_RUN_BYTES
    )


def field_damage(storage: Storage, entry: FieldStore) -> str | None:
    if problem := archive_damage(storage, entry["path"]):
        return problem
    members, checksum = Members(storage, entry["path"]), hashlib.sha256()
    with members.held_open():
        node = nodes_of(members.root()).get(entry["variable"], {})
        if (node.get("shape"), node.get("data_type")) != (list(shape_of(entry)), entry["dtype"]):
            return "it is not the field that its run declares"
        for name in sorted(
            (n for n in members if n.startswith(f"{entry['variable']}/c/")), key=_place
        ):
            checksum.update(members.read(name))
    return None if checksum.hexdigest() == entry["sha256"] else "wrong checksum"


def _place(chunk: str) -> int:
    return int(chunk.rpartition("/c/")[2].partition("/")[0])


def field_variables(storage: Storage, entries: Sequence[FieldStore]) -> dict[str, "xr.Variable"]:
    """A run's fields as Dask arrays."""
    import xarray as xr

    final = [entry for entry in entries if entry["time"] is None]
    axes = AXES[: len(shape_of(entries[0]))] if entries else ()
    variables = {entry["variable"]: xr.Variable(axes, _lazy(storage, entry)) for entry in final}
    if snapshots := [_lazy(storage, entry) for entry in entries if entry["time"] is not None]:
        variables[SNAPSHOTS] = xr.Variable((SNAPSHOT_TIME, *axes), np.stack(snapshots))
    for entry in (entry for entry in entries if "units" in entry):
        variables[entry["variable"]].attrs["units"] = entry["units"]
    return variables


def _lazy(storage: Storage, entry: FieldStore) -> Any:
    import dask.array

    (size, *others), planes = shape_of(entry), entry["planes"]
    return dask.array.map_blocks(
        partial(_read_slab, storage.url, entry),
        chunks=((planes,) * (size // planes), *((n,) for n in others)),
        meta=np.empty((0,) * (1 + len(others)), entry["dtype"]),
        dtype=entry["dtype"],
    )


def _read_slab(url: str, entry: FieldStore, block_id: Any = None) -> NDArray:
    name = chunk_name(entry["variable"], len(block_id), block_id[0])
    with (members := Members(Storage(url), entry["path"])).held_open():
        members.root()  # it refuses a store whose bytes mean something else
        values = np.frombuffer(members.read(name), np.dtype(entry["dtype"]).newbyteorder("<"))
        return values.reshape(entry["planes"], *shape_of(entry)[1:]).astype(entry["dtype"])
