"""Deleting runs."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.bookkeeping.checkpoints import last_checkpoint_path
from tgpe.catalog.bookkeeping.plans import disown
from tgpe.catalog.derived.values import remove_runs
from tgpe.catalog.index.fragments import rebuild_index
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import Term
from tgpe.catalog.run_store.fields import field_paths
from tgpe.catalog.run_store.stores import store_path, stored_ids


@dataclass(frozen=True)
class Removal:
    """Where studies are named, a run that another study has asked for only leaves the named."""

    deleted: Selection
    spared: Selection
    named_studies: list[str]

    @classmethod
    def of(cls, chosen: Selection) -> "Removal":
        naming = [term for term in chosen.terms if term.key == "study" and term.relation == "="]
        named = [name for term in naming for name in chosen.studies_in(term)]
        others = tuple(name for name in chosen.contents.studies if named and name not in named)
        deleted, spared = (chosen.narrowed([Term("study", r, others)]) for r in ("!=", "="))
        return cls(deleted, spared, named)

    def other_owners(self, selection: Selection) -> dict[str, int]:
        """How many of these runs belong to each study that was not named."""
        others = [name for name in selection.contents.studies if name not in self.named_studies]
        counts = {name: len(selection.narrowed([Term("study", "=", (name,))])) for name in others}
        return {name: number for name, number in counts.items() if number}

    def children(self) -> Selection:
        """The stored runs that continue the deleted ones, and stay."""
        contents, gone = self.deleted.contents, pa.array(self.deleted.unsorted_ids, pa.string())
        found: list[str] = []
        for table in contents.index.values():
            if pa.field("parent_id", pa.string()) in table.schema:
                stays = pc.invert(pc.is_in(table["run_id"], gone))
                is_orphaned = pc.and_(pc.is_in(table["parent_id"], gone), stays)
                found += table["run_id"].filter(is_orphaned).to_pylist()
        return Selection.of_all(contents).narrowed([Term.equal("run_id", found)])

    def planned_children(self) -> int:
        """How many runs that are not stored yet would start from the deleted ones."""
        contents, gone = self.deleted.contents, set(self.deleted.unsorted_ids)
        links = (plan.links.parents for plan in {x.study: x for x in contents.plans}.values())
        waiting = {
            child for parents in links for child, parent in parents.items() if parent in gone
        }
        return len(waiting.difference(contents.run_ids))

    def carry_out(self) -> None:
        storage = self.deleted.contents.storage
        stored_ids(storage, strict=True)  # or some runs that match would stay in silence
        for run_id in self.deleted.unsorted_ids:
            for path in (store_path(run_id), last_checkpoint_path(run_id)):
                storage.remove(path)
            for path in field_paths(storage, run_id):
                storage.remove(path)
        remove_runs(storage, set(self.deleted.unsorted_ids))
        rebuild_index(storage)
        if len(self.spared):
            # A plan may name a run by the id of an earlier method version.
            lineages = Term.equal("lineage_id", self.spared.table["lineage_id"].to_pylist())
            any_version = Term("method_version", ">", ("-inf",))
            versions = Selection.of_all(self.spared.contents).narrowed([lineages, any_version])
            run_ids = {*versions.unsorted_ids, *self.deleted.unsorted_ids}
            disown(storage, self.named_studies, run_ids)
