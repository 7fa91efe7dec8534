"""Escapes, saddles and rates of a gas, as studies."""

import numpy as np
import pytest

import tgpe
from tgpe.common.quantities import BOLTZMANN, DALTON, HBAR

RING = {"dimension": 1, "resolution": 48, "box_length": 24, "interaction": 1}
LINK = RING | {"chemical_potential": 1, "potential": "0.5*exp(-x**2)"}
LINK |= {"imprint": "exp(2j*pi*x/box_length)"}
WARM = LINK | {"damping": 0.5, "temperature": 0.07, "escaped_when": "winding < 1"}
# The same ring for a mass of 23 u, in which the unit of length is 2 µm.
LENGTH = 2e-6
ENERGY = HBAR**2 / (23 * DALTON * LENGTH**2)
IN_SI = LINK | {"mass": "23 u", "box_length": "48 um", "chemical_potential": f"{ENERGY} J"}
IN_SI |= {"interaction": f"{ENERGY * LENGTH} J m", "waist": "2 um"}
IN_SI |= {"potential": "0.5*chemical_potential*exp(-(x/waist)**2)"}
TRAP = {"dimension": 1, "interaction": 10, "atoms": 1, "potential": "0.5*x**2"}


@pytest.mark.parametrize("interval", [None, 7.0])
def test_it_stops_when_losses_have_taken_half_whatever_is_recorded(gas, interval):
    keys = TRAP | {"loss_rate": 0.1, "escaped_when": "atoms < half or width_x > 50", "half": 0.5}
    keys |= {"record_interval": interval} if interval else {}
    run = gas(experiment="gas_escape", max_time=20, **keys)
    assert run["escaped"] and 0 <= run["escape_time"] - np.log(2) / 0.1 < 0.2
    assert run["final_atoms"].item() == pytest.approx(np.exp(-0.1 * run["escape_time"].item()))


def test_one_that_stays_is_censored(gas):
    run = gas(experiment="gas_escape", max_time=2, escaped_when="atoms < 0.5", **TRAP)
    assert not run["escaped"] and run["escape_time"] == 2


@pytest.mark.parametrize(
    "condition", ["centre_x > 0.5 um", "CENTER_X_series>5e-7", "centre_x > far"]
)
def test_a_condition_has_the_units_of_the_study(gas, condition):
    """A kicked cloud swings as v·sin(ωt)/ω, whatever its interaction."""
    keys = {"mass": "23 u", "dimension": 1, "interaction": 0, "atoms": 10, "omega": "500 1/s"}
    keys |= {"potential": "0.5*mass*omega**2*x**2", "imprint": "exp(1j*mass*speed*x/hbar)"}
    keys |= {"speed": "0.5 mm/s"} | ({"far": "500 nm"} if "far" in condition else {})
    run = gas(experiment="gas_escape", max_time="10 ms", escaped_when=condition, **keys)
    assert run["escape_time"].item() == pytest.approx(np.arcsin(0.5) / 500, rel=0.03)
    assert run["escape_time"].attrs["units"] == "s"


def test_a_flicker_of_the_winding_is_no_escape(gas, tmp_path):
    """So each run that is said to have escaped has truly lost its current."""
    keys = WARM | {"temperature": 0.1, "relax": True, "after_escape": 30, "record_interval": 10}
    gas(experiment="gas_escape", realizations=12, max_time=5000, **keys)
    runs = tgpe.open_catalog(tmp_path).search(escaped=True).to_dataframe()
    assert len(runs) == 12 and (runs["winding"] < 1).sum() >= 11


