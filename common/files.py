"""Writing a file or a folder so that it appears whole or not at all."""

import contextlib
import os
import platform
import re
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}\.draft")
_OUTPUT_DRAFT = re.compile(r"\.tgpe-draft-([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}")  # machine, process
_SECONDS_UNTIL_ABANDONED = 86400  # if it is another machine's


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A draft to write, which takes the target's place if the block ends well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        _put_in_place(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _put_in_place(draft: Path, target: Path) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    draft.replace(target)


@contextlib.contextmanager
def output_file(target: Path, error: type[Exception]) -> Iterator[Path]:
    """Where to write a file that the user asked for. A failure leaves an earlier one as it was."""
    with _explained(target, error):
        if target.exists() and not target.is_file():  # such as /dev/stdout
            yield target
        else:
            with _draft_folder(place := target.resolve()) as folder:
                yield folder / target.name
                _put_in_place(folder / target.name, place)


@contextlib.contextmanager
def output_folder(target: Path, error: type[Exception]) -> Iterator[Path]:
    """A draft to fill, which becomes the new or empty folder `target` if the block ends well."""
    with _explained(target, error):
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise error(
                f"{target} exists and is not an empty folder. Remove it, or choose another."
            )
        with _draft_folder(place := target.resolve()) as draft:
            yield draft
            if place.exists():  # it stays the same folder, as a shell may stand in it
                for path in draft.iterdir():
                    shutil.move(path, place)
            else:
                draft.rename(place)


@contextlib.contextmanager
def _draft_folder(place: Path) -> Iterator[Path]:
    """Beside `place`. A process that is killed outright leaves it, and the next one removes it."""
    place.parent.mkdir(parents=True, exist_ok=True)
    machine = f"{zlib.crc32(platform.node().encode()):08x}"
    for old in place.parent.glob(".tgpe-draft-*"):
        with contextlib.suppress(OSError):  # such as another user's
            if _is_abandoned(old, machine):
                shutil.rmtree(old)
    draft = place.parent / f".tgpe-draft-{machine}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_abandoned(draft: Path, machine: str) -> bool:
    import psutil

    if not (writer := _OUTPUT_DRAFT.fullmatch(draft.name)):
        return False
    if writer[1] == machine:
        return not psutil.pid_exists(int(writer[2]))
    return time.time() - draft.stat().st_mtime > _SECONDS_UNTIL_ABANDONED


def check_writable(target: Path, error: type[Exception]) -> None:
    """Before the work, and without touching a file that is already there."""
    with _explained(target, error):
        target.parent.mkdir(parents=True, exist_ok=True)
        is_new = not target.exists()
        target.open("ab").close()
        if is_new:
            target.unlink()


@contextlib.contextmanager
def _explained(target: Path, error: type[Exception]) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        reason = "a file is in the way" if isinstance(cause, FileExistsError) else cause.strerror
        raise error(f"Cannot write {target}: {reason or cause}. Choose another place.") from None
