import os

import pytest

CHECKSUMS = """
import hashlib
import numpy as np
from tgpe.solver import HMC, SGLE, TGPE, Model, State

for precision in ("float64", "float32"):
    bath = {"temperature": 3, "rng": np.random.default_rng(1)}
    hot = SGLE(State.uniform(Model(16, precision=precision)), **bath).advance(2)
    for state in hot, TGPE(hot).advance(0.5), HMC(hot, **bath).advance(3):
        print(hashlib.sha256(state.amplitudes).hexdigest())
"""


@pytest.mark.long
def test_the_first_run_on_a_machine_gives_the_fields_of_later_ones(python, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "compiled")}
    first, later = (python("-c", CHECKSUMS, env=environment) for _ in range(2))
    assert first.returncode == 0, first.stderr
    assert list((tmp_path / "compiled").rglob("*.nbc"))
    assert first.stdout.split() == later.stdout.split()
