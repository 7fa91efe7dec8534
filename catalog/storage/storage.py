"""The few file operations that a catalog needs, on a folder or a bucket alike."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.bucket import Bucket


class Storage:
    """Paths are relative to the catalog. Names that start with a dot are unfinished files."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location).removeprefix("file://")
        self._files = Bucket(location) if "://" in location else _Folder(location)
        self.url: str = self._files.url

    def exists(self, path: str) -> bool:
        return self._files.exists(path)

    def open(self, path: str) -> IO[bytes]:
        return self._files.open(path)

    def read(self, path: str) -> bytes:
        return self._files.read(path)

    def names(self, folder: str, suffix: str) -> list[str]:
        """The sorted names of the files in a folder and below it."""
        found = self._files.names(folder)
        return sorted(name for name in found if name.endswith(suffix) and name[0] != ".")

    @contextlib.contextmanager
    def creating(self, path: str) -> Iterator[IO[bytes]]:
        """Readers see the whole file once the block has ended well, and else none of it."""
        with self._writing(), self._files.creating(path) as file:
            yield file

    def write(self, path: str, data: bytes) -> None:
        with self.creating(path) as file:
            file.write(data)

    def copy_from(self, source: "Storage", path: str, new_path: str | None = None) -> None:
        with source.open(path) as old, self.creating(new_path or path) as new:
            shutil.copyfileobj(old, new, 2**24)

    def remove(self, path: str) -> None:
        with self._writing(), contextlib.suppress(FileNotFoundError):
            self._files.remove(path)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CatalogError(
                f"Cannot write to the catalog {self.url}: {error.strerror or error}. "
                "Mend that or choose another --catalog; finished runs are kept."
            ) from None


class _Folder:
    def __init__(self, location: str) -> None:
        self._root = Path(location).expanduser().resolve()  # workers have another working folder
        self.url = str(self._root)

    def exists(self, path: str) -> bool:
        return os.path.exists(self._root / path)  # noqa: PTH110 (it raises nothing)

    def open(self, path: str) -> IO[bytes]:
        return (self._root / path).open("rb")

    def read(self, path: str) -> bytes:
        return (self._root / path).read_bytes()

    def names(self, folder: str) -> list[str]:
        return [name for _, _, names in os.walk(self._root / folder) for name in names]

    @contextlib.contextmanager
    def creating(self, path: str) -> Iterator[IO[bytes]]:
        target = self._root / path
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.draft")
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, path: str) -> None:
        (self._root / path).unlink()
