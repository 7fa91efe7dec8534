"""Zipped zarr stores: one file each, so that they appear whole, and a CRC on every member."""

import contextlib
import io
import json
import threading
import warnings
import weakref
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.run_store.metadata import (
    METADATA,
    Node,
    RefusedStore,
    check_for_plain_readers,
    checked_root,
    nodes_of,
)
from tgpe.catalog.storage.storage import Storage

if TYPE_CHECKING:
    import xarray as xr

SUFFIX = ".zarr.zip"
_MOST_KEPT_BYTES, _BYTES_PER_MEMBER = 2**28, 500
_CODEC_KEYS = ("compressor", "compressors", "filters", "serializer", "shards", "chunk_key_encoding")
_KEPT: weakref.WeakKeyDictionary[zipfile.ZipFile, int] = weakref.WeakKeyDictionary()
_KEPT_LOCK = threading.Lock()


def members_of(dataset: "xr.Dataset", **options: Any) -> dict[str, bytes]:
    """The store's files. Writing straight to a zip would leave duplicate members."""
    import zarr

    members: dict[str, Any] = {}
    # Not in a `catch_warnings` block, which the threads of a worker would undo for each other.
    warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
    warnings.filterwarnings("ignore", message="The data type .* does not have a Zarr V3")  # text
    store, dataset = zarr.storage.MemoryStore(members), dataset.copy()
    for variable in dataset.variables.values():  # from another file, and perhaps not ours to read
        variable.encoding = {k: x for k, x in variable.encoding.items() if k not in _CODEC_KEYS}
    dataset.to_zarr(store, zarr_format=3, write_empty_chunks=True, **options)
    return {name: members[name].to_bytes() for name in sorted(members)}


def write_archive(storage: Storage, path: str, members: Iterable[tuple[str, Any]]) -> None:
    with storage.creating(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in members:
            packing = zipfile.ZIP_DEFLATED if name.endswith(".json") else zipfile.ZIP_STORED
            archive.writestr(name, data, packing)


def archive_damage(storage: Storage, path: str) -> str | None:
    """What is wrong with the store, by its metadata and each member's CRC."""
    try:
        with storage.open(path) as file, zipfile.ZipFile(file) as archive:
            check_for_plain_readers(archive)
            if broken := archive.testzip():
                return f"wrong checksum in {broken}"
    except (OutageError, PermissionError):
        raise
    except FileNotFoundError:
        return "missing"
    except RefusedStore as refusal:
        return str(refusal)
    except Exception:  # a damaged zip can raise nearly anything
        return "truncated or unreadable"
    return None


class Members(Mapping[str, Any]):
    """The zip as a mapping. It holds no file open, so that thousands can wait to be read.

    Every read is checked against the member's CRC, and zarr sees only metadata that have passed.
    """

    def __init__(self, storage: Storage, path: str) -> None:
        self._storage, self._path, self.url = storage, path, f"{storage.url}/{path}"
        self._held: zipfile.ZipFile | None = None
        self._fetched: zipfile.ZipFile | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Members, (self._storage, self._path)

    @contextlib.contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        with self.checked():
            if self._held:
                yield self._held
                return
            if not self._storage.is_folder:
                yield self._fetched or self._fetch()
                return
            with self._storage.open(self._path) as file, zipfile.ZipFile(file) as archive:
                yield archive

    def _fetch(self) -> zipfile.ZipFile:
        """From a bucket, where each opening costs two requests. So it is kept, if there is room."""
        archive = zipfile.ZipFile(file := self._storage.open(self._path))
        size = file.seek(0, io.SEEK_END) if isinstance(file, io.BytesIO) else 2**16
        size += _BYTES_PER_MEMBER * len(archive.filelist)
        with _KEPT_LOCK:
            if sum(_KEPT.values()) + size <= _MOST_KEPT_BYTES:
                self._fetched, _KEPT[archive] = archive, size
        return archive

    @contextlib.contextmanager
    def checked(self) -> Iterator[None]:
        """Any error in the block is put down to this file."""
        try:
            yield
        except CatalogError:
            raise
        except Exception as error:  # a damaged zip can raise nearly anything
            raise CatalogError(
                f"Cannot read {self.url}: {error}. "
                "If it is damaged, `tgpe verify --repair` sets it aside."
            ) from None

    @contextlib.contextmanager
    def held_open(self) -> Iterator[None]:
        """For many reads in a row."""
        with contextlib.ExitStack() as stack:
            self._held = stack.enter_context(self._archive())
            try:
                yield
            finally:
                self._held = None

    def read(self, name: str) -> bytes:
        if self._held:  # it is checked already, and this is called for each of many arrays
            return self._held.read(name)
        with self._archive() as archive:
            return archive.read(name)

    def as_store(self) -> Any:
        import zarr

        mapping: Any = self
        return zarr.storage.MemoryStore(mapping, read_only=True)

    def root(self) -> Node:
        with self._archive() as archive:
            return checked_root(archive)

    def __getitem__(self, name: str) -> Any:
        from zarr.core.buffer import default_buffer_prototype

        node, _, file = name.rpartition("/")
        if file == METADATA:  # an array's own copy might differ from the one that was checked
            data = json.dumps(nodes_of(self.root())[node] if node else self.root()).encode()
        elif file == "c" or file.isdigit():
            data = self.read(name)
        else:
            raise KeyError(name)
        return default_buffer_prototype().buffer.from_bytes(data)

    def __iter__(self) -> Iterator[str]:
        with self._archive() as archive:
            return iter(archive.namelist())

    def __len__(self) -> int:
        return sum(1 for _ in self)
