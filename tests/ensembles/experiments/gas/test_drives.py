"""The default records follow a drive, and a fit knows when it ends."""

import numpy as np
import pytest

import tgpe
from tgpe.ensembles.experiments.gas import GasExperiment

TRAP = {"dimension": 1, "resolution": 96, "box_length": 20, "interaction": 0.3, "atoms": 30}
TRAP |= {"potential": "0.5*x**2", "duration": 20}


@pytest.mark.parametrize(
    ("formula", "records"),
    [
        ("x*sin(7*t)", 200),  # 22 periods
        ("x*sin(9*t)", 400),
        ("x*sin(9*t)**2", 800),
        ("x*sin(9*t)*cos(8*t)", 800),
        ("cos(x - 60*t)", 1600),
        ("x*sin(1.5*t**2)", 1600),  # a chirp, up to ω = 60
        ("x*sign(sin(60*t))", 1600),
        ("(t < 5)*x*sin(60*t)", 1600),
        ("(t < 0.05)*x*sin(600*t)", 200),  # over before the first record
        ("where(t > 30, x*sin(60*t), 0)", 200),
        ("0*x*sin(60*t)", 200),
        ("x*sin(sqrt(t))", 200),
    ],
)
def test_a_period_of_the_drive_holds_eight_records(formula, records):
    point = GasExperiment(**TRAP | {"potential": f"0.5*x**2 + {formula}"})
    assert point.parameters()["record_interval"] == pytest.approx(20 / records)


@pytest.mark.long
def test_a_fast_drive_shows_its_own_frequency(gas, tmp_path):
    """With 200 records, ω = 65 would look like 65 − 20π."""
    gas(**TRAP, interaction_schedule="interaction*(1 + 0.05*sin(omega*t))", omega=[5, 35, 50, 65])
    runs = tgpe.open_catalog(tmp_path).search()
    fit = tgpe.fit("oscillation", runs.search(omega=65), y="interaction_energy")
    assert fit.parameters["frequency"].value == pytest.approx(65, rel=1e-4)
    assert fit.conditions.get("time_min") is None
    # The runs of the sweep differ in their records, and still go together.
    assert tgpe.fit("formula", runs, x="omega", y="final_atoms", formula="a + b*x").parameters
    assert runs.to_xarray().sizes["time"] == 3201


@pytest.mark.parametrize(
    ("pulse", "end"),
    [("(2 < t < 2.03)", 2.03), ("exp(-((t - 3)/0.02)**2)", 3.08), ("0.01*(t > 0)", 0)],
)
def test_an_oscillation_is_fitted_from_the_end_of_its_kick(gas, tmp_path, pulse, end):
    """By Kohn's theorem the centre has one mode, at the trap's frequency."""
    run = gas(**TRAP | {"potential": f"0.5*x**2 + 5*x*{pulse}"})
    assert run.attrs.get("driven_until", 0) == pytest.approx(end, abs=0.03)
    fit = tgpe.fit("oscillation", tgpe.open_catalog(tmp_path), y="centre_x")
    (mode,) = fit.tables["modes"]
    assert mode["frequency"].value == pytest.approx(1, rel=1e-4)


def test_vortices_can_be_selected_by_the_time_of_their_record(gas):
    plane = {"dimension": 2, "resolution": 48, "box_length": 12, "duration": 0.7}
    vortex = "(x + 1j*y)/sqrt(x**2 + y**2 + 1)"
    plane |= {"potential": "0.5*(x**2 + y**2)", "record_interval": 0.7 / 20}
    run = gas(**TRAP | plane, imprint=vortex, record=["vortices"])
    np.testing.assert_array_equal(run["vortex_time"], run["time"])
