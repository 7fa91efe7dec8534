"""Checking, joining and pruning catalogs."""

from collections.abc import Iterable
from typing import NamedTuple

from tgpe.catalog import index, records
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.inputs import input_path, read_input
from tgpe.catalog.layout import create_catalog
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import read_row, store_damage, store_path, stored_ids


class Damage(NamedTuple):
    path: str
    problem: str


def find_damage(storage: Storage) -> list[Damage]:
    """Reads every stored byte."""
    stored = stored_ids(storage)
    found = [Damage(store_path(r), why) for r in stored if (why := store_damage(storage, r))]
    listed, unreadable = index.listed_ids(storage)
    found += [Damage(store_path(run_id), "missing") for run_id in sorted(listed - set(stored))]
    unreadable += records.unreadable_plans(storage)
    found += [Damage(path, "unreadable") for path in unreadable]
    for name in storage.names("inputs", ".npy"):
        try:
            read_input(storage, name.removesuffix(".npy"))
        except CatalogError:
            found.append(Damage(input_path(name.removesuffix(".npy")), "wrong checksum"))
    return found


def set_aside(storage: Storage, damage: Iterable[Damage]) -> None:
    """Move the damaged files to damaged/, and rebuild the index. Their runs count as missing."""
    for path, _ in damage:
        if storage.exists(path):
            storage.write(f"damaged/{path}", storage.read(path))
            storage.remove(path)
    create_catalog(storage)
    index.read_index(storage, repair=True)


def merge(source: Storage, target: Storage) -> tuple[int, list[Damage]]:
    """Copy what the target lacks. Returns the number of new runs, and the damaged ones left out."""
    create_catalog(target)
    for folder, suffix in (("studies", ".parquet"), ("inputs", ".npy")):
        for name in set(source.names(folder, suffix)) - set(target.names(folder, suffix)):
            target.write(f"{folder}/{name}", source.read(f"{folder}/{name}"))
    rows, damage = [], []
    for run_id in sorted(set(stored_ids(source)) - set(stored_ids(target))):
        if problem := store_damage(source, run_id):
            damage.append(Damage(store_path(run_id), problem))
        elif row := read_row(source, run_id):
            target.write(store_path(run_id), source.read(store_path(run_id)))
            rows.append(row)
    index.append_rows(target, rows)
    index.read_index(target, repair=True)
    records.clear_failures(target, [row["run_id"] for row in rows])
    return len(rows), damage


def remove_runs(storage: Storage, run_ids: Iterable[str]) -> None:
    for run_id in run_ids:
        storage.remove(store_path(run_id))
    index.read_index(storage, repair=True)
