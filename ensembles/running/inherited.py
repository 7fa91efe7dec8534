"""A longer run's start from the last checkpoint of a shorter one."""

from collections.abc import Iterable

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Saved
from tgpe.catalog.run_store import fields
from tgpe.catalog.storage.storage import Storage


def inherited_checkpoint(
    storage: Storage, checkpoints: Checkpoints | None, run_id: str, shorter: Iterable[str]
) -> Saved | None:
    """That of the first of the `shorter` runs whose checkpoint and snapshots are whole."""
    for other in shorter:
        if checkpoints is None or (saved := checkpoints.last_of(other)) is None:
            continue
        snapshots = [entry for kind, entry in saved.history if kind == "field"]
        if all(
            fields.belongs_to(other, entry) and not fields.field_damage(storage, entry)
            for entry in snapshots
        ):
            copies = [("field", fields.copy_field(storage, x, run_id)) for x in snapshots]
            rest = [(kind, entry) for kind, entry in saved.history if kind != "field"]
            return Saved([*copies, *rest], saved.latest)
    return None
