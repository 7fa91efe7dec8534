"""How a run ends."""

from dataclasses import dataclass

from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.run_store.rows import Row


@dataclass(frozen=True)
class Success:
    """The run is in the catalog. The `remark` is on how it got there, and is not stored."""

    row: Row
    remark: str = ""


@dataclass(frozen=True)
class Blocked:
    """The run was not tried, because a run that it continues has failed."""

    run_id: str


Outcome = Success | Failure
