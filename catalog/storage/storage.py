"""The few file operations that a catalog needs, on a folder or a bucket alike."""

import contextlib
import os
import shutil
import warnings
from collections.abc import Iterator
from typing import IO

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage.bucket import Bucket
from tgpe.catalog.storage.folder import Folder
from tgpe.catalog.storage.listing import Listing
from tgpe.catalog.storage.own_files import Kind


class Storage:
    """Paths are relative to the catalog, and cannot lead out of it."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        location = os.fspath(location).removeprefix("file://")
        self.is_folder = "://" not in location
        self._files = Folder(location) if self.is_folder else Bucket(location)
        self.url: str = self._files.url

    def exists(self, path: str) -> bool:
        return self._files.exists(self._checked(path))

    def open(self, path: str) -> IO[bytes]:
        return self._files.open(self._checked(path))

    def read(self, path: str) -> bytes:
        return self._files.read(self._checked(path))

    def modified_at(self, path: str) -> float:
        return self._files.modified_at(self._checked(path))

    def listing(self, folder: str) -> Listing:
        """All that lies there, ours or not."""
        return self._files.listing(self._checked(folder))

    def paths(self, kind: Kind, *, within: str | None = None, strict: bool = False) -> list[str]:
        """Our files of that kind. A closed folder brings a warning, or if `strict` an error."""
        listing = self.listing(within or kind.folder)
        if listing.unlisted:
            folder, reason = min(listing.unlisted.items())
            more = len(listing.unlisted) - 1
            problem = f"Cannot list {self.url}/{folder}{f' and {more} more' * bool(more)}: {reason}"
            if strict:
                raise CatalogError(f"{problem}. Mend that first; `tgpe verify` names each folder.")
            warnings.warn(f"{problem}. What lies there is left out.", stacklevel=2)
        return sorted(filter(kind.pattern.fullmatch, listing.paths))

    @contextlib.contextmanager
    def creating(self, path: str) -> Iterator[IO[bytes]]:
        """Readers see the whole file once the block has ended well, and else none of it."""
        with self._writing(), self._files.creating(self._checked(path)) as file:
            yield file

    def write(self, path: str, data: bytes) -> None:
        with self.creating(path) as file:
            file.write(data)

    def copy_from(self, source: "Storage", path: str, new_path: str | None = None) -> None:
        with source.open(path) as old, self.creating(new_path or path) as new:
            shutil.copyfileobj(old, new, 2**24)

    def move(self, path: str, new_path: str) -> None:
        """It needs no room for a second copy on a disk."""
        with self._writing():
            self._files.move(self._checked(path), self._checked(new_path))

    def remove(self, path: str) -> None:
        with self._writing(), contextlib.suppress(FileNotFoundError):
            self._files.remove(self._checked(path))

    def _checked(self, path: str) -> str:
        if not {"", ".", ".."}.isdisjoint(path.split("/")):
            raise CatalogError(f"{path!r} does not lie inside the catalog {self.url}.")
        return path

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise CatalogError(
                f"Cannot write to the catalog {self.url}: {error.strerror or error}. "
                "Mend that or choose another --catalog; finished runs are kept."
            ) from None
