"""One run as one zipped zarr store: a single file, so it is published atomically."""

import contextlib
import io
import itertools
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage import Storage

if TYPE_CHECKING:
    import xarray as xr

Row = dict[str, Any]
_SUFFIX = ".zarr.zip"


def store_path(run_id: str) -> str:
    return f"runs/{run_id[:2]}/{run_id}{_SUFFIX}"


def stored_ids(storage: Storage) -> list[str]:
    return [name.removesuffix(_SUFFIX) for name in storage.names("runs", _SUFFIX)]


def publish(storage: Storage, dataset: "xr.Dataset", row: Row) -> None:
    """Store the dataset with the row as its attributes, from which the index can be rebuilt."""
    import zarr

    json.dumps(row, allow_nan=False)  # zarr would write NaN as invalid JSON
    dataset = dataset.copy()
    dataset.attrs = row
    members: dict[str, Any] = {}
    # Not in a `catch_warnings` block, which the threads of a worker would undo for each other.
    warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
    # Built in memory first, because writing straight to a zip leaves duplicate members.
    dataset.to_zarr(zarr.storage.MemoryStore(members), zarr_format=3, write_empty_chunks=True)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(members):
            packing = zipfile.ZIP_DEFLATED if name.endswith(".json") else zipfile.ZIP_STORED
            archive.writestr(name, members[name].to_bytes(), packing)
    storage.write(store_path(row["run_id"]), buffer.getvalue())


def read_row(storage: Storage, run_id: str) -> Row | None:
    """The stored run's row, or None if there is no readable store."""
    with contextlib.suppress(CatalogError, KeyError, ValueError):
        row = json.loads(_Members(storage, run_id).read("zarr.json"))["attributes"]
        if row["run_id"] == run_id:
            return row
    return None


def store_damage(storage: Storage, run_id: str) -> str | None:
    """What is wrong with the store, by each member's CRC and the chunks that it should have."""
    try:
        with storage.open(store_path(run_id)) as file, zipfile.ZipFile(file) as archive:
            if broken := archive.testzip():
                return f"wrong checksum in {broken}"
            root, names = json.loads(archive.read("zarr.json")), set(archive.namelist())
        for name, array in root["consolidated_metadata"]["metadata"].items():
            sizes = array["chunk_grid"]["configuration"]["chunk_shape"]
            counts = [-(-n // max(1, size)) for n, size in zip(array["shape"], sizes, strict=True)]
            for chunk in itertools.product(*map(range, counts)):
                if "/".join([name, "c", *map(str, chunk)]) not in names:
                    return f"a chunk of {name} is missing"
        return None if root["attributes"]["run_id"] == run_id else "it holds another run"
    except Exception:  # a damaged zip can raise nearly anything
        return "truncated or unreadable"


def open_store(storage: Storage, run_id: str, *, lazy: bool) -> "xr.Dataset":
    import xarray as xr
    import zarr

    members: Any = _Members(storage, run_id)
    store = zarr.storage.MemoryStore(members, read_only=True)
    dataset = xr.open_zarr(store, chunks=None, zarr_format=3, consolidated=True)
    return dataset if lazy else dataset.load()


class _Members(Mapping[str, Any]):
    """The zip as a mapping. It holds no file open, so that thousands can wait to be read.

    Every read is checked against the member's CRC.
    """

    def __init__(self, storage: Storage, run_id: str) -> None:
        self._storage, self._path = storage, store_path(run_id)

    @contextlib.contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with self._storage.open(self._path) as file, zipfile.ZipFile(file) as archive:
                yield archive
        except Exception as error:  # a damaged zip can raise nearly anything
            raise CatalogError(
                f"Cannot read {self._storage.url}/{self._path}: {error}. "
                "If it is damaged, `tgpe verify --repair` sets it aside."
            ) from None

    def read(self, name: str) -> bytes:
        # Every chunk is written, so a missing member is damage: zarr would read it as NaN.
        with self._archive() as archive:
            return archive.read(name)

    def __getitem__(self, name: str) -> Any:
        from zarr.core.buffer import default_buffer_prototype

        return default_buffer_prototype().buffer.from_bytes(self.read(name))

    def __iter__(self) -> Iterator[str]:
        with self._archive() as archive:
            return iter(archive.namelist())

    def __len__(self) -> int:
        return sum(1 for _ in self)
