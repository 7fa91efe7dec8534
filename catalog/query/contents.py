"""All that a query can see of a catalog at one moment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pyarrow as pa

from tgpe.catalog.bookkeeping.declarations import read_declarations
from tgpe.catalog.bookkeeping.plans import StoredPlan, membership, read_plans
from tgpe.catalog.derived.joining import (
    Additions,
    add_derived,
    additions_by_run,
    with_derived_columns,
)
from tgpe.catalog.derived.values import Derivation, read_derivations
from tgpe.catalog.index.fragments import Index, ids_in, read_index
from tgpe.catalog.kinds import Declaration
from tgpe.catalog.query.defaults import gained_columns, with_defaults
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    import xarray as xr

    from tgpe.catalog.run_store.reading import Stored


@dataclass(frozen=True)
class Contents:
    """`own_index` has the runs' own columns, and `index` also the derived ones."""

    storage: Storage
    own_index: Index
    plans: list[StoredPlan]
    declarations: list[Declaration]
    derivations: list[Derivation]

    @classmethod
    def read(cls, storage: Storage) -> "Contents":
        declarations = read_declarations(storage)
        index = {name: with_defaults(t, declarations) for name, t in read_index(storage).items()}
        return cls(storage, index, read_plans(storage), declarations, read_derivations(storage))

    @cached_property
    def index(self) -> Index:
        return {
            name: with_derived_columns(t, self.derivations) for name, t in self.own_index.items()
        }

    @cached_property
    def _additions(self) -> dict[str, Additions]:
        return additions_by_run(self.derivations)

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

    def read_run(self, run_id: str, eager_bytes: float, *, scalars: bool = True) -> "Stored":
        known = self.declarations, self._additions.get(run_id)
        return whole_run(self.storage, run_id, *known, eager_bytes, scalars=scalars)

    def open(self, run_id: str, *, lazy: bool) -> "xr.Dataset":
        """Fields in stores of their own are always lazy."""
        from tgpe.catalog.run_store.netcdf import RunDataset
        from tgpe.catalog.run_store.reading import SMALL_BYTES

        return self.read_run(run_id, SMALL_BYTES if lazy else math.inf).dataset(RunDataset)


def whole_run(
    storage: Storage,
    run_id: str,
    declarations: Sequence[Declaration],
    additions: Additions | None,
    eager_bytes: float,
    *,
    scalars: bool = True,
) -> "Stored":
    """With the defaults that its experiment has gained, and what has been derived from it."""
    from tgpe.catalog.run_store.reading import read_run  # a query has no need of xarray

    run = read_run(storage, run_id, eager_bytes, scalars=scalars)
    run.attributes.update(gained_columns(run.attributes, declarations))
    if additions:
        add_derived(run, storage, additions, eager_bytes, scalars=scalars)
    return run
