"""One run as one zipped zarr store, which lists the stores of its large fields."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.run_store import fields
from tgpe.catalog.run_store.archives import SUFFIX, Members, archive_damage, write_archive
from tgpe.catalog.run_store.fields import FieldStore
from tgpe.catalog.run_store.small_arrays import quick_members_of
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]
_FIELD_LIST = "field_stores"
_LARGE_FIELD_BYTES = 64e6


class Damage(NamedTuple):
    path: str
    problem: str


def store_path(run_id: str) -> str:
    return f"runs/{run_id[:2]}/{run_id}{SUFFIX}"


def stored_ids(storage: Storage) -> list[str]:
    return [name.removesuffix(SUFFIX) for name in storage.names("runs", SUFFIX)]


def publish(
    storage: Storage, dataset: "xr.Dataset", row: Row, snapshots: Sequence[FieldStore] = ()
) -> None:
    """Store the dataset with the row as its attributes, from which the index can be rebuilt."""
    json.dumps(row, allow_nan=False)  # zarr would write NaN as invalid JSON
    large = {
        str(name): variable.to_numpy()
        for name, variable in dataset.data_vars.items()
        if variable.dims == fields.AXES
        and len(set(variable.shape)) == 1
        and variable.nbytes > _LARGE_FIELD_BYTES
    }
    entries = [fields.write_field(storage, row["run_id"], *item) for item in large.items()]
    entries += snapshots
    dataset = dataset.drop_vars(large)
    dataset.attrs = row | ({_FIELD_LIST: entries} if entries else {})
    write_archive(storage, store_path(row["run_id"]), quick_members_of(dataset).items())


def _attributes(storage: Storage, run_id: str) -> Row:
    try:
        attributes = Members(storage, store_path(run_id)).attributes()
    except OutageError:
        raise
    except CatalogError:
        return {}
    return attributes if attributes.get("run_id") == run_id else {}


def read_row(storage: Storage, run_id: str) -> Row | None:
    """The stored run's row, or None if there is no readable store."""
    attributes = _attributes(storage, run_id)
    return {name: value for name, value in attributes.items() if name != _FIELD_LIST} or None


def listed_fields(storage: Storage, run_id: str) -> list[FieldStore]:
    return _attributes(storage, run_id).get(_FIELD_LIST, [])


def run_damage(storage: Storage, run_id: str) -> list[Damage]:
    """What is wrong with the run's store and its fields. It reads every byte of them."""
    path = store_path(run_id)
    if problem := archive_damage(storage, path):
        return [Damage(path, problem)]
    if not (attributes := _attributes(storage, run_id)):
        return [Damage(path, "it holds another run")]
    found = {
        entry["path"]: fields.field_damage(storage, entry)
        for entry in attributes.get(_FIELD_LIST, [])
    }
    damage = [Damage(field, problem) for field, problem in found.items() if problem]
    return damage and [*damage, Damage(path, "a field of it is damaged or missing")]


def open_store(storage: Storage, run_id: str, *, lazy: bool) -> "xr.Dataset":
    """Fields in stores of their own are always lazy."""
    import xarray as xr
    import zarr

    members: Any = Members(storage, store_path(run_id))
    store = zarr.storage.MemoryStore(members, read_only=True)
    with members.held_open():
        dataset = xr.open_zarr(store, chunks=None, zarr_format=3, consolidated=True)
        dataset = dataset if lazy else dataset.load()
    entries = dataset.attrs.pop(_FIELD_LIST, [])
    return fields.with_fields(dataset, storage, entries) if entries else dataset
