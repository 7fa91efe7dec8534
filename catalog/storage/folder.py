"""A catalog's files on a disk."""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from tgpe.catalog.storage.listing import Listing
from tgpe.catalog.storage.own_files import SUBFOLDER
from tgpe.common.files import replacing


class Folder:
    """A top folder such as runs/ may be a link to another disk. Links below it are not followed."""

    def __init__(self, location: str) -> None:
        self._root = Path(location).expanduser().resolve()  # workers have another working folder
        self.url = str(self._root)

    def exists(self, path: str) -> bool:
        return os.path.exists(self._root / path)  # noqa: PTH110 (it raises nothing)

    def open(self, path: str) -> IO[bytes]:
        return self._file(path).open("rb")

    def read(self, path: str) -> bytes:
        return self._file(path).read_bytes()

    def _file(self, path: str) -> Path:
        """A pipe, or a link to a device, would be read for ever."""
        if not stat.S_ISREG((file := self._root / path).stat().st_mode):
            raise OSError(errno.EINVAL, f"{path} is no plain file")
        return file

    def modified_at(self, path: str) -> float:
        return (self._root / path).lstat().st_mtime

    def listing(self, folder: str) -> Listing:
        """Anything that is neither a file nor one of our folders is listed with a slash."""
        found, waiting = Listing([], {}), [folder]
        while waiting:
            folder = waiting.pop()
            try:
                with os.scandir(self._root / folder) as entries:
                    for entry in entries:
                        path = f"{folder}/{entry.name}"
                        if entry.is_file():
                            found.paths.append(path)
                        elif not SUBFOLDER.fullmatch(path):
                            found.paths.append(f"{path}/")
                        elif entry.is_symlink():
                            found.unlisted[path] = "it is a link"
                        else:
                            waiting.append(path)
            except (FileNotFoundError, NotADirectoryError):
                if os.path.islink(self._root / folder):  # noqa: PTH114 (it raises nothing)
                    found.unlisted[folder] = "it is a broken link"
            except OSError as error:
                found.unlisted[folder] = error.strerror or str(error)
        return found

    @contextlib.contextmanager
    def creating(self, path: str) -> Iterator[IO[bytes]]:
        with replacing(self._inside(path)) as draft, draft.open("wb") as file:
            yield file

    def move(self, path: str, new_path: str) -> None:
        (target := self._inside(new_path)).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(self._inside(path), target)

    def remove(self, path: str) -> None:
        self._inside(path).unlink()

    def _inside(self, path: str) -> Path:
        for folder in Path(path).parents[:-2]:
            if (self._root / folder).is_symlink():
                raise OSError(errno.ELOOP, f"{folder} is a link, which may lead out of it")
        return self._root / path
