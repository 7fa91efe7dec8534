import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import tgpe
from tgpe.analysis.views.selections import analyses
from tgpe.analysis.views.survey import Survey
from tgpe.solver import Model
from tgpe.solver.theory import plane

PLANE = {"dimension": 2, "resolution": 64, "projector": "single", "coherence_length": 0.375}
CRITICAL = 0.1  # how far the density lies above the weak-coupling value, in ρ_T


def stiffness(excess, aspect):
    """By the flow's one equation, whose constant κ is linear in the distance."""
    kappa = 1 + 0.04 * (excess - CRITICAL)
    flow = solve_ivp(
        lambda _, k: -4 * k**2 * (1 / k + np.log(k) - kappa),
        (0, np.log(aspect) + 1e-12),
        [1.45 + 0.2 * (excess - CRITICAL)],
        rtol=1e-9,
    )
    return flow.y[0, -1]


def scan(seed, error=0.002, temperatures=np.arange(13.2, 15.5, 0.3)):  # noqa: B008
    rng, rows = np.random.default_rng(seed), []
    for aspect in (1, 2, 4, 8):
        model = Model(**PLANE, aspect_x=aspect, aspect_y=aspect)
        for heat in temperatures:
            unit = plane.thermal_density(model, heat)
            value = 4 * unit * stiffness((1 - plane.critical_density(model, heat)) / unit, aspect)
            measured = {
                "superfluid_density": rng.normal(value, error),
                "superfluid_density_error": error,
            }
            rows.append(
                PLANE | {"aspect_x": aspect, "aspect_y": aspect, "temperature": heat} | measured
            )
    return pd.DataFrame(rows)


def test_the_weak_coupling_point_is_where_its_authors_put_it():
    model = Model(**PLANE, aspect_x=8, aspect_y=8)
    assert plane.thermal_density(model, 14.4) == pytest.approx(14.4 / (2 * 6) ** 2, rel=1e-3)
    assert plane.critical_density(model, 14.4) == pytest.approx(
        0.1 * np.log(380 * 36 / 0.2 / np.pi), rel=1e-3
    )


@pytest.mark.long
def test_the_transition_and_the_jump_are_found_within_their_errors():
    model, heats = Model(**PLANE, aspect_x=8, aspect_y=8), np.linspace(13, 16, 3001)
    excess = [
        (1 - plane.critical_density(model, x)) / plane.thermal_density(model, x) for x in heats
    ]
    truth = heats[np.abs(np.subtract(excess, CRITICAL)).argmin()]
    for seed in range(2):
        fit = tgpe.fit("bkt", scan(seed))
        found, jump = fit.parameters["critical_temperature"], fit.parameters["jump"]
        assert abs(found.value - truth) < 3 * found.error < 0.02 * truth
        assert abs(jump.value - 4) < 3 * jump.error
        assert fit.goodness_of_fit["p_value"] > 0.005
    # Where ρ_s of the largest size crosses the jump is well off.
    assert fit.tables["sizes"][-1]["superfluid"].value > 4.4
    assert [note for note in fit.notes if "default" in note] == [
        "With no column sound_speed, ρ_T is that of the default, 2.0."
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda rows: rows.assign(dimension=3), "dimension = 2"),
        (lambda rows: rows.drop(columns="superfluid_density"), "record ="),
        (lambda rows: rows[rows["aspect_x"] == 2], "two sizes"),
        (lambda rows: rows[rows["temperature"] == rows["temperature"][0]], "Sweep one"),
        (lambda rows: rows.assign(aspect_y=1), "the box's shape"),
        (
            lambda rows: rows.assign(resolution=64 * rows["aspect_x"], aspect_x=1, aspect_y=1),
            "ξ·kmax",
        ),
        (lambda rows: rows[rows["temperature"] < 13.9], "outside of these runs"),
        (lambda rows: rows.assign(counterflow=0.1), "no counterflow"),
        (lambda rows: rows.assign(superfluid_density=0.1), "span 0.9. to 1.1, and colder"),
        (
            lambda rows: rows.assign(coherence_length=[0.375] * (len(rows) - 1) + ["#N/A!"]),
            "coherence_length is '#N/A!', but must be a number",
        ),
    ],
)
def test_runs_that_cannot_show_it_are_refused(change, words):
    with pytest.raises(tgpe.FitError, match=words):
        tgpe.fit("bkt", change(scan(0)))


@pytest.mark.parametrize("name", ["critical-point", "specific-heat", "kelvin", "mutual-friction"])
def test_a_fit_of_the_cube_refuses_a_plane(name):
    with pytest.raises(tgpe.FitError, match="needs a cube"):
        tgpe.fit(name, scan(0))


@pytest.mark.long
def test_small_planes_have_their_transition_near_the_published_density(compute, tmp_path):
    warm = PLANE | {"temperature": 14.4, "precision": "float32", "sampler": "hmc", "samples": 2500}
    warm |= {
        "hold": "chemical_potential",
        "hold_at": [5.1, 5.3, 5.5, 5.7],
        "record": "superfluid_density",
    }
    for aspect in (0.75, 2):
        compute(tmp_path, "equilibrium", **warm, aspect_x=aspect, aspect_y=aspect)
    runs = tgpe.open_catalog(tmp_path).search()
    fit = tgpe.fit("bkt", runs)
    found = fit.parameters["critical_density"]
    assert (
        abs(found.value - fit.comparison["weak_coupling_density"]) < 3 * found.error + 0.02 < 0.15
    )
    fit.save_plot(tmp_path / "bkt.png")
    assert list(analyses(Survey(runs))) == ["bkt"]
    with pytest.raises(tgpe.FitError, match="do not suffice"):
        tgpe.figure("fig-1", runs)
