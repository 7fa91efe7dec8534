"""Writing a run's many small variables quickly.

zarr spends over 2 ms on each array, and a run can have 50. Small variables of one shape and type,
twins, differ only in their bytes and their attributes. So zarr writes one, and we copy the rest.
"""

import json
from collections import defaultdict
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from tgpe.catalog.run_store.archives import members_of

if TYPE_CHECKING:
    import xarray as xr

_SMALL_BYTES = 2**16  # twins are not compressed


def quick_members_of(dataset: "xr.Dataset") -> dict[str, bytes]:
    """The files of a store that reads the same as that of `members_of`."""
    families = _families(dataset)
    members = members_of(
        dataset.drop_vars(name for _, *twins in families for name in twins),
        encoding={
            first: {"compressors": None, "chunks": dataset[first].shape} for first, *_ in families
        },
    )
    root = json.loads(members["zarr.json"])
    arrays = root["consolidated_metadata"]["metadata"]
    for first, *twins in families:
        for name in twins:
            variable = dataset.variables[name]
            attributes = arrays[first]["attributes"] | variable.attrs
            arrays[name] = arrays[first] | {"attributes": attributes}
            members[f"{name}/zarr.json"] = json.dumps(arrays[name]).encode()
            members[_chunk(name, variable)] = variable.to_numpy().tobytes()
    members["zarr.json"] = json.dumps(root).encode()
    return dict(sorted(members.items()))


class AlikeStores:
    """For many small datasets that differ only in their values: zarr writes the first of a kind."""

    def __init__(self) -> None:
        self._first: dict[str, dict[str, bytes]] = {}

    def members_of(self, dataset: "xr.Dataset") -> dict[str, bytes]:
        variables = dataset.variables
        if not all(_is_small_and_plain(*item) for item in variables.items()):
            return quick_members_of(dataset)
        kind = repr([(name, x.dims, x.shape, x.dtype, x.attrs) for name, x in variables.items()])
        if kind not in self._first:
            whole = {
                name: {"compressors": None, "chunks": x.shape} for name, x in variables.items()
            }
            self._first[kind] = members_of(dataset, encoding=whole)
        return self._first[kind] | {_chunk(k, x): x.values.tobytes() for k, x in variables.items()}


def _chunk(name: Hashable, variable: "xr.Variable") -> str:
    return f"{name}/c{'/0' * variable.ndim}"


def _is_small_and_plain(name: Hashable, variable: "xr.Variable") -> bool:
    """Whatever xarray would have to convert or check is left to it."""
    return (
        isinstance(name, str)
        and name.isidentifier()
        and isinstance(variable.data, np.ndarray)
        and variable.dtype.str[:2] in ("<f", "<c", "<i", "|b")
        and 0 < variable.nbytes <= _SMALL_BYTES
        and not variable.encoding
        and variable.attrs.keys() <= {"description"}
        and all(isinstance(text, str) for text in variable.attrs.values())
    )


def _families(dataset: "xr.Dataset") -> list[list[str]]:
    families: dict[Hashable, list[str]] = defaultdict(list)
    for name, variable in dataset.data_vars.variables.items():
        if _is_small_and_plain(name, variable):
            families[variable.dims, variable.dtype, *variable.attrs].append(str(name))
    return [names for names in families.values() if len(names) > 1]
