"""Experiments, stores and exports in other boxes than the cube."""

import json

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.analysis.plotting.labels import run_title
from tgpe.analysis.views import curves
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.lines import Lines
from tgpe.analysis.views.slices import points_panel
from tgpe.catalog.run_store import stores
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.solver import Model, State

RING = {"resolution": 32, "dimension": 1, "aspect_x": 1.5}
STRIP = {"resolution": 16, "dimension": 2, "aspect_x": 0.75, "aspect_y": 2}
CIGAR = {"resolution": 8, "aspect_y": 1.5, "aspect_z": 3}
EVERYTHING = [
    "momentum_distribution",
    "g1",
    "g2",
    "correlation_length",
    "superfluid_density",
    "vortices",
]
boxes = pytest.mark.parametrize("box", [RING, STRIP, CIGAR], ids=["ring", "strip", "cigar"])


def point(experiment, **parameters):
    study = {"experiment": experiment, "parameters": parameters}
    return next(iter(load_study(study, Storage("unused")).points))


def format_of(folder):
    return json.loads((folder / "format.json").read_text())["tgpe_catalog_format"]


@pytest.mark.parametrize(
    ("box", "temperature", "wanted"),
    [
        ({"resolution": 64, "dimension": 2}, 0.8, (793, 0.9175, 0.5109, 2.5109)),
        ({"resolution": 16, "aspect_x": 3}, 1, (779, 0.9062, 0.669, 2.430)),
    ],
)
@pytest.mark.long
def test_equilibria_meet_those_of_a_separate_solver(compute, tmp_path, box, temperature, wanted):
    bath = {"temperature": temperature, "hold": "chemical_potential", "projector": "single"}
    (row,) = compute(tmp_path, "equilibrium", **box, **bath, sampler="hmc", samples=1500)
    assert row["mode_count"] == wanted[0]
    for name, value, error in zip(
        ("density", "energy", "pressure"), wanted[1:], (3e-4, 1e-3, 1e-3), strict=True
    ):
        assert abs(row[name] - value) < 3 * np.hypot(row[f"{name}_error"], error)


@boxes
def test_what_is_recorded_is_declared_and_leaves_the_rest_alone(compute, tmp_path, box):
    warm = box | {"temperature": 3, "sampler": "hmc", "samples": 300, "projector": "double"}
    (plain,) = compute(tmp_path, "equilibrium", **warm)
    (row,) = compute(tmp_path, "equilibrium", **warm, record=EVERYTHING, coarse_graining=2)
    run = tgpe.open_catalog(tmp_path).open(row["run_id"])
    assert (row["energy"], row["stream_id"]) == (plain["energy"], plain["stream_id"])
    count = ("winding_variance", "vortex_count", "vortex_length")[Model(**box).dimension - 1]
    assert row[count] > row[f"coarse_{count}"] >= 0
    assert {name.removesuffix("_error") for name in run} <= {*EXPERIMENTS["equilibrium"].results}
    assert all(np.all(run[f"{name}_error"][1:] > 0) for name in EVERYTHING[:2])
    assert all(row[f"{name}_error"] > 0 for name in EVERYTHING[2:5])
    condensate = run["momentum_distribution"][0]
    assert (float(run["g1"][0]), float(condensate)) == pytest.approx(
        (1, row["condensate_fraction"]), rel=0.1
    )
    # With the double projector, Q has only the kept part of the density's variance.
    assert row["g2"] > 1 + row["internal_energy"] / 2
    assert run["k"][1] == run["wavenumber"][1] or Model(**box).dimension > 1
    assert len(curves.other_panels(run)) == 3


@boxes
def test_the_tgpe_settles_at_the_temperature_of_its_energy(compute, tmp_path, box):
    (gibbs,) = compute(tmp_path, "equilibrium", **box, temperature=3, sampler="hmc", samples=2000)
    (row,) = compute(
        tmp_path,
        "microcanonical",
        **box,
        initial_energy=gibbs["energy"],
        duration=100,
        method="adams",
    )
    # The ensembles differ by a term in 1/𝒩.
    allowed = (
        3 * (row["measured_temperature_error"] + gibbs["energy_error"]) + 10 / row["mode_count"]
    )
    assert abs(row["measured_temperature"] - 3) < allowed


