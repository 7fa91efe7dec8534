import json

import numpy as np
import pytest
import xarray as xr

from tgpe.catalog.run_store import small_arrays
from tgpe.catalog.run_store.archives import archive_damage, members_of, write_archive
from tgpe.catalog.storage.storage import Storage


def mixed_dataset():
    rng, variables = np.random.default_rng(0), {}
    for kind in ("float64", "float32", "complex128", "int64", "int32", "bool", ">f8"):
        for dims in ((), ("k",), ("time", "k")):
            values = 2 * rng.standard_normal((5,) * len(dims)) + 1
            values = (values > 1 if kind == "bool" else np.asarray(values)).astype(kind)
            name = f"v{len(variables)}"
            variables[name] = dims, values.T, {"description": f"ξ of {name}"} if dims else {}
    variables["unknown"] = (), np.nan, {"description": "NaN"}
    variables["with_units"] = "k", np.arange(5.0), {"description": "", "units": "m", "n": 3}
    variables["large"] = variables["as_large"] = "x", np.zeros(10_000)
    variables["empty"] = variables["as_empty"] = "none", np.zeros(0)
    variables["in_si"] = "time", np.arange(5.0), {"description": "", "units": "J m^3"}
    times = "time", np.arange(5.0), {"units": "s"}
    return xr.Dataset(variables, {"k": np.arange(5), "time": times}, {"a": None})


def plain_dataset():
    dataset = mixed_dataset()
    return dataset[small_arrays._plain_names(dataset)]


@pytest.mark.parametrize(
    ("dataset", "left_to_zarr"),
    [
        (plain_dataset(), 0),
        (mixed_dataset(), 8),
        (plain_dataset().assign_coords(k2=("k", np.arange(5) ** 2)), 14),
    ],
)
def test_plain_xarray_reads_copied_variables_as_its_own(tmp_path, dataset, left_to_zarr):
    assert len(dataset.variables) - len(small_arrays._plain_names(dataset)) == left_to_zarr
    write_archive(
        storage := Storage(tmp_path), "zip", small_arrays.quick_members_of(dataset).items()
    )
    assert archive_damage(storage, "zip") is None
    for consolidated in (True, False):
        read = xr.open_zarr(f"zip://::{tmp_path}/zip", consolidated=consolidated, chunks=None)
        xr.testing.assert_identical(read, dataset)
        assert all(read[name].dtype.name == x.dtype.name for name, x in dataset.items())


def test_copied_metadata_are_those_that_zarr_writes():
    dataset = plain_dataset()[["v0", "v2", "v8", "v16", "in_si"]]
    unpacked = {name: {"compressors": None} for name in dataset.variables}
    zarrs, ours = members_of(dataset, encoding=unpacked), small_arrays.quick_members_of(dataset)
    assert ours.keys() == zarrs.keys()
    for name, data in ours.items():
        parse = json.loads if name.endswith(".json") else bytes
        assert parse(data) == parse(zarrs[name])
