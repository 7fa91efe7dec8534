"""The records and checks of a gas with any terms, and with any cutoff."""

import math
import re

import numpy as np
import pytest
from scipy.signal import resample

LINE = {"dimension": 1, "resolution": 256, "box_length": 32}
# ψ = −3μ/[1 + √(1 + 9μ/2)·cosh(√(−2μ)x)] at μ = −0.2
DROPLET = LINE | {"interaction": 1, "extra_energy": "-2/3*density**1.5", "atoms": 1.159684}
RELEASED = LINE | {"interaction": 0.3, "atoms": 100, "potential": "0.5*x**2*(t <= 0)"}
SOLITON = {"dimension": 1, "box_length": 32, "interaction": -1, "atoms": 2, "duration": 8}
SOLITON |= {"imprint": "exp(1j*pi*x/4)", "potential": "0.001*x**2*(t <= 0)", "record_interval": 1}


def test_lost_atoms_are_counted_and_no_energy_is_said_to_drift(gas):
    run = gas(**LINE, interaction=1, atoms=64, loss_rate="0.25*density**2", duration=4)
    left = 64 / np.sqrt(1 + 2 * run["time"].to_numpy())
    assert run["lost_atoms_series"].to_numpy() == pytest.approx(64 - left, abs=1e-4)
    assert run["lost_atoms"] == pytest.approx(64 - 64 / 3)
    assert run["mean_atoms"] == pytest.approx(64 * (3 - math.sqrt(3)) / 3, rel=1e-4)
    assert "energy_drift" not in run and run.attrs["warnings"] == ""


def test_a_droplet_stores_each_energy_and_needs_room_but_no_trap(gas):
    run = gas(**DROPLET, duration=1)
    x = np.linspace(-40, 40, 8001)
    psi = 0.6 / (1 + math.sqrt(0.1) * np.cosh(math.sqrt(0.4) * x))
    assert run["extra_energy_series"][-1] == pytest.approx(-2 / 3 * (psi**3).sum() / 100, rel=1e-4)
    names = ("kinetic", "potential", "interaction", "extra")
    assert run["final_energy"] == pytest.approx(sum(run[f"{x}_energy_series"][-1] for x in names))
    assert abs(run["energy_drift"]) < 1e-6 and run["aliasing"] < 1e-6
    assert "lost_atoms" not in run and run.attrs["warnings"] == ""
    with pytest.raises(RuntimeError, match="cloud touches the box along x"):
        gas(**DROPLET, imprint="exp(1j*pi*x/4)", duration=20)


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "names"),
    [
        ({"imprint": "exp(1j*x)"}, ["crossing_time", "final_energy"]),
        ({"temperature": 5, "damping": 0.5}, ["equipartition_temperature", "mean_energy"]),
    ],
)
def test_it_does_not_matter_which_term_holds_an_energy(gas, case, names):
    """Both start from one field, and the second takes the noise of the first."""
    x = (np.arange(256) - 128) / 8
    given = LINE | case | {"initial_state": 4 * np.exp(-(x**2) / 8) + 0j, "duration": 60}
    given |= {"chemical_potential": 5} if "damping" in case else {"duration": 1}
    plain = gas(**given, interaction=0.3, potential="0.5*x**2")
    own = gas(**given, interaction=0, extra_energy="0.15*density**2 + 0.5*x**2*density")
    for name in names:
        error = math.hypot(*(run.get(f"{name}_error", 0.0) for run in (plain, own)))
        assert own[name] == pytest.approx(plain[name].item(), rel=1e-6, abs=4 * error)
    assert own.attrs["warnings"] == plain.attrs["warnings"] and "aliasing" not in own


@pytest.mark.long
def test_atoms_may_reach_an_edge_that_absorbs_them(gas):
    edge = {"loss_rate": "strength*maximum(abs(x) - 10, 0)**2", "duration": 12}
    absorbed = gas(**RELEASED | edge, strength=0.5, store_field=True)
    wide = gas(**RELEASED | edge | {"box_length": 64, "resolution": 512}, strength=0.5)
    assert absorbed["lost_atoms"] > 60 and absorbed.attrs["warnings"] == ""
    assert absorbed["final_atoms"] == pytest.approx(wide["final_atoms"].item(), rel=0.01)
    with pytest.raises(RuntimeError, match="get through the absorbing edge"):
        gas(**RELEASED | edge, strength=0.02)
    with pytest.raises(RuntimeError, match="Raise box_length"):
        gas(**RELEASED, loss_rate=0.5, duration=12)


@pytest.mark.long
def test_a_resolved_cloud_may_take_the_whole_grid(gas):
    whole = gas(**SOLITON, resolution=128, kmax=4 * math.pi)
    half = gas(**SOLITON, resolution=256)
    assert whole["aliasing"] < 1e-4 and whole.attrs["warnings"] == "" and "aliasing" not in half
    assert whole["centre_x_series"].to_numpy() == pytest.approx(half["centre_x_series"], abs=1e-5)


@pytest.mark.long
def test_aliases_that_would_change_a_result_fail_the_run_with_a_cure(gas):
    with pytest.raises(RuntimeError, match="force is aliased") as failure:
        gas(**SOLITON, resolution=48, kmax=1.5 * math.pi)
    resolution, kmax = re.search(r"= (\d+) with kmax = (\S+)\.", str(failure.value)).groups()
    cured = gas(**SOLITON, resolution=int(resolution), kmax=float(kmax))
    assert cured["momentum_series"][-1] == pytest.approx(math.pi / 2, rel=1e-3)


