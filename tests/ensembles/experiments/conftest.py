import pytest

import tgpe
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.scheduling.driver import Driver
from tgpe.ensembles.scheduling.execute import execute
from tgpe.ensembles.scheduling.outcome import Success


@pytest.fixture
def gas(tmp_path):
    """Compute a study in this process, and return its first run. `notes` are the plan's.

    A run that fails raises its reason as a RuntimeError.
    """

    def gas(name="study", realizations=1, experiment="gas", **parameters):
        study = {"name": name, "experiment": experiment, "realizations": realizations}
        driver = Driver.prepare([study | {"parameters": parameters}], tmp_path, None, 60, None)
        driver.record()
        gas.notes = " ".join(driver.notes)
        for planned in driver.cluster.plan.missing:
            outcome = execute(planned, Storage(tmp_path).url)
            if not isinstance(outcome, Success):
                raise RuntimeError(outcome.reason)
        return tgpe.open_catalog(tmp_path).open(driver.cluster.plan.run_ids[0][0]).load()

    return gas