@pytest.mark.long
def test_an_escape_on_a_ring_is_a_phase_slip_at_the_rate_of_splitting(compute, tmp_path):
    ring = {"resolution": 32, "dimension": 1, "temperature": 0.14, "counterflow": 0.7}
    ring |= {"projector": "double"}
    direct = compute(tmp_path, "escape", **ring, realizations=30, max_time=1e5, record_interval=1e5)
    split = compute(tmp_path, "escape_rate", **ring, realizations=4, population=100)
    wait, rates = np.mean([row["escape_time"] for row in direct]), [row["rate"] for row in split]
    error = np.hypot(30**-0.5, np.std(rates, ddof=1) / np.mean(rates) / 2)
    assert abs(np.log(wait * np.mean(rates))) < 3 * error < 1
    (row,) = compute(tmp_path, "escape", **ring, max_time=1e5, after_escape=0.6, store_field=True)
    windings = tgpe.open_catalog(tmp_path).open(row["run_id"])["winding_series"]
    assert (windings[0], windings[-1]) == (0, 1)


def test_an_escape_in_a_plane_is_a_vortex_pair(compute, cli, vtk_arrays, tmp_path):
    plane = {"resolution": 32, "dimension": 2, "counterflow": 1.2}
    (row,) = compute("results", "escape", **plane, temperature=0.4, after_escape=5)
    run = tgpe.open_catalog().open(row["run_id"])
    last = float(run["vortex_time"].where(run["vortex_time"] <= row["escape_time"]).max())
    signs = run["vortex_sign"][run["vortex_time"] == last]
    assert (row["escaped"], signs.sum(), len(signs) > 0) == (True, 0, True)
    assert row["momentum_after"] > row["momentum_before"] + 0.2
    assert sum(len(layer.x) for layer in points_panel(run, last).layers) == len(signs)
    assert cli("export", "--output", "pair.vtp")[0] == 0
    arrays = vtk_arrays(tmp_path / "pair.vtp")
    np.testing.assert_allclose(arrays["points"].reshape(-1, 3)[:, :2], run["vortex_position"])
    (saddle,) = compute("results", "saddle", **plane)
    assert saddle["nucleus_dimension"] == 2
    assert "thin_ring_slope" not in saddle


@boxes
@pytest.mark.long
def test_fields_are_stored_continued_and_exported(
    threads, cli, vtk_arrays, tmp_path, monkeypatch, box
):
    monkeypatch.setattr(stores, "_LARGE_FIELD_BYTES", 100)
    model, options = Model(**box), {"client": threads, "progress": False}
    warm = box | {"temperature": 0.5, "sampler": "hmc", "samples": 300, "store_field": True}
    onward = {
        "initial_state": "study:warm",
        "duration": 1,
        "snapshot_times": [0, 1],
        "store_field": True,
    }
    studies = [
        {"name": "warm", "experiment": "equilibrium", "parameters": warm},
        {"name": "onward", "experiment": "evolve", "parameters": onward},
    ]
    catalog = tgpe.run(studies, **options)
    parent, child = (next(iter(catalog.search(study=name))) for name in ("warm", "onward"))
    np.testing.assert_allclose(child["snapshots"][0], parent["psi"], atol=1e-13)
    assert child["psi"].dims == tuple("xyz"[: model.dimension])
    assert child["psi"].shape == model.shape
    assert all(
        float(child[axis][1]) == pytest.approx(2 * np.pi / box["resolution"])
        for axis in child["psi"].dims
    )
    assert run_title(child.attrs) == f"{model.box}, single projector"
    assert films_of(child)["field"]().frame(1)[0].x_label == "x"
    assert Lines(child).times.size == 2 * (model.dimension == 3)

    for start in (parent.attrs["run_id"], parent["psi"].T, parent["psi"].to_numpy()):
        again = onward | {"initial_state": start}
        again |= {} if isinstance(start, str) else box
        runs = tgpe.run({"name": "again", "experiment": "evolve", "parameters": again}, **options)
        assert next(iter(runs.search(study="again")))["psi"].equals(child["psi"])

    for name in ("field.vti", "run.nc"):
        assert cli("export", "study=onward", "--output", name)[0] == 0
    np.testing.assert_allclose(
        vtk_arrays(tmp_path / "field.vti")["density"], (abs(child["psi"].T) ** 2).values.ravel()
    )
    assert xr.open_dataset("run.nc").sizes["x"] == model.shape[0]
    assert cli("bundle", "study=onward", "--output", "bundle")[0] == 0
    assert cli("merge", "results", "--catalog", "merged")[0] == 0
    assert cli("verify", "--catalog", "merged")[0] == 0
    assert [format_of(tmp_path / name) for name in ("results", "bundle", "merged")] == [2, 2, 2]


