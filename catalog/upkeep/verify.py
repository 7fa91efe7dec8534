"""Finding damage, and setting it aside."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from tgpe.catalog.bookkeeping.declarations import DECLARATION_NOTES
from tgpe.catalog.bookkeeping.detached import DETACHED_NOTES
from tgpe.catalog.bookkeeping.failures import FAILURE_NOTES
from tgpe.catalog.bookkeeping.inputs import whole_input
from tgpe.catalog.bookkeeping.plans import read_plan
from tgpe.catalog.bookkeeping.running import RUNNING_NOTES
from tgpe.catalog.bookkeeping.sources import SOURCE_NOTES
from tgpe.catalog.derived.values import DERIVED_NOTES, read_fragment
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import listed_ids, rebuild_index
from tgpe.catalog.run_store.archives import archive_damage
from tgpe.catalog.run_store.stores import Damage, run_damage, store_path
from tgpe.catalog.storage import own_files
from tgpe.catalog.storage.own_files import Kind, id_in
from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.upkeep.leftovers import is_draft

# Each returns None for a file that is damaged.
_READERS: dict[Kind, Callable[[Storage, str], object]] = {
    own_files.PLANS: read_plan,
    own_files.INPUTS: whole_input,
    own_files.SOURCES: SOURCE_NOTES.read,
    own_files.DERIVED: lambda storage, path: (
        DERIVED_NOTES.read if path.endswith(".json") else read_fragment
    )(storage, path),
    **{n.kind: n.read for n in (DECLARATION_NOTES, DETACHED_NOTES, FAILURE_NOTES, RUNNING_NOTES)},
}


@dataclass
class Findings:
    damage: list[Damage] = field(default_factory=list)
    closed: list[Damage] = field(default_factory=list)  # not ours to read, and perhaps whole
    foreign: list[str] = field(default_factory=list)

    def check(self, storage: Storage, kind: Kind, path: str) -> bool:
        """Whether one of our files is whole. Checkpoints and the cache look after themselves."""
        found: list[Damage] = []
        try:
            if kind is own_files.RUNS:
                found = run_damage(storage, id_in(path))
            elif kind is own_files.DERIVED_ARRAYS:
                if problem := archive_damage(storage, path):
                    found = [Damage(path, problem)]
            elif kind in _READERS and _READERS[kind](storage, path) is None:
                storage.open(path).close()
                found = [Damage(path, "truncated or unreadable")]
        except PermissionError as error:
            self.closed.append(Damage(path, f"cannot be read: {error.strerror}"))
            return False
        except FileNotFoundError:  # a note that has just been withdrawn
            return False
        self.damage += found
        return not found

    def own_paths(self, storage: Storage, kind: Kind) -> list[str]:
        listing = storage.listing(kind.folder)
        self.closed += [Damage(f, f"cannot be listed: {x}") for f, x in listing.unlisted.items()]
        self.foreign += [path for path in listing.paths if not (kind.has(path) or is_draft(path))]
        return sorted(filter(kind.has, listing.paths))


def examine(storage: Storage) -> Findings:
    """Reads every stored byte."""
    findings = Findings()
    with warnings.catch_warnings(action="ignore"):  # the findings say it all
        listed, unreadable = listed_ids(storage)
    findings.damage += [Damage(path, "unreadable") for path in unreadable]
    for kind in own_files.KINDS:
        for path in findings.own_paths(storage, kind):
            findings.check(storage, kind, path)
            if kind is own_files.RUNS:
                listed.discard(id_in(path))
    closed = tuple(f"{folder}/" for folder, _ in findings.closed)
    gone = filter(own_files.RUNS.has, sorted(store_path(str(run_id)) for run_id in listed))
    findings.damage += [Damage(path, "missing") for path in gone if not path.startswith(closed)]
    return findings


def set_aside(storage: Storage, damage: Iterable[Damage]) -> None:
    """Move the files to damaged/, and take their runs out of the index. They count as missing."""
    for path, _ in damage:
        if storage.exists(path):
            storage.move(path, f"damaged/{path}")
    rebuild_index(storage)
    create_catalog(storage)
