import numpy as np
import pytest
import xarray as xr

from tgpe.catalog.run_store import small_arrays
from tgpe.catalog.run_store.archives import archive_damage, members_of, write_archive
from tgpe.catalog.storage.storage import Storage


def mixed_dataset():
    rng, variables = np.random.default_rng(0), {}
    for kind in ("float64", "float32", "complex128", "int64", "int32", "bool", ">f8"):
        for dims in ((), ("k",), ("time", "k"), ("k", "time")):
            for copy in range(3):
                values = 2 * rng.standard_normal((5,) * len(dims)) + 1
                values = (values > 1 if kind == "bool" else np.asarray(values)).astype(kind)
                name = f"v{len(variables)}"
                variables[name] = dims, values.T, {"description": f"ξ of {name}"} if copy else {}
    variables["unknown"] = (), np.nan, {"description": "NaN"}
    variables["with_units"] = "k", np.arange(5.0), {"description": "", "units": "m", "n": 3}
    variables["large"] = variables["as_large"] = "x", np.zeros(10_000)
    variables["empty"] = variables["as_empty"] = "none", np.zeros(0)
    return xr.Dataset(variables, {"k": np.arange(5), "k2": ("k", np.arange(5) ** 2)}, {"a": None})


@pytest.mark.parametrize("consolidated", [True, False])
def test_plain_xarray_reads_copied_variables_as_its_own(tmp_path, consolidated):
    dataset, storage, opened = mixed_dataset(), Storage(tmp_path), []
    assert len(small_arrays._families(dataset)) == 24
    for name, write in (("plain.zip", members_of), ("quick.zip", small_arrays.quick_members_of)):
        write_archive(storage, name, write(dataset).items())
        assert archive_damage(storage, name) is None
        opened.append(xr.open_zarr(f"zip://::{tmp_path / name}", consolidated=consolidated).load())
    plain, quick = opened
    xr.testing.assert_identical(quick, plain)
    xr.testing.assert_identical(quick, dataset)
    assert dict(quick.dtypes) == dict(plain.dtypes)
