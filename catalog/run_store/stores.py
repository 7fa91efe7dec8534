"""One run as one zipped zarr store, which lists the stores of its large fields."""

import json
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from tgpe.catalog.errors import CatalogError, OutageError, UnstorableError
from tgpe.catalog.run_store import fields
from tgpe.catalog.run_store.archives import (
    SUFFIX,
    Members,
    archive_damage,
    members_of,
    write_archive,
)
from tgpe.catalog.run_store.extras import (
    Extras,
    escaped_names,
    plain_attributes,
    without_non_finite,
)
from tgpe.catalog.run_store.fields import FieldStore
from tgpe.catalog.run_store.rows import CUBE, EXTRAS, FIELD_LIST, Row, is_row, side_of
from tgpe.catalog.run_store.small_arrays import quick_members_of
from tgpe.catalog.storage.own_files import RUNS
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import one_line

if TYPE_CHECKING:
    import xarray as xr

_LARGE_FIELD_BYTES = 64e6


class Damage(NamedTuple):
    path: str
    problem: str


class Attributes(NamedTuple):
    row: Row
    fields: list[FieldStore]
    extras: Extras


def store_path(run_id: str) -> str:
    return f"runs/{run_id[:2]}/{run_id}{SUFFIX}"


def stored_ids(storage: Storage, *, strict: bool = False) -> list[str]:
    return [path[len("runs/ab/") : -len(SUFFIX)] for path in storage.paths(RUNS, strict=strict)]


def publish(
    storage: Storage,
    dataset: "xr.Dataset",
    row: Row,
    snapshots: Sequence[FieldStore] = (),
    aspects: Sequence[float] = CUBE,
) -> None:
    """Store the dataset with the row as its attributes, from which the index can be rebuilt.

    `aspects` are the sides of the run's box over 2π.
    """
    json.dumps(row, allow_nan=False)  # zarr would write NaN as invalid JSON
    dataset, not_finite = without_non_finite(dataset)
    extras = Extras(
        plain_attributes(dataset.attrs)[0], escaped_names(dataset.variables), not_finite
    )
    dataset = dataset.rename(extras.escaped)
    large = {
        str(name): variable.to_numpy()
        for name, variable in dataset.data_vars.items()
        if variable.dims == fields.AXES[: len(aspects)]
        and fields.spans(variable.shape, aspects)
        and variable.nbytes > _LARGE_FIELD_BYTES
    }
    write = partial(fields.write_field, storage, row["run_id"], side=side_of(row))
    entries = [
        write(name, field, aspects, units=dataset[name].attrs["units"] if side_of(row) else None)
        for name, field in large.items()
    ]
    entries += snapshots
    dataset = dataset.drop_vars(large)
    dataset.attrs = row | extras.stored() | ({FIELD_LIST: entries} if entries else {})
    write_archive(storage, store_path(row["run_id"]), _members(dataset, extras).items())


def _members(dataset: "xr.Dataset", extras: Extras) -> dict[str, bytes]:
    """zarr and xarray raise many kinds of error, and few of them name the variable."""
    import xarray as xr

    try:
        return quick_members_of(dataset)
    except Exception:
        for name, variable in dataset.variables.items():
            try:
                members_of(xr.Dataset({name: variable}))
            except Exception as error:
                raise UnstorableError(
                    f"Its result {extras.own_names.get(str(name), name)} cannot be stored: "
                    f"{one_line(error)[:200]}. Make it an array of numbers or of text."
                ) from None
        raise


def stored_attributes(storage: Storage, run_id: str) -> Attributes:
    members = Members(storage, store_path(run_id))
    return attributes_in(members, members.root(), run_id)


def attributes_in(members: Members, root: dict[str, Any], run_id: str) -> Attributes:
    """A catalog may come from anyone, so nothing in it is taken on trust."""
    with members.checked():
        row = root["attributes"]
        extras = Extras.read(row.pop(EXTRAS, None))
        # 0.1.0 let a result have this name.
        entries = row.pop(FIELD_LIST) if isinstance(row.get(FIELD_LIST), list) else []
        if row.get("run_id") != run_id or not is_row(row):
            raise ValueError("it holds another run")
        if not all(fields.belongs_to(run_id, entry) for entry in entries):
            raise ValueError("it lists a field that is not its own, or cannot exist")
    return Attributes(row, entries, extras)


def read_row(storage: Storage, run_id: str) -> Row | None:
    """The stored run's row, or None if there is no readable store."""
    try:
        return stored_attributes(storage, run_id).row
    except OutageError:
        raise
    except CatalogError:
        return None


def listed_fields(storage: Storage, run_id: str) -> list[FieldStore]:
    return stored_attributes(storage, run_id).fields


def run_damage(storage: Storage, run_id: str) -> list[Damage]:
    """What is wrong with the run's store and its fields. It reads every byte of them.

    A file that we may not read is no damage, and raises PermissionError.
    """
    path = store_path(run_id)
    if problem := archive_damage(storage, path):
        return [Damage(path, problem)]
    try:
        entries = listed_fields(storage, run_id)
    except OutageError:
        raise
    except CatalogError as error:
        return [Damage(path, one_line(error.__context__))]
    found = {entry["path"]: fields.field_damage(storage, entry) for entry in entries}
    damage = [Damage(field, problem) for field, problem in found.items() if problem]
    return damage and [*damage, Damage(path, "a field of it is damaged or missing")]