def test_the_barrier_is_the_same_in_si_and_falls_with_the_atoms_that_it_lacks(gas):
    plain = gas(experiment="gas_saddle", damping=1, **LINK)
    in_si = gas("si", experiment="gas_saddle", damping=1, **IN_SI)
    assert in_si["barrier"].item() == pytest.approx(plain["barrier"].item() * ENERGY, rel=1e-6)
    assert in_si["arrhenius_slope"].item() == pytest.approx(in_si["barrier"].item() / BOLTZMANN)
    rate = plain["langer_prefactor"].item() * ENERGY / HBAR
    assert in_si["langer_prefactor"].item() == pytest.approx(rate, rel=1e-4)
    deeper = gas("deeper", experiment="gas_saddle", **LINK | {"chemical_potential": 1.001})
    slope = (deeper["barrier"] - plain["barrier"]).item() / 0.001
    assert slope == pytest.approx(-plain["saddle_atoms"].item(), rel=2e-3)
    assert "langer_prefactor" not in deeper and plain["residual"] < 1e-7


def test_a_target_gives_the_way_back(gas):
    forth = gas(experiment="gas_saddle", **LINK)
    keys = {key: x for key, x in LINK.items() if key != "imprint"}
    back = gas("back", experiment="gas_saddle", target_imprint=LINK["imprint"], **keys)
    assert back["barrier"].item() == pytest.approx(forth["reverse_barrier"].item(), rel=1e-6)


@pytest.mark.parametrize("start", ["ground", "thermal"])
def test_a_relaxed_start_is_stationary_and_keeps_its_current(gas, start):
    heat = {"temperature": 0.005} if start == "thermal" else {}
    run = gas(relax=True, start=start, duration=5, record=["winding"], **LINK, **heat)
    assert (run["winding_series"] == 1).all()
    assert (np.ptp(run["momentum_series"].values) < 1e-7) == (start == "ground")


@pytest.mark.long
@pytest.mark.parametrize("own", [{}, {"progress": "momentum"}])
def test_splitting_agrees_with_waiting(gas, tmp_path, own):
    gas(experiment="gas_escape", realizations=40, max_time=1e4, relax=True, **WARM)
    split = gas("split", experiment="gas_escape_rate", population=50, **WARM, **own)
    waits = tgpe.open_catalog(tmp_path).search(experiment="gas_escape").to_dataframe()
    error = np.hypot(40**-0.5, split["rate_error"].item() / split["rate"].item())
    assert abs(np.log(waits["escape_time"].mean() * split["rate"].item())) < 3 * error < 1.1
    assert ("barrier" in split) == (not own)


@pytest.mark.parametrize(
    ("experiment", "keys", "words"),
    [
        ("gas_escape", {"escaped_when": "winding == 0"}, "asks whether numbers are equal"),
        ("gas_escape", {"escaped_when": "winding"}, "must be a comparison"),
        ("gas_escape", {"escaped_when": "windng < 1"}, "Did you mean 'winding'"),
        ("gas_escape", {"escaped_when": "vortex_count < 1"}, "which this gas lacks"),
        ("gas_escape", {"escaped_when": "1 < 2"}, "must use any of"),
        ("gas_escape", {"escaped_when": "width_x > 5 um"}, "the gas is in plain numbers"),
        ("gas_escape", IN_SI | {"escaped_when": "width_x > 5"}, "Add its unit"),
        ("gas_escape", IN_SI | {"escaped_when": "width_x > 5 ms"}, "compares"),
        ("gas_escape_rate", {"damping": 0}, "Nothing escapes"),
        ("gas_escape_rate", {"counterflow": 0.1}, "stirs the gas"),
        ("gas_escape_rate", {"loss_rate": 0.1}, "no stationary state"),
        ("gas_escape_rate", {"progress": "-winding"}, "must change smoothly"),
        ("gas_escape_rate", {"progress": "winding < 1"}, "must be no comparison"),
        ("gas_escape_rate", {"potential": "barrier*exp(-x**2)", "barrier": 1}, "name of a result"),
    ],
)
def test_a_slip_is_refused_before_any_run(gas, experiment, keys, words):
    is_si = "mass" in keys
    keys = WARM | ({"temperature": "1 nK"} if is_si else {}) | keys
    keys |= {"max_time": "1 s" if is_si else 1} if experiment == "gas_escape" else {}
    with pytest.raises(tgpe.StudyError, match=words):
        gas(experiment=experiment, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"potential": "3*exp(-x**2)"}, "goes from a winding of 1 to 0|not metastable"),
        ({"imprint": "tanh(x)*tanh(abs(x) - 12)", "escaped_when": "energy < 0"}, "not metastable"),
        ({"escaped_when": "winding < 2"}, "holds in the relaxed start, which has winding = 1"),
        ({"escaped_when": "winding < 0"}, "comes to rest with winding = 0"),
        ({"temperature": 1.0}, "not metastable at this temperature"),
    ],
)
def test_it_says_when_a_state_is_not_metastable(gas, keys, words):
    with pytest.raises(RuntimeError, match=words):
        gas(experiment="gas_escape_rate", **WARM | keys)


