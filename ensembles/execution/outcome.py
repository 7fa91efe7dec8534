"""How a run ends."""

from dataclasses import dataclass

from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.run_store.rows import Row


@dataclass(frozen=True)
class Success:
    """The run is in the catalog."""

    row: Row


Outcome = Success | Failure
