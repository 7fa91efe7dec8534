"""Deleting what kills and upgrades leave behind, and no run will use."""

import contextlib
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from importlib import metadata

from tgpe.catalog.bookkeeping.checkpoints import Maker, read_label, state_paths
from tgpe.catalog.bookkeeping.declarations import read_declarations
from tgpe.catalog.bookkeeping.running import read_running
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store.stores import store_path, stored_ids
from tgpe.catalog.storage.own_files import CHECKPOINTS, KINDS, LAST_CHECKPOINTS, RUNNING, id_in
from tgpe.catalog.storage.storage import Storage
from tgpe.common.files import DRAFT_NAME

_SECONDS_UNTIL_ABANDONED = 3600  # a draft that is being written changes far more often


def is_draft(path: str) -> bool:
    return ".draft" in path and bool(DRAFT_NAME.fullmatch(path.rpartition("/")[2]))


def remove_leftovers(storage: Storage, wanted: Collection[str] = ()) -> int:
    """Returns how many files went. The checkpoints of the `wanted` runs stay."""
    removed = 0
    spent = [*_spent_checkpoints(storage, wanted), *_ownerless_checkpoints(storage, wanted)]
    for path in [*_abandoned_files(storage), *spent]:
        with contextlib.suppress(CatalogError):  # such as another user's, which harms no one
            storage.remove(path)
            removed += 1
    return removed


def _is_old(storage: Storage, path: str) -> bool:
    try:
        return time.time() - storage.modified_at(path) > _SECONDS_UNTIL_ABANDONED
    except OSError:
        return False


def _abandoned_files(storage: Storage) -> Iterator[str]:
    # An upload leaves no draft, so a bucket need not be listed.
    folders = [kind.folder for kind in KINDS] if storage.is_folder else []
    drafts = [
        path for folder in folders for path in storage.listing(folder).paths if is_draft(path)
    ]
    return (path for path in (*drafts, *storage.paths(RUNNING)) if _is_old(storage, path))


def _spent_checkpoints(storage: Storage, wanted: Collection[str]) -> Iterator[str]:
    by_run = defaultdict(list)
    for path in storage.paths(CHECKPOINTS):
        by_run[id_in(path)].append(path)
    if not by_run:
        return
    declared = sorted(read_declarations(storage), key=lambda one: one.version)
    newest = {one.experiment: one.version for one in declared}

    def is_current(maker: Maker) -> bool:
        is_released = _numbers(maker.release) >= _numbers(metadata.version("tgpe"))
        return is_released and maker.version >= newest.get(maker.experiment, maker.version)

    for run_id in by_run.keys() - read_running(storage):
        paths = by_run[run_id]
        if storage.exists(store_path(run_id)):
            yield from paths
        elif run_id not in wanted:
            states = [path for path in state_paths(run_id) if path in paths]
            makers = [label.maker for path in states if (label := read_label(storage, path))]
            # A part with no state may be the start of a run's first checkpoint.
            if not any(map(is_current, makers)):
                yield from (path for path in paths if states or _is_old(storage, path))


def _ownerless_checkpoints(storage: Storage, wanted: Collection[str]) -> Iterator[str]:
    """A run keeps its last checkpoint just before it is stored, and may be killed in between."""
    paths = storage.paths(LAST_CHECKPOINTS)
    owners = {*stored_ids(storage), *wanted} if paths else set()
    return (path for path in paths if id_in(path) not in owners and _is_old(storage, path))


def _numbers(release: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", release)]
