import numpy as np
import pytest
import xarray as xr

from tgpe.catalog.format import create_catalog
from tgpe.catalog.identity import Identity
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.run_store.stores import publish, store_path
from tgpe.catalog.storage.storage import Storage


@pytest.fixture
def storage(tmp_path):
    storage = Storage(tmp_path / "odd [name] *")
    create_catalog(storage)
    return storage


@pytest.fixture
def add_run(storage):
    """Publish a made-up run: the catalog knows no physics."""

    def add_run(
        experiment="toy",
        realization=0,
        version=1,
        results=None,
        indexed=True,
        dataset=None,
        **given,
    ):
        identity = Identity(experiment, version, given, frozenset(), 0, realization)
        results = results or {"height": 1.5 + realization}
        row = {"run_id": identity.run_id, "experiment": experiment, "realization": realization}
        row |= {"seed": 0, **given, **results, "automatic_time_step": True}
        row |= {"method_version": version, "lineage_id": identity.lineage_id}
        row |= {"parameter_names": ",".join(given), "path": store_path(identity.run_id)}
        times = np.arange(3.0 + realization)
        numbers = {name: value for name, value in results.items() if isinstance(value, float)}
        if dataset is None:
            dataset = xr.Dataset({"wave": ("time", 1j * times)}, {"time": times})
        publish(storage, dataset.assign(numbers), row)
        if indexed:
            append_rows(storage, [row])
        return row

    return add_run
