"""Checking, joining and pruning catalogs."""

from collections.abc import Iterable

from tgpe.catalog.bookkeeping import records
from tgpe.catalog.bookkeeping.inputs import input_path, read_input
from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index import fragments as index
from tgpe.catalog.run_store.fields import field_paths
from tgpe.catalog.run_store.stores import (
    Damage,
    listed_fields,
    read_row,
    run_damage,
    store_path,
    stored_ids,
)
from tgpe.catalog.storage.storage import Storage


def find_damage(storage: Storage) -> list[Damage]:
    """Reads every stored byte."""
    stored = stored_ids(storage)
    found = [damage for run_id in stored for damage in run_damage(storage, run_id)]
    listed, unreadable = index.listed_ids(storage)
    found += [Damage(store_path(run_id), "missing") for run_id in sorted(listed - set(stored))]
    unreadable += records.unreadable_plans(storage)
    found += [Damage(path, "unreadable") for path in unreadable]
    for name in storage.names("inputs", ".npy"):
        try:
            read_input(storage, name.removesuffix(".npy"))
        except OutageError:
            raise
        except CatalogError:
            found.append(Damage(input_path(name.removesuffix(".npy")), "wrong checksum"))
    return found


def set_aside(storage: Storage, damage: Iterable[Damage]) -> None:
    """Move the damaged files to damaged/, and rebuild the index. Their runs count as missing."""
    for path, _ in damage:
        if storage.exists(path):
            storage.copy_from(storage, path, f"damaged/{path}")
            storage.remove(path)
    create_catalog(storage)
    index.read_index(storage, repair=True)


def merge(source: Storage, target: Storage) -> tuple[int, list[Damage]]:
    """Copy what the target lacks. Returns the number of new runs, and the damaged ones left out."""
    create_catalog(target)
    for folder, suffix in (("studies", ".parquet"), ("inputs", ".npy")):
        for name in set(source.names(folder, suffix)) - set(target.names(folder, suffix)):
            target.copy_from(source, f"{folder}/{name}")
    rows, damage = [], []
    for run_id in sorted(set(stored_ids(source)) - set(stored_ids(target))):
        if found := run_damage(source, run_id):
            damage += found
        elif row := read_row(source, run_id):
            for entry in listed_fields(source, run_id):  # first, so that the run appears whole
                target.copy_from(source, entry["path"])
            target.copy_from(source, store_path(run_id))
            rows.append(row)
    index.append_rows(target, rows)
    index.read_index(target, repair=True)
    records.clear_failures(target, [row["run_id"] for row in rows])
    return len(rows), damage


def remove_runs(storage: Storage, run_ids: Iterable[str]) -> None:
    for run_id in run_ids:
        for path in (store_path(run_id), *field_paths(storage, run_id)):
            storage.remove(path)
    index.read_index(storage, repair=True)
