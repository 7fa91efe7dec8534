"""A store as xarray's variables, or as a dataset."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import psutil
import xarray as xr

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store import fields
from tgpe.catalog.run_store.archives import Members
from tgpe.catalog.run_store.metadata import Node, declared_bytes, nodes_of
from tgpe.catalog.run_store.plain_arrays import is_plain, plain_variable, without_dask
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.run_store.stores import attributes_in, store_path
from tgpe.catalog.storage.storage import Storage

SMALL_BYTES = 2**14  # such an array is quicker to read at once than to come back for
_MEMORY_BYTES = psutil.virtual_memory().total


class Stored(NamedTuple):
    """A dataset before xarray has indexed it, which takes longer than reading it."""

    variables: dict[str, xr.Variable]
    coordinates: set[str]
    attributes: Row

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Stored":
        variables = {str(name): variable for name, variable in dataset.variables.items()}
        return cls(variables, set(map(str, dataset.coords)), dict(dataset.attrs))

    def only(self, names: Collection[str]) -> "Stored":
        """These variables, with the coordinates of their dimensions."""
        dims = {
            str(dim) for name in self.variables.keys() & names for dim in self.variables[name].dims
        }
        variables = {name: x for name, x in self.variables.items() if name in names or name in dims}
        return Stored(variables, dims & variables.keys(), self.attributes)

    def without_dask(self) -> "Stored":
        return self._replace(variables={k: without_dask(x) for k, x in self.variables.items()})

    def dataset(self, kind: type[xr.Dataset] = xr.Dataset) -> xr.Dataset:
        named = self.variables.items()
        return kind(
            {name: variable for name, variable in named if name not in self.coordinates},
            {name: variable for name, variable in named if name in self.coordinates},
            self.attributes,
        )


def read_run(
    storage: Storage, run_id: str, eager_bytes: float = SMALL_BYTES, *, scalars: bool = True
) -> Stored:
    """Larger arrays are read on first use. So are fields in stores of their own, as Dask arrays."""
    members = Members(storage, store_path(run_id))
    with members.held_open():
        row, entries, extras = attributes_in(members, root := members.root(), run_id)
        stored = read_arrays(members, root, eager_bytes, scalars=scalars)
    stored.variables.update(fields.field_variables(storage, entries))
    if extras.escaped:
        dataset = stored.dataset()
        present = {k: v for k, v in extras.own_names.items() if k in dataset or k in dataset.dims}
        stored = Stored.of(dataset.rename(present))  # scalars may have been left out
    for name, attributes in extras.not_finite.items():
        if name in stored.variables:
            stored.variables[name].attrs |= attributes
    return stored._replace(attributes=extras.beside(row))


def read_arrays(
    members: Members, root: dict[str, Any], eager_bytes: float, *, scalars: bool = True
) -> Stored:
    nodes = nodes_of(root)
    _require_memory(members, nodes, eager_bytes)
    if "coordinates" not in root["attributes"] and all(map(is_plain, nodes.values())):
        variables = {
            name: plain_variable(members, name, node, eager_bytes)
            for name, node in nodes.items()
            if scalars or node["shape"]
        }
        return Stored(variables, {name for name, x in variables.items() if x.dims == (name,)}, {})
    options: Any = {"chunks": None, "zarr_format": 3, "consolidated": True}
    dataset = xr.open_zarr(members.as_store(), **options)
    # 0.1.0 let the slash of a name such as dE/dt make a group.
    for group in (name for name, node in nodes.items() if node["node_type"] == "group"):
        inner = xr.open_zarr(members.as_store(), group, **options)
        dataset.update({f"{group}/{name}": v for name, v in inner.variables.items()})
    return Stored.of(dataset.load() if math.isinf(eager_bytes) else dataset)


def _require_memory(members: Members, nodes: dict[str, Node], eager_bytes: float) -> None:
    """For the arrays that are read at once. Compressed, they may fit a far smaller file."""
    needed = sum(
        declared_bytes(node)
        for name, node in nodes.items()
        if node["node_type"] == "array"
        and (math.isinf(eager_bytes) or node.get("dimension_names") == [name])
    )
    if needed > _MEMORY_BYTES:
        raise CatalogError(
            f"{members.url} holds {needed / 1e9:,.1f} GB, more than this machine's memory. Read a "
            "part of it, as with catalog.search(run_id=…)[0], or open it on a larger machine."
        )
