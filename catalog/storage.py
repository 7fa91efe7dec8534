"""The few file operations that a catalog needs, on a folder or a bucket alike."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import fsspec

from tgpe.catalog.errors import CatalogError


class Storage:
    """Paths are relative to the catalog. Names that start with a dot are unfinished files."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location).removeprefix("file://")
        self._local = "://" not in location
        if self._local:
            # Workers have another working folder.
            self.url = self._root = str(Path(location).expanduser().resolve())
            self._fs = fsspec.filesystem("file")
            return
        self.url = location.rstrip("/")
        try:
            self._fs, self._root = fsspec.url_to_fs(self.url)
        except (ImportError, ValueError) as error:
            raise CatalogError(f"Cannot open {self.url}: {error}.") from None

    def _full(self, path: str) -> str:
        return f"{self._root}/{path}"

    def exists(self, path: str) -> bool:
        return bool(self._fs.exists(self._full(path)))

    def open(self, path: str) -> IO[bytes]:
        return self._fs.open(self._full(path), "rb")

    def read(self, path: str) -> bytes:
        return self._fs.cat_file(self._full(path))

    def names(self, folder: str, suffix: str) -> list[str]:
        """The sorted names of the files in a folder and below it."""
        if self._local:  # fsspec would look up the size of every file
            found = [name for _, _, names in os.walk(self._full(folder)) for name in names]
        else:
            self._fs.invalidate_cache()
            found = [path.rpartition("/")[2] for path in self._fs.find(self._full(folder))]
        return sorted(name for name in found if name.endswith(suffix) and name[0] != ".")

    def write(self, path: str, data: bytes) -> None:
        """Readers see the whole file or none of it."""
        with self._writing():
            if not self._local:  # an object appears only once its upload is complete
                self._fs.pipe_file(self._full(path), data)
                return
            target = Path(self._full(path))
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{uuid.uuid4().hex}.draft")
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)

    def remove(self, path: str) -> None:
        with self._writing(), contextlib.suppress(FileNotFoundError):
            self._fs.rm_file(self._full(path))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CatalogError(
                f"Cannot write to the catalog {self.url}: {error.strerror or error}. "
                "Mend that or choose another --catalog; finished runs are kept."
            ) from None
