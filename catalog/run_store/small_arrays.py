"""Writing plain arrays quickly.

zarr spends over 2 ms on each array, and a run can have 50. Uncompressed arrays of one type differ
only in their shape, their names and their bytes. So zarr describes one, and we fill in the rest.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from tgpe.catalog.run_store.archives import members_of
from tgpe.catalog.run_store.metadata import METADATA, Node, nodes_of

if TYPE_CHECKING:
    import xarray as xr

_SMALL_BYTES = 2**16  # larger arrays are worth compressing
_PLAIN_ATTRIBUTES = {"description", "units"}


def quick_members_of(dataset: "xr.Dataset") -> dict[str, bytes]:
    """The files of a store that reads the same as that of `members_of`."""
    names = _plain_names(dataset)
    if len(names) == len(dataset.variables) and _is_json(dataset.attrs):
        members = group_members(dataset.attrs)
    else:
        members = members_of(dataset.drop_vars(names))
    nodes = {}
    for name in names:
        x = dataset.variables[name]
        nodes[name] = array_node(x.dtype, x.dims, x.shape, x.shape, x.attrs)
        members[chunk_name(name, x.ndim)] = x.to_numpy().tobytes()
    return with_arrays(members, nodes)


def group_members(attributes: Mapping[Any, Any]) -> dict[str, bytes]:
    """The files of a store with no arrays."""
    root = _example(np.dtype(float), 0)
    arrays = root["consolidated_metadata"] | {"metadata": {}}
    own = {"attributes": attributes, "consolidated_metadata": arrays}
    return {METADATA: json.dumps(root | own).encode()}


def array_node(
    dtype: np.dtype,
    dims: Sequence[Hashable],
    shape: Sequence[int],
    chunk_shape: Sequence[int],
    attributes: Mapping[Any, Any],
) -> Node:
    """The metadata of an array whose chunks are just their bytes, in C order."""
    (node,) = nodes_of(_example(dtype, len(dims))).values()
    grid = node["chunk_grid"] | {"configuration": {"chunk_shape": chunk_shape}}
    own = {"shape": shape, "chunk_grid": grid, "attributes": {**attributes, **node["attributes"]}}
    return node | own | ({"dimension_names": dims} if dims else {})


def with_arrays(members: dict[str, bytes], nodes: Mapping[str, Node]) -> dict[str, bytes]:
    """A store's files, with the metadata of more arrays."""
    root = json.loads(members[METADATA])
    nodes_of(root).update(nodes)
    new = {METADATA: root} | {f"{name}/{METADATA}": node for name, node in nodes.items()}
    members = members | {name: json.dumps(node).encode() for name, node in new.items()}
    return dict(sorted(members.items()))


def chunk_name(variable: str, axes: int, number: int = 0) -> str:
    """Of an array that is split along its first axis at most."""
    return "/".join([variable, "c", *[str(number), *"0" * axes][:axes]])


@cache
def _example(dtype: np.dtype, axes: int) -> Node:
    """The metadata that zarr writes for a store with one such array."""
    import xarray as xr

    array = [f"axis_{number}" for number in range(axes)], np.zeros((1,) * axes, dtype)
    members = members_of(xr.Dataset({"array": array}), encoding={"array": {"compressors": None}})
    return json.loads(members[METADATA])


def _plain_names(dataset: "xr.Dataset") -> list[str]:
    """xarray ties a coordinate that is no dimension to the arrays along it, so it keeps those."""
    tied = [{*x.dims} for name, x in dataset.coords.variables.items() if x.dims != (name,)]
    return [
        str(name)
        for name, variable in dataset.variables.items()
        if _is_small_and_plain(name, variable) and not any(x <= {*variable.dims} for x in tied)
    ]


def _is_small_and_plain(name: Hashable, variable: "xr.Variable") -> bool:
    """Whatever xarray would have to convert or check is left to it."""
    return (
        all(isinstance(one, str) and one.isidentifier() for one in (name, *variable.dims))
        and isinstance(variable.data, np.ndarray)
        and variable.dtype.str[:2] in ("<f", "<c", "<i", "|b")
        and 0 < variable.nbytes <= _SMALL_BYTES
        and not variable.encoding
        and variable.attrs.keys() <= _PLAIN_ATTRIBUTES
        and all(isinstance(text, str) for text in variable.attrs.values())
    )


def _is_json(attributes: Mapping[Any, Any]) -> bool:
    try:
        json.dumps(attributes, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True
