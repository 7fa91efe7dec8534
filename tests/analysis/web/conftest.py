"""Small catalogs of real runs."""

import pytest

from tgpe.catalog.bookkeeping.failures import FAILURE_NOTES
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.storage.storage import Storage


@pytest.fixture(scope="session")
def hostile_name():
    return '=<img src=x onerror="window.hacked=1"> $\\frac{a$ {0} `x`, ../ξ\'s'


@pytest.fixture(scope="session")
def add_study(compute):
    def add_study(folder, name, experiment, *, realizations=1, **parameters):
        rows = compute(folder, experiment, realizations=realizations, **parameters)
        assert [row["reason"] for row in rows if "reason" in row] == []
        definition = {"name": name, "experiment": experiment, "parameters": [parameters]}
        record_study(Storage(folder), name, [row["run_id"] for row in rows], definition)
        return rows

    return add_study


@pytest.fixture(scope="session")
def catalog(tmp_path_factory, add_study, hostile_name):
    """15 escapes under a hostile name, and one warm lattice with its field."""
    folder = tmp_path_factory.mktemp("views") / "results"
    escapes = {"counterflow": 1.3, "temperature": [0.8, 0.9, 1], "max_time": 40}
    escapes["projector"] = "double"  # with which they all escape in that time
    add_study(folder, hostile_name, "escape", realizations=5, resolution=16, **escapes)
    lattice = {"temperature": 0.2, "counterflow": 0.3, "duration": 4, "store_field": True}
    add_study(folder, "all", "lattice", resolution=16, **lattice)
    add_study(folder, "warm", "equilibrium", resolution=16, temperature=0.5, duration=20)
    return folder


@pytest.fixture(scope="session")
def fingerprint():
    """Of a folder. It changes with any write, even of a file that is removed again."""
    return lambda folder: {path: path.stat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


OWN_EXPERIMENT = """
import numpy as np, xarray as xr, tgpe

class Decay(tgpe.Experiment):
    "A noisy exponential, with no simulation."
    name = "decay"
    version = 1
    radius: float = 1.0
    push: float = 1.0
    remark: str = ""

    def simulate(self, run):
        if self.radius > 0.5:
            raise ValueError("It <b>burst</b>.")
        if self.radius > 0.385:
            run.warn(f"The radius {self.radius} is large.")
        time = np.linspace(0, 2e-3, 21)
        level = self.push * np.exp(-time / (2e-3 * self.radius)) * run.rng.normal(1, 0.05)
        results = {"level": ("time", level), "leak": 1e-11 * self.radius * level[0]}
        results |= {"length": ((), 3e-6 * level[0], {"units": "m"}), "round": 300.0}
        return xr.Dataset(results, {"time": ("time", time, {"units": "s"})})
"""
TRAP = {"resolution": 64, "box_length": 14, "interaction": 0.01, "atoms": 2e4, "duration": 0.08}
TRAP |= {"snapshot_times": [0, 0.04, 0.08]}
VORTEX = "(x - 1 + 1j*(y + 0.5))/sqrt((x - 1)**2 + (y + 0.5)**2 + 0.2)"


@pytest.fixture(scope="session")
def add_decays(tmp_path_factory, compute):
    """A user's own experiment, whose runs warn from the radius 0.39 on and fail from 0.6."""
    (source := tmp_path_factory.mktemp("own") / "decay.py").write_text(OWN_EXPERIMENT)

    def add_decays(folder, radius, **more):
        swept = {"resolution": 8, "radius": radius, "push": [1, 2], "realizations": 4} | more
        rows, storage = compute(folder, f"{source}:Decay", **swept), Storage(folder)
        for row in (row for row in rows if "reason" in row):
            FAILURE_NOTES.write(storage, row["run_id"], row)
        record_study(storage, "decays", [row["run_id"] for row in rows], {"description": "Mine."})

    return add_decays


@pytest.fixture(scope="session")
def decays(tmp_path_factory, add_decays):
    add_decays(folder := tmp_path_factory.mktemp("decays") / "my results", [0.35, 0.37, 0.39, 0.6])
    return folder


@pytest.fixture(scope="session")
def clouds(tmp_path_factory, add_study):
    """A soliton in 1D, and a vortex at x = 1, y = −0.5 in 2D and 3D."""
    folder = tmp_path_factory.mktemp("clouds") / "results"
    for axes, imprint in (("x", "tanh(2*x - 2)"), ("xy", VORTEX), ("xyz", VORTEX)):
        trap = TRAP | {"potential": "+".join(f"0.5*{axis}**2" for axis in axes)}
        trap["atoms"] /= 4 ** (3 - len(axes))
        add_study(folder, f"{len(axes)}D", "gas", **trap, dimension=len(axes), imprint=imprint)
    return folder
