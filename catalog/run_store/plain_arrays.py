"""Reading a store's plain arrays quickly.

zarr and xarray spend about a millisecond on each array, and a run can have 50. An array of numbers
in one chunk is only its bytes, perhaps compressed. Anything else is left to them.
"""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from tgpe.catalog.run_store.archives import Members
from tgpe.catalog.run_store.metadata import NUMBER_BYTES

_NAN = "AAAAAAAA+H8="  # as xarray writes a fill value that masks nothing
# By these attributes, xarray would decode an array into something else.
_CODED = {"coordinates", "scale_factor", "add_offset", "missing_value", "dtype", "_Unsigned"}


def is_plain(node: dict[str, Any]) -> bool:
    attributes = node.get("attributes", {})
    return (
        node["node_type"] == "array"
        and str(node["data_type"]) in NUMBER_BYTES
        and [codec["name"] for codec in node["codecs"]] in (["bytes"], ["bytes", "zstd"])
        and node["codecs"][0].get("configuration", {}).get("endian") != "big"
        and attributes.get("_FillValue", _NAN) in (_NAN, [_NAN, _NAN])
        and _CODED.isdisjoint(attributes)
        and "since" not in str(attributes.get("units"))
    )


def plain_variable(
    members: Members, name: str, node: dict[str, Any], eager_bytes: float
) -> xr.Variable:
    """It is read now if it is a coordinate or has at most `eager_bytes`, and else on first use."""
    dims, stored = tuple(node.get("dimension_names") or ()), _StoredArray(members, name, node)
    attributes = {key: x for key, x in node.get("attributes", {}).items() if key != "_FillValue"}
    data: Any
    if dims == (name,) or math.prod(stored.shape) * stored.dtype.itemsize <= eager_bytes:
        data = stored.read(...)
    else:
        data = _on_first_use(stored)
    return xr.Variable(dims, data, attributes, fastpath=True)


def without_dask(variable: xr.Variable) -> xr.Variable:
    """Still lazy, but read by whoever uses it: on a worker, Dask would ask the whole cluster."""
    if variable.chunks is None:
        return variable
    return xr.Variable(variable.dims, _on_first_use(_LocalArray(variable.data)), variable.attrs)


def _on_first_use(array: BackendArray) -> Any:
    lazy: Any = indexing.LazilyIndexedArray(array)
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


class _SlicedArray(BackendArray):
    shape: tuple[int, ...]

    def read(self, key: Any) -> NDArray:
        raise NotImplementedError

    def __getitem__(self, key: Any) -> NDArray:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self.read)


class _LocalArray(_SlicedArray):
    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def read(self, key: Any) -> NDArray:
        return np.asarray(self._array[key].compute(scheduler="synchronous"))


class _StoredArray(_SlicedArray):
    def __init__(self, members: Members, name: str, node: dict[str, Any]) -> None:
        self._members, self._name = members, name
        self.shape, self.dtype = tuple(node["shape"]), np.dtype(node["data_type"])
        self._is_one_chunk = node["chunk_grid"]["configuration"]["chunk_shape"] == node["shape"]
        self._is_packed = len(node["codecs"]) > 1

    def read(self, key: Any) -> NDArray:
        with self._members.checked():
            if not all(self.shape):
                return np.empty(self.shape, self.dtype)[key]
            if not self._is_one_chunk:
                import zarr

                array = zarr.open_array(self._members.as_store(), path=self._name, zarr_format=3)
                return np.asarray(array[key])
            data = self._members.read(f"{self._name}/c{'/0' * len(self.shape)}")
            if self._is_packed:
                size = math.prod(self.shape) * self.dtype.itemsize
                data = pa.decompress(data, size, "zstd", asbytes=True)
            return np.array(np.frombuffer(data, self.dtype).reshape(self.shape)[key])