@pytest.mark.long
def test_aliases_may_not_brake_a_rough_flow(gas):
    rough = {"dimension": 1, "box_length": 32, "interaction": 1, "atoms": 32, "accept": "cutoff"}
    rough |= {"imprint": "exp(1j*pi*x/4 + 0.9j*sin(pi*x/8))*(1 + 0.5*cos(5*pi*x/16))"}
    with pytest.raises(RuntimeError, match=r"momentum\. Take resolution = 96"):
        gas(**rough, duration=300, resolution=48, kmax=1.5 * math.pi)
    flow = gas(**rough, duration=300, resolution=96)["momentum_series"]
    assert flow[-1] == pytest.approx(flow[0].item(), rel=1e-3)


TRAP = {"dimension": 1, "box_length": 24, "interaction": 1, "atoms": 50, "potential": "0.5*x**2"}


def lost_by_split_steps(gas, rate):
    """From t = 0 to 3, on points that lie evenly about an edge at x = 3."""
    start = gas(**TRAP, resolution=256, store_field=True)["psi"].to_numpy()
    x, step = (np.arange(3072) - 1536) / 128, 5e-5
    psi, k = resample(start, x.size), 2 * np.pi * np.fft.fftfreq(x.size, 1 / 128)
    free, local = np.exp(-0.5j * step * k**2), np.exp(-step * (0.5j * x**2 + rate(x) / 2))
    for _ in range(60_000):
        psi = np.fft.ifft(free * np.fft.fft(psi * local * np.exp(-1j * step * abs(psi) ** 2)))
    return 50 - np.sum(abs(psi) ** 2) / 128


@pytest.mark.long
@pytest.mark.parametrize(
    ("formula", "rate", "fine"),
    [
        ("100*(x > 3)", lambda x: 100 * np.heaviside(x - 3, 0.5), 256),
        ("1000*exp(-(x/0.05)**2)", lambda x: 1000 * np.exp(-((x / 0.05) ** 2)), 768),
    ],
)
def test_a_sharp_loss_is_right_or_says_how_far_off_it_is(gas, formula, rate, fine):
    given = TRAP | {"loss_rate": formula, "duration": 3}
    with pytest.raises(RuntimeError, match=r"too sharp and strong|not resolved"):
        gas(**given, resolution=fine // 2)
    right = lost_by_split_steps(gas, rate)
    for run in (gas(**given, resolution=fine * n) for n in (1, 2)):
        told = re.search(r"lost_atoms to about ([\d.]+)%", run.attrs["warnings"])
        assert run["lost_atoms"] == pytest.approx(right, rel=float(told[1]) / 70 if told else 0.005)


def test_the_precision_stated_for_a_thin_loss_is_about_its_error(gas):
    ring = {"dimension": 1, "resolution": 64, "box_length": 32, "interaction": 1, "atoms": 32}
    run = gas(**ring, loss_rate="0.8*exp(-(x/0.05)**2)/(0.05*sqrt(pi))", duration=8)
    excess = run["lost_atoms"] / 4.291 - 1  # by split steps on 2,048 points
    told = float(re.search(r"lost_atoms to about ([\d.]+)%", run.attrs["warnings"])[1]) / 100
    assert 0.5 * told < excess < 1.5 * told


def test_a_sharp_loss_is_checked_with_a_raised_cutoff_too(gas):
    run = gas(**TRAP, loss_rate="70*(x > 3)", resolution=128, kmax=16.7, duration=1)
    assert "precision of lost_atoms" in run.attrs["warnings"]


@pytest.mark.parametrize(
    "edge",
    [
        {"potential": "300*(abs(x) > 5)", "kmax": 16},
        {"loss_rate": "500*(1 + tanh((x - 3)/0.1))", "kmax": 16},
        {"loss_rate": "1000*(x > 1)*density**2"},
        {"extra_energy": "1e4*(x > 1.07)*density**2"},
        {"extra_energy": "100*(x > 1.07)*density**2", "start": "thermal", "temperature": 3},
    ],
)
def test_the_ringing_of_an_edge_makes_no_false_well_or_gain(gas, edge):
    with pytest.raises(RuntimeError, match="too sharp and high"):
        gas(**TRAP | edge, resolution=128, duration=1)


@pytest.mark.parametrize("shape", ["sin(x)**2", "(x > 0)"])
def test_an_interaction_may_vanish_in_places(gas, shape):
    given = TRAP | {"interaction": 0, "extra_energy": f"0.5*{shape}*density**2", "resolution": 128}
    run = gas(**given, start="thermal", temperature=1, duration=0.2)
    assert run["total_atoms"] == pytest.approx(50) and run.attrs["evaluations"] < 1e5


def test_a_collapse_on_a_line_is_named(gas):
    with pytest.raises(RuntimeError, match="makes it collapse"):
        gas(**TRAP, resolution=128, extra_energy="-0.5*density**3")
    with pytest.raises(RuntimeError, match="If it collapses"):
        gas(**TRAP, resolution=128, extra_energy="-0.5*density**3*(t > 0)", duration=1)
