"""All that a query can see of a catalog at one moment."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyarrow as pa

from tgpe.catalog.bookkeeping.declarations import Declaration, read_declarations
from tgpe.catalog.bookkeeping.plans import StoredPlan, membership, read_plans
from tgpe.catalog.index.fragments import Index, ids_in, read_index
from tgpe.catalog.query.defaults import gained_columns, with_defaults
from tgpe.catalog.run_store.stores import open_store
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Contents:
    storage: Storage
    index: Index
    plans: list[StoredPlan]
    declarations: list[Declaration]

    @classmethod
    def read(cls, storage: Storage) -> "Contents":
        declarations = read_declarations(storage)
        index = {name: with_defaults(t, declarations) for name, t in read_index(storage).items()}
        return cls(storage, index, read_plans(storage), declarations)

    @property
    def membership(self) -> pa.Table:
        return membership(self.plans)

    @property
    def studies(self) -> list[str]:
        return sorted({plan.study for plan in self.plans})

    @property
    def run_ids(self) -> list[str]:
        """Of all method versions."""
        return ids_in(self.index).to_pylist()

    def open(self, run_id: str, *, lazy: bool) -> "xr.Dataset":
        dataset = open_store(self.storage, run_id, lazy=lazy)
        dataset.attrs |= gained_columns(dataset.attrs, self.declarations)
        return dataset
