"""The studies in the pinned catalogs, and what is noted of each run."""

import hashlib

import numpy as np

SMALL = {"resolution": 8}
WARM = {"resolution": 16, "temperature": 0.2, "duration": 2}
ESCAPES = {"resolution": 16, "counterflow": 1.3, "temperature": [0.8, 0.9], "max_time": 12}
SYMMETRIC = {"resolution": 16, "symmetric": True, "coherence_length": 0.11}
FIELD = np.exp(1j * np.sin(np.arange(8) * np.pi / 4)).round(6) * np.ones((8, 8, 1))

STUDIES = {
    "equilibrium": [
        SMALL | {"temperature": 1, "duration": 5.1, "burn_in": 1.3, "store_field": True},
        SMALL | {"temperature": 1, "sampler": "hmc", "samples": 12, "burn_in": 20},
    ],
    "escape": [ESCAPES, ESCAPES | {"temperature": 1.2, "after_escape": 1.3}],
    "microcanonical": [SMALL | {"initial_energy": 1, "duration": 2.1}],
    "evolve": [
        {"initial_state": FIELD, "duration": 1.1},
        {"initial_state": FIELD, "duration": 1.1, "equation": "sgle", "temperature": 0.5},
    ],
    "saddle": [{"resolution": 16, "counterflow": 1.3}],
    "ring": [WARM | {"initial_radius": 6}],
    "lattice": [WARM | {"counterflow": 0.3}],
    "taylor_green": [SYMMETRIC | {"duration": 1, "snapshot_times": [0.5]}],
    "self_truncation": [SMALL | {"initial_kmax": 2, "initial_energy": 0.2, "duration": 1}],
    "own_experiments.py:Warming": [SMALL | {"heat": [0.5, 200]}],
}

# Each of these spoils a catalog of 0.1.0.
HARMFUL = {
    "own_experiments.py:Waiting": [SMALL],
    "own_experiments.py:Odd": [SMALL | {"mode": ["reason", "field_stores", "slash", "huge"]}],
    "own_experiments.py:Ramp": [SMALL],
}


def study(experiment, tables):
    name = experiment.rpartition(":")[2].lower()
    return {"name": name, "experiment": experiment, "seed": 7, "parameters": tables}


def contents(dataset):
    """The dimensions, type and checksum of each variable."""
    return {
        name: [*v.dims, str(v.dtype), hashlib.sha256(v.to_numpy().tobytes()).hexdigest()[:16]]
        for name, v in dataset.variables.items()
    }


def lineage_of(study):
    """One checksum for the lineage ids of all its runs."""
    ids = (x.experiment.identity(x.seed, x.realization).lineage_id for x in study.runs())
    return hashlib.sha256("".join(sorted(ids)).encode()).hexdigest()[:16]