def test_only_another_box_raises_the_format(threads, cli, tmp_path):
    def run(**box):
        saddle = {"resolution": 16, "counterflow": 1.2} | box
        tgpe.run({"experiment": "saddle", "parameters": saddle}, client=threads, progress=False)
        return format_of(tmp_path / "results")

    assert (run(), run(dimension=3, aspect_x=1), run(dimension=1)) == (1, 1, 2)
    assert len(tgpe.open_catalog().search()) == 2
    assert cli("bundle", "dimension=3", "--output", "cubes")[0] == 0
    assert format_of(tmp_path / "cubes") == 1


def test_an_array_gives_its_box():
    def box(shape, **given):
        model = point("evolve", initial_state=np.ones(shape), duration=1, **given).model()
        return model.resolution, model.shape

    assert box((64,)) == (64, (64,))
    assert box((16, 16, 64)) == (16, (16, 16, 64))
    assert box((64, 64, 16), resolution=64) == (64, (64, 64, 16))
    assert box((64, 16), aspect_y=0.25) == (64, (64, 16))
    assert box((16, 32), resolution=24) == (24, (24, 48))
    for given, words in (
        ({"aspect_y": 3}, "not in proportion"),
        ({"dimension": 3}, "does not suit"),
    ):
        with pytest.raises(tgpe.StudyError, match=words):
            box((16, 32), **given)


def test_equal_wishes_are_one_run():
    warm = {"resolution": 48, "temperature": 1}
    first = point("equilibrium", **warm, aspect_x=0.3333333, record="G2, superfluid density")
    assert first == point(
        "equilibrium", **warm, aspect_x=1 / 3, record=["superfluid-density", "g2"]
    )


@pytest.mark.parametrize(
    ("experiment", "parameters", "words"),
    [
        ("ring", {"dimension": 2}, "ring needs a cube.*equilibrium"),
        ("taylor_green", {"aspect_z": 2}, "needs a cube"),
        ("saddle", {"dimension": 1, "counterflow": 0.1}, "No soliton moves"),
        (
            "escape",
            {"aspect_z": 0.25, "projector": "single", "temperature": 1, "counterflow": 1},
            "aspect_z",
        ),
        ("equilibrium", {"temperature": 1, "record": ["vortexes"]}, "Did you mean 'vortices'"),
        ("equilibrium", {"temperature": 1, "coarse_graining": 2}, "add record"),
        ("equilibrium", {"temperature": 0, "record": ["superfluid_density"]}, "above 0"),
    ],
)
def test_what_does_not_suit_its_box_is_refused_before_it_runs(experiment, parameters, words):
    with pytest.raises(tgpe.StudyError, match=words):
        point(experiment, resolution=16, **parameters)


class Fractal(tgpe.Experiment):
    """It has its own use for the names."""

    name = "fractal"
    dimension: int = 2
    aspect_x: float = 3
    aspect_y: float = 1
    aspect_z: float = 1

    def simulate(self, run):
        return xr.Dataset({"psi": (tuple("xyz"), State.uniform(run.model).to_field())})


class Sheet(tgpe.AnyBoxExperiment):
    name = "sheet"

    def simulate(self, run):
        run.stream_field(0, State.uniform(run.model).to_field())
        return xr.Dataset({"volume": run.model.volume})


def test_a_users_experiment_is_a_cube_unless_it_opts_in(threads, tmp_path):
    def run(experiment, **parameters):
        name = str(len([*tmp_path.rglob("*.zip")]))
        study = {"name": name, "experiment": experiment, "parameters": parameters}
        return next(
            iter(tgpe.run(study, tmp_path, client=threads, progress=False).search(study=name))
        )

    own = run(Fractal, resolution=8)
    for start in (own.attrs["run_id"], f"run:{own.attrs['run_id']}"):
        assert run("evolve", initial_state=start, duration=0.1, store_field=True)["psi"].shape == (
            8,
            8,
            8,
        )
    assert format_of(tmp_path) == 1
    sheet = run(Sheet, resolution=8, dimension=2, aspect_y=2)
    assert (sheet["volume"], sheet["snapshots"].shape) == (pytest.approx(8 * np.pi**2), (1, 8, 16))
