"""The source of the users' own experiments, kept for whoever must repeat their runs."""

from tgpe.catalog.bookkeeping.notes import Notes
from tgpe.catalog.identity import digest
from tgpe.catalog.storage.own_files import SOURCES
from tgpe.catalog.storage.storage import Storage
from tgpe.common.user_code.source_text import Source

SOURCE_NOTES = Notes(SOURCES, {"experiment": str, "source_id": str, "entry": str, "files": dict})


def source_path(experiment: str, source_id: str) -> str:
    return SOURCE_NOTES.path(digest(experiment, source_id))


def record_source(storage: Storage, experiment: str, source_id: str, source: Source) -> None:
    if source.entry and not storage.exists(source_path(experiment, source_id)):
        note = {"experiment": experiment, "source_id": source_id, **source._asdict()}
        SOURCE_NOTES.write(storage, digest(experiment, source_id), note)


def read_source(storage: Storage, experiment: str, source_id: str) -> Source | None:
    path = source_path(experiment, source_id)
    note = storage.exists(path) and SOURCE_NOTES.read(storage, path)
    return Source(note["entry"], note["files"]) if note else None
