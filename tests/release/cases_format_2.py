"""The studies in the pinned catalog of format 2. They are written as for 0.2.0."""

import numpy as np

PLANE = {"dimension": 2, "resolution": 16}
RING = {"dimension": 1, "resolution": 64}
SODIUM = {
    "atom": "Na23",
    "dimension": 2,
    "scattering_length": "54 a0",
    "transverse_frequency": "400 Hz",
    "atoms": 3000,
    "resolution": 48,
    "box_length": "80 um",
    "potential": "0.5*mass*omega**2*(x**2 + y**2)",
    "omega": "50 Hz",  # which was 50 1/s
    "imprint": "(x - core + 1j*y)/sqrt((x - core)**2 + y**2 + core**2)",
    "core": "3 um",
    "duration": "4 ms",
    "record_interval": "1 ms",
    "record": ["vortices", "winding", "column_density"],
    "snapshot_times": ["2 ms"],
    "store_field": True,
}
CIGAR = RING | {"box_length": 20, "interaction": 0.02, "duration": 0.4, "record_interval": 0.1}
# Any word could be a constant, also one that a later release gives a meaning.
OWN_WORDS = {"potential": "erf*x**2 + loss_rate*x", "erf": 0.5, "loss_rate": 0.1}
RIPPLE = (0.25 * np.cos(np.arange(64) * np.pi / 32)).round(6)
NOISY = {"potential_file": RIPPLE, "start": "wigner", "record": ["spectra", "g1"]}
WARM = {"temperature": [1, 2], "duration": 4, "burn_in": 1, "record": ["vortices", "g1"]}

STUDIES = {
    "sodium": ("gas", SODIUM),
    "cigar": ("gas", CIGAR | OWN_WORDS | {"atoms": 500, "store_field": True}),
    "kicked": ("gas", {"initial_state": "study:cigar", "imprint": "exp(0.3j*x)", "duration": 0.4}),
    "wigner": ("gas", CIGAR | NOISY | {"atoms": 2000}),
    "plane": ("equilibrium", PLANE | WARM | {"store_field": True}),
    "onward": ("evolve", {"initial_state": "study:plane", "duration": 1, "store_field": True}),
    "long-box": ("microcanonical", {"resolution": 8, "aspect_z": 2, "initial_energy": 1}),
    "soliton": ("saddle", RING | {"projector": "single", "counterflow": 0.6}),
    "slips": ("escape_rate", RING | {"counterflow": 0.6, "temperature": 0.3, "population": 20}),
    "inherits": ("own_format_2.py:Inherits", PLANE),
    "declares": ("own_format_2.py:Declares", PLANE | {"projector": ["single", "double"]}),
}


def studies():
    return [
        {"name": name, "experiment": experiment, "seed": 7, "parameters": parameters}
        for name, (experiment, parameters) in STUDIES.items()
    ]
