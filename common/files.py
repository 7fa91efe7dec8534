"""Writing a file or a folder so that it appears whole or not at all."""

import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

DRAFT_NAME = re.compile(r"\.[0-9a-f]{32}\.draft(\.\w+)?")  # a library may add its suffix


@contextlib.contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A draft to write, which takes the target's place if the block ends well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def output_file(target: Path, error: type[Exception]) -> Iterator[Path]:
    """Where to write a file that the user asked for. A failure leaves an earlier one as it was."""
    with _explained(target, error):
        if target.exists() and not target.is_file():  # such as /dev/stdout
            yield target
        else:
            with replacing(target.resolve()) as draft:
                yield draft


@contextlib.contextmanager
def output_folder(target: Path, error: type[Exception]) -> Iterator[Path]:
    """A draft to fill, which becomes the new or empty folder `target` if the block ends well."""
    with _explained(target, error):
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise error(
                f"{target} exists and is not an empty folder. Remove it, or choose another."
            )
        place = target.resolve()
        (draft := place.with_name(f".{uuid.uuid4().hex}.draft")).mkdir(parents=True)
        try:
            yield draft
            if place.exists():  # it stays the same folder, as a shell may stand in it
                for path in draft.iterdir():
                    shutil.move(path, place)
            else:
                draft.rename(place)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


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
