"""Copying one catalog into another."""

from tgpe.catalog.bookkeeping.checkpoints import is_whole_checkpoint, last_checkpoint_path
from tgpe.catalog.bookkeeping.failures import clear_failures
from tgpe.catalog.derived.copying import copy_derived
from tgpe.catalog.format import ANY_BOX, create_catalog, format_of, raise_format
from tgpe.catalog.index.fragments import read_index
from tgpe.catalog.run_store.rows import CUBE, aspects_of, side_of
from tgpe.catalog.run_store.stores import Damage, store_path, stored_attributes, stored_ids
from tgpe.catalog.storage.own_files import DECLARATIONS, INPUTS, PLANS, RUNS, SOURCES, Kind, id_in
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.verify import Findings, set_aside


def merge(source: Storage, target: Storage) -> tuple[int, list[Damage]]:
    """Copy what the target lacks or has damaged. Returns how many runs, and what was left out."""
    create_catalog(target)
    theirs = Findings()
    for kind in (PLANS, INPUTS, DECLARATIONS, SOURCES):
        for path in _wanted(source, target, kind, theirs):
            target.copy_from(source, path)
    run_ids = []
    for path in _wanted(source, target, RUNS, theirs):
        copy_run(source, target, id_in(path))
        run_ids.append(id_in(path))
    read_index(target, repair=True)
    clear_failures(target, run_ids)
    left_out = copy_derived(source, target, set(stored_ids(target)))
    return len(run_ids), theirs.damage + theirs.closed + left_out


def copy_run(source: Storage, target: Storage, run_id: str) -> None:
    """Its own store comes last, so that it appears whole."""
    row, fields, _ = stored_attributes(source, run_id)
    if (aspects_of(row) != CUBE or side_of(row)) and format_of(source) == ANY_BOX:
        raise_format(target, ANY_BOX)
    for entry in fields:
        target.copy_from(source, entry["path"])
    # Nothing is copied unchecked: in a received catalog, a file may be a link to any other.
    if is_whole_checkpoint(source, checkpoint := last_checkpoint_path(run_id)):
        target.copy_from(source, checkpoint)
    target.copy_from(source, store_path(run_id))


def _wanted(source: Storage, target: Storage, kind: Kind, theirs: Findings) -> list[str]:
    """The whole files that the target needs. Its own damaged copies of them are set aside."""
    held, wanted, replaced = set(target.paths(kind, strict=True)), [], []
    for path in theirs.own_paths(source, kind):
        ours = Findings()
        if path in held:
            ours.check(target, kind, path)
        if (path not in held or ours.damage) and theirs.check(source, kind, path):
            wanted.append(path)
            replaced += ours.damage
    if replaced:
        set_aside(target, replaced)
    return wanted
