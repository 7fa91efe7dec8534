"""What a run records is that of the fluid, and not of its thermal or quantum noise."""

import numpy as np
import pytest

import tgpe
from tgpe.analysis.views.films import films_of
from tgpe.ensembles.experiments import EXPERIMENTS

TRAP = {"dimension": 2, "resolution": 48, "box_length": 14, "interaction": 0.05}
TRAP |= {"chemical_potential": 12, "potential": "(x**2 + y**2)/2"}
VORTEX = {"imprint": "(x - 1 + 1j*y)/sqrt((x - 1)**2 + y**2 + 0.1)"}
WARM = {"damping": 0.1, "temperature": 40, "duration": 1.5, "record_interval": 0.25}
LINE = {"dimension": 1, "resolution": 128, "box_length": 64, "interaction": 0.02}
PARTS = [f"{part}_spectrum" for part in ("incompressible", "compressible", "quantum")]


def marks(run):
    film = films_of(run)["field"]()
    return sum(len(layer.x) for layer in film.frame(len(film.titles) - 1)[0].layers)


def test_a_warm_cloud_counts_and_marks_its_one_vortex(gas):
    warm = TRAP | VORTEX | WARM | {"store_field": True}
    run = gas(**warm, record=["vortices", "winding"])
    assert {*run["vortex_count_series"].values, *run["winding_series"].values} == {1}
    assert run["vortex_sign"].size == run["time"].size
    assert run["vortex_smoothing_series"][0] == 0 < run["vortex_smoothing"] < 0.5
    assert 0 < run["vortex_threshold"] < 0.1 * 12 / 0.05
    assert marks(run) == marks(gas("unrecorded", **warm)) == 1
    every = gas("every", **warm, record=["vortices"], coarse_graining=0)
    assert marks(every) == every["vortex_count"] > 10
    assert "vortex_smoothing" not in every


def test_a_persistent_current_keeps_its_winding_in_a_warm_ring(gas):
    ring = {"dimension": 2, "resolution": 48, "box_length": 24, "interaction": 0.05}
    ring |= {"chemical_potential": 2, "potential": "minimum((sqrt(x**2 + y**2) - 7)**2/2, 6)"}
    ring |= {"imprint": "(x + 1j*y)/sqrt(x**2 + y**2 + 1)", "damping": 0.1, "temperature": 4}
    run = gas(**ring, duration=10, record_interval=0.25, record=["winding"])
    assert {*run["winding_series"].values} == {1}


@pytest.mark.long
def test_a_phase_slip_shows(gas):
    """A flow of three turns is too fast for the barrier that rises."""
    flow = {"imprint": "exp(3j*pi*x/32)", "potential": "minimum(t/20, 0.9)*exp(-x**2/2)"}
    bath = {"chemical_potential": 1, "damping": 0.05, "temperature": 0.1}
    run = gas(**LINE, **flow, **bath, duration=120, record=["winding"], store_field=True)
    psi = run["psi"].to_numpy()
    turns = np.angle(np.roll(psi, -1) / psi).sum() / (2 * np.pi)
    assert run["winding_series"][0] == 3 > run["winding"] == round(turns)


@pytest.mark.parametrize(
    ("name", "given"),
    [("gas", TRAP), ("equilibrium", {"resolution": 16, "temperature": 1})],
)
def test_ids_go_by_the_released_coarse_graining(name, given):
    def named(**more):
        return EXPERIMENTS[name](**given, **more).identity(0, 0).parameters

    assert "coarse_graining" not in named() | named(record=["g1"])
    assert "coarse_graining" not in named(record=["vortices"], coarse_graining=0)
    assert named(record=["vortices"])["coarse_graining"] is None


@pytest.mark.long
def test_an_equilibrium_counts_the_fluids_vortices_unless_told_otherwise(gas):
    plane = {"dimension": 2, "resolution": 32, "temperature": 1.5, "sampler": "hmc", "samples": 100}
    plane |= {"experiment": "equilibrium", "record": ["vortices", "winding"], "burn_in": 60}
    fluid, every = gas(**plane), gas("every", **plane, coarse_graining=0)
    assert fluid["energy"] == every["energy"]
    assert 5 * fluid["vortex_count"] < every["vortex_count"]
    assert (fluid.attrs["coarse_graining"], every.attrs["coarse_graining"]) == (None, 0)
    assert 0 < fluid["vortex_smoothing"] <= 1.5


def mean_spectra(tmp_path, study):
    runs = tgpe.open_catalog(tmp_path).search(study=study)
    return np.mean([[float(run[part][0].sum()) for part in PARTS] for run in runs], axis=0)


def test_the_spectra_of_a_wigner_plane_wave_are_those_of_its_coherent_state(gas, tmp_path):
    """All of its energy, N·k²/2, is a flow without sources. The vacuum adds 𝒩·kmax²/8."""
    wave = {"dimension": 2, "resolution": 64, "box_length": 16, "interaction": 0, "atoms": 2e4}
    run = gas(realizations=4, **wave, imprint="exp(1j*pi*x/8)", start="wigner", record=["spectra"])
    total = sum(run[part][0].sum() for part in PARTS)
    assert total == pytest.approx(float(run["kinetic_energy_series"][0]), rel=1e-9)
    vacuum = 793 * (2 * np.pi) ** 2 / 8
    wanted = [2e4 * (np.pi / 8) ** 2 / 2, 0, 0]
    assert mean_spectra(tmp_path, "study") == pytest.approx(wanted, abs=0.04 * vacuum)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": "wigner"}, "vacuum's noise"),
        ({"duration": 1e5}, "record_interval well below 19"),
        ({"record_interval": 5}, "64 records"),
    ],
)
def test_a_structure_factor_that_cannot_be_had_is_refused(change, words):
    given = LINE | {"chemical_potential": 1, "duration": 100, "record": ["structure_factor"]}
    with pytest.raises(ValueError, match=words):
        EXPERIMENTS["gas"](**given | change)