def test_a_scan_whose_barrier_moves_is_told_so(gas):
    keys = TRAP | {"atoms": 200, "interaction": 0.1, "damping": 0.5, "max_time": 0.01}
    gas(experiment="gas_escape", temperature=[8, 16], escaped_when="atoms < 1", **keys)
    assert "μ changes with the temperature" in gas.notes and "different grids" in gas.notes


def test_the_noise_at_a_warm_clouds_rim_does_not_hide_that_its_vortex_has_left(gas):
    keys = {"dimension": 2, "interaction": 0.11, "potential": "0.5*(x**2 + 2*y**2)"}
    keys |= {"chemical_potential": 7.5, "temperature": 8, "damping": 0.1, "relax": True}
    keys |= {"imprint": "(x + 1j*y)/sqrt(x**2 + y**2 + 0.1)", "escaped_when": "vortex_count < 1"}
    run = gas(experiment="gas_escape", max_time=100, record_interval=1, **keys)
    assert run.attrs["basis"] == "oscillator" and run["escaped"] and run["escape_time"] > 3
    assert np.median(run["vortex_count_series"]) == 1


def test_a_liquid_under_tension_boils_away_over_a_bubble(gas, tmp_path):
    """With U = −2n + n², a bubble costs 2∫√(2W)·dψ, for W = n³/3 − n² − μn less the liquid's."""
    mu = -0.8
    liquid = 1 + np.sqrt(1 + mu)
    np.save(tmp_path / "liquid.npy", np.full(192, np.sqrt(liquid), complex))
    keys = {"dimension": 1, "box_length": 40, "interaction": -2, "extra_energy": "density**3/3"}
    keys |= {"chemical_potential": mu, "initial_state": str(tmp_path / "liquid.npy")}
    run = gas(experiment="gas_saddle", damping=1, **keys)
    n = np.linspace(np.sqrt(3 - 2 * liquid), np.sqrt(liquid), 20001) ** 2
    excess = (n - liquid) ** 2 * (n + 2 * liquid - 3) / 3
    exact = 2 * np.trapezoid(np.sqrt(2 * np.maximum(excess, 0)), np.sqrt(n))
    assert run["barrier"].item() == pytest.approx(exact, rel=1e-4)
    assert run["free_directions"] == 1


@pytest.mark.long
def test_a_second_way_out_is_counted_once(gas, tmp_path):
    keys = WARM | {"potential": "0.45*exp(-(x + 6)**2) + 0.42*exp(-(x - 6)**2)"}
    gas(experiment="gas_escape", realizations=30, max_time=1e5, relax=True, **keys)
    split = gas("split", experiment="gas_escape_rate", **keys)
    waits = tgpe.open_catalog(tmp_path).search(experiment="gas_escape").to_dataframe()
    error = np.hypot(30**-0.5, split["rate_error"].item() / split["rate"].item())
    assert abs(np.log(waits["escape_time"].mean() * split["rate"].item())) < 3 * error < 1.1
    assert split["barrier"] < split["next_barrier"] < 1.2 * split["barrier"]
