"""A catalog's files in an object store. Any failure but a missing file is an `OutageError`."""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from typing import IO, Any

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.storage.listing import Listing
from tgpe.common.wording import one_line

_WHOLE_BYTES = 2**20  # up to this size, one request for the file beats several for its parts
_PART_BYTES = 2**24


class Bucket:
    def __init__(self, location: str) -> None:
        import fsspec

        logging.getLogger("asyncio").addFilter(_is_no_dropped_request)
        scheme, _, rest = location.partition("://")
        self.url = f"{scheme.lower()}://{rest.rstrip('/')}"
        # Cloudflare R2 refuses parts of unequal size.
        options = {"fixed_upload_size": True} if scheme.lower() in ("s3", "s3a") else {}
        try:  # others write here too, so no listing may be remembered
            self._fs, self._root = fsspec.url_to_fs(self.url, use_listings_cache=False, **options)
        except (ImportError, ValueError) as error:
            raise CatalogError(f"Cannot open {self.url}: {error}.") from None
        if not rest.strip("/"):
            raise CatalogError(f"{location} names no bucket: write {scheme}://BUCKET/FOLDER.")

    def _ask(self, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return request(*arguments, **options)
        except FileNotFoundError:
            raise
        except Exception as error:  # the client's own errors share no base class
            cause = one_line(error)
            raise OutageError(
                f"Cannot use the catalog {self.url}: {cause}. Check the service, its endpoint and "
                "your credentials; finished runs are kept, and the same command carries on."
            ) from None

    def _size(self, path: str) -> int:
        return self._ask(self._fs.size, f"{self._root}/{path}")

    def exists(self, path: str) -> bool:
        try:
            self._size(path)
        except FileNotFoundError:
            return False
        return True

    def open(self, path: str) -> IO[bytes]:
        if (size := self._size(path)) <= _WHOLE_BYTES:
            return io.BytesIO(self.read(path))
        return io.BufferedReader(_Ranges(lambda *span: self.read(path, *span), size), 2**16)

    def read(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        return self._ask(self._fs.cat_file, f"{self._root}/{path}", start=start, end=end)

    def modified_at(self, path: str) -> float:
        return self._ask(self._fs.modified, f"{self._root}/{path}").timestamp()

    def listing(self, folder: str) -> Listing:
        found = self._ask(self._fs.find, f"{self._root}/{folder}")
        return Listing([path.removeprefix(f"{self._root}/") for path in found], {})

    @contextlib.contextmanager
    def creating(self, path: str) -> Iterator[IO[bytes]]:
        """An object appears only when its upload is committed. A small one takes one request."""
        key, held, upload = f"{self._root}/{path}", bytearray(), None

        def write(data: Any) -> int:
            nonlocal upload
            size = memoryview(data).nbytes
            if upload is None and len(held) + size <= _PART_BYTES:
                held.extend(data)
                return size
            if upload is None:
                upload = self._ask(
                    self._fs.open, key, "wb", autocommit=False, block_size=_PART_BYTES
                )
                self._ask(upload.write, held)
            return self._ask(upload.write, data)

        sink: Any = _Sink(write)
        try:
            yield sink
            if upload is None:
                self._ask(self._fs.pipe_file, key, bytes(held))
            else:
                self._ask(upload.close)
                self._ask(upload.commit)
        except BaseException:
            if upload is not None:
                upload.closed = True  # or collecting it would send the rest
                with contextlib.suppress(Exception):
                    upload.discard()
            raise

    def move(self, path: str, new_path: str) -> None:
        self._ask(self._fs.cp_file, f"{self._root}/{path}", f"{self._root}/{new_path}")
        self.remove(path)

    def remove(self, path: str) -> None:
        self._ask(self._fs.rm_file, f"{self._root}/{path}")


def _is_no_dropped_request(record: logging.LogRecord) -> bool:
    """aiohttp also logs a traceback for a request that it goes on to retry or to report."""
    return not (record.exc_info and type(record.exc_info[1]).__module__.startswith("aiohttp."))


class _Sink(io.RawIOBase):
    def __init__(self, write: Callable[[Any], int]) -> None:
        self._write = write

    def write(self, data: Any) -> int:
        return self._write(data)


class _Ranges(io.RawIOBase):
    """A file that fetches only what is read of it."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size, self._position = fetch, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        end = min(self._position + len(buffer), self._size)
        data = self._fetch(self._position, end) if end > self._position else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
