"""What each release stored opens whole, and what was written for it still runs."""

import contextlib
import json
import runpy
import shutil
import tarfile
from pathlib import Path

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tgpe
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.selections import analyses
from tgpe.analysis.views.survey import Survey
from tgpe.catalog.identity import canonical
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import experiment_of, load_study
from tgpe.ensembles.planning.study_sets import plan_studies

HERE = Path(__file__).parent
CASES = runpy.run_path(str(HERE / "cases.py"))


def pins(name):
    return json.loads((HERE / f"{name}.json").read_text())


def unpacked(catalog_format, folder):
    with tarfile.open(HERE / f"format-{catalog_format}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def pinned(tmp_path):
    return unpacked(1, tmp_path)


@pytest.fixture
def of_format_2(tmp_path):
    return tgpe.open_catalog(unpacked(2, tmp_path) / "whole")


def upgraded(given, stored):
    """The parameters of a study, after the steps in upgrading.md that find its runs again."""
    named = {name: stored[name] for name in ("projector", "coarse_graining") if name in stored}
    return named | {name: "50 1/s" if x == "50 Hz" else x for name, x in given.items()}


# The pins of 0.1.0 have taylor_green on grids that hold no vortices, which are now refused.
IDENTITIES = [pin for pin in pins("identities") if pin["experiment"] != "taylor_green"]
IDENTITIES += pins("identities-2")


@pytest.mark.parametrize("pin", IDENTITIES, ids=lambda pin: pin["experiment"])
def test_ids_hold(pin):
    kind = experiment_of({"experiment": pin["experiment"]}, HERE)
    if "loss_rate" in pin["given"]:  # its own constant, which is a key by now
        with pytest.raises(ValueError, match="Rename your constant"):
            kind(**pin["given"])
        return
    point = kind(**upgraded(pin["given"], pin["parameters"]))
    identity = point.identity(3, 2)
    assert (identity.lineage_id, identity.stream_id) == (pin["lineage_id"], pin["stream_id"])
    assert sorted(identity.off_stream & pin["parameters"].keys()) == pin["off_stream"]
    assert point.version >= pin["version"]
    assert (identity.run_id == pin["run_id"]) == (point.version == pin["version"])

    # Whatever the defaults are now, a run of that lineage has those parameters.
    points = [point]
    with contextlib.suppress(ValueError):  # the study as it stood may be refused
        points.append(kind(**pin["given"]))
    for one in points:
        parameters = json.loads(json.dumps(one.parameters()))
        if one.identity(3, 2).lineage_id == pin["lineage_id"]:
            assert {name: parameters[name] for name in pin["parameters"]} == pin["parameters"]


def test_the_shipped_studies_in_box_units_keep_their_lineages(tmp_path):
    wanted = {name: lineage for name, kind, lineage in pins("shipped-2") if kind != "gas"}
    del wanted["escape-rates"], wanted["phase-slips"]  # their populations now grow by themselves
    names = [name for name in wanted if not name.startswith("quick-")]
    studies = plan_studies([*names, "paper-quick"], Storage(tmp_path), None)[0]
    assert {study.name: CASES["lineage_of"](study) for study in studies} == wanted


@pytest.mark.parametrize(("catalog_format", "failed"), [(1, 1), (2, 0)])
def test_a_stored_catalog_opens_whole(cli, tmp_path, catalog_format, failed):
    """The checksums cover each run's arrays, fields, snapshots and derived arrays."""
    catalog = tgpe.open_catalog(unpacked(catalog_format, tmp_path) / "whole")
    runs = pins(f"format-{catalog_format}")
    rows = {row["run_id"]: row for row in json.loads(cli("query", *catalog_flags("whole"))[1])}
    assert len(rows) == len(runs)
    for pin in runs:
        run = catalog.open(pin["row"]["run_id"])
        assert CASES["contents"](run) == pin["contents"]
        names = run.attrs["parameter_names"]  # which gains each new parameter
        assert f"{names},".startswith(pin["row"]["parameter_names"] + ",")
        assert run.attrs.items() >= (pin["row"] | {"parameter_names": names}).items()
        shown = {k: v for k, v in pin["row"].items() if v is not None and k != "parameter_names"}
        assert rows[pin["row"]["run_id"]].items() >= shown.items()
    assert len(catalog.failures()) == failed
    status = json.loads(cli("status", *catalog_flags("whole"))[1])
    totals = [sum(study[key] for study in status) for key in ("done", "failed")]
    assert totals == [len(runs), failed]
    assert cli("verify", "--catalog", "whole")[0] == 0


def test_stored_parents_and_derived_results_are_found(of_format_2):
    for parents, children in (("plane", "onward"), ("cigar", "kicked")):
        table = of_format_2.search(study=children).to_dataframe()
        assert sorted(table["parent_id"]) == sorted(of_format_2.search(study=parents).run_ids)
    derived = of_format_2.search("peak_density>0")
    assert len(derived) == 3
    for run in derived:
        density = abs(run["psi"]) ** 2
        assert run["peak_density"] == pytest.approx(float(density.max()))
        np.testing.assert_allclose(run["profile"], density.mean("y"))
    profiles = of_format_2.search(study="onward").to_xarray()["profile"]
    assert (profiles.sizes["parent_temperature"], profiles.sizes["x"]) == (2, 16)


@pytest.mark.parametrize(
    ("catalog_format", "parents", "experiment", "duration", "inherited"),
    [
        (1, "equilibrium", "evolve", 0.1, "projector kmax coherence_length"),
        (2, "plane", "evolve", 0.1, "projector kmax coherence_length dimension"),
        (2, "sodium", "gas", "1 ms", "omega interaction mass box_length potential"),
        (2, "cigar", "gas", 0.1, "erf"),
    ],
)
def test_a_stored_run_gets_a_new_child(
    compute, tmp_path, catalog_format, parents, experiment, duration, inherited
):
    folder = unpacked(catalog_format, tmp_path) / "whole"
    parent = tgpe.open_catalog(folder).search(study=parents, store_field=True)[0]
    start = {"initial_state": f"run:{parent.attrs['run_id']}", "duration": duration}
    (row,) = compute(folder, experiment, **start)
    assert "reason" not in row, row["reason"]
    assert row["parent_id"] == parent.attrs["run_id"]
    for name in inherited.split():
        assert canonical(row[name]) == canonical(parent.attrs[name]), name
    child = tgpe.open_catalog(folder).open(row["run_id"])
    if experiment == "gas":
        np.testing.assert_allclose(child["energy_series"][0], parent.attrs["final_energy"], 1e-6)
    else:
        density = float((abs(parent["psi"]) ** 2).mean())
        assert child["density_series"][0] == pytest.approx(density)


@pytest.mark.parametrize("source", ["study", "run"])
def test_a_stored_constant_that_is_now_a_key_keeps_its_meaning_in_a_child(
    of_format_2, tmp_path, source
):
    parent = {"study": "cigar", "run": of_format_2.search(study="cigar").run_ids[0]}[source]

    def gas(**own):
        study = {"experiment": "gas", "parameters": {"initial_state": f"{source}:{parent}", **own}}
        (point,) = load_study(study, Storage(tmp_path / "whole")).points
        return point.model()

    x = gas().coordinates["x"]
    for child in (gas(), gas(loss_rate=0.3)):
        np.testing.assert_allclose(child.potential_at(), 0.5 * x**2 + 0.1 * x)
    assert [one.is_lossy for one in (gas(), gas(potential="x**2"))] == [False, False]
    assert gas(loss_rate=0.3).local.decay_rate == 0.3


def test_the_children_of_a_stored_study_keep_their_lineages(of_format_2, tmp_path):
    """They take the projector from their parents, so their study needs no change."""
    parameters = {"initial_state": "study:plane", "duration": 1, "store_field": True}
    onward = {"experiment": "evolve", "seed": 7, "parameters": parameters}
    points = load_study(onward, Storage(tmp_path / "whole")).points
    stored = of_format_2.search(study="onward").to_dataframe()["lineage_id"]
    assert {point.identity(7, 0).lineage_id for point in points} == set(stored)


def test_an_unchanged_study_is_told_of_its_stored_runs(pinned):
    escapes = CASES["study"]("escape", CASES["STUDIES"]["escape"])

    def notes(**settings):
        return " ".join(plan_studies([escapes], Storage(pinned / "whole"), settings)[2])

    assert '3 runs like the missing ones, but with projector = "double"' in notes()
    for settings in ({"projector": "double"}, {"projector": "single"}, {"seed": 8}):
        assert "like the missing ones" not in notes(**settings)


@pytest.mark.long
@pytest.mark.parametrize("catalog_format", [1, 2])
def test_a_stored_catalog_is_reported_and_bundled(cli, tmp_path, catalog_format):
    unpacked(catalog_format, tmp_path)
    status, _, messages = cli("bundle", "--catalog", "whole", "--output", "published")
    assert status == 0, messages
    assert "<img" in (tmp_path / "published" / "report.html").read_text()
    shutil.rmtree(tmp_path / "whole")
    published = tgpe.open_catalog(tmp_path / "published")
    for pin in pins(f"format-{catalog_format}"):
        assert CASES["contents"](published.open(pin["row"]["run_id"])) == pin["contents"]
    assert cli("verify", "--catalog", "published")[0] == 0

    # Its study files ask for the same runs, though the defaults have changed since.
    # 0.1.0 kept no source of a user's experiment, and took two grids that are now too coarse.
    # The cigar's constant loss_rate must be renamed.
    lost = ("warming", "taylor_green", "evolve", "cigar", "kicked")
    files = [path for path in tmp_path.glob("published/source/*.toml") if path.stem not in lost]
    studies = plan_studies(files, Storage(tmp_path / "again"), None)[0]
    asked = {
        run.experiment.identity(run.seed, run.realization).lineage_id
        for study in studies
        for run in study.runs()
    }
    rows = [pin["row"] for pin in pins(f"format-{catalog_format}")]
    rows = [row for row in rows if "loss_rate" not in row]
    firsts = [row for row in rows if row["experiment"] not in lost and not row.get("family_id")]
    assert asked >= {row["lineage_id"] for row in firsts}


def test_an_old_intake_file_gains_the_runs_stores(cli, pinned):
    assert cli("verify", "--repair", "--catalog", "whole")[0] == 0
    catalog = intake.open_catalog(str(pinned / "whole" / "catalog.yaml"))
    run_id = catalog["index"].read()["run_id"].iloc[-1]
    assert catalog(run_id=run_id)["run"].read().attrs["run_id"] == run_id


@pytest.mark.parametrize("harmed", ["retyped", "unreadable"])
def test_a_catalog_that_one_experiment_spoilt_works_again(cli, pinned, harmed):
    whole, catalog = (tgpe.open_catalog(pinned / name) for name in ("whole", harmed))
    for _ in ("as it came", "with its index written anew"):
        for terms in (["experiment=escape"], ["escape_time<100"], ["experiment=equilibrium"]):
            found, wanted = (one.search(*terms).to_dataframe() for one in (catalog, whole))
            assert len(wanted)
            pd.testing.assert_frame_equal(found, wanted, check_like=True)
        assert cli("verify", "--repair", "--catalog", harmed)[0] == 0
    assert pd.read_parquet(pinned / harmed / "index")["escape_time"].dtype == float


def test_the_odd_runs_of_the_release_open(pinned):
    catalog = tgpe.open_catalog(pinned / "unreadable")
    runs = {row.mode: row.run_id for row in catalog.search(study="odd").to_dataframe().itertuples()}
    assert list(catalog.open(runs["slash"])["dE/dt"]) == [1, 2]
    assert catalog.open(runs["field_stores"])["field_stores"] == 1
    assert catalog.search(hash=2**63 + 5).to_dataframe()["hash"][0] == 2**63 + 5
    assert catalog.search(reason="reached the end").run_ids == [runs["reason"]]
    assert list(catalog.failures()["experiment"]) == ["warming"]


def test_stored_runs_of_a_users_own_gas_keep_their_columns(compute, tmp_path, monkeypatch):
    """The name was free in 0.1.0. It is refused for new runs."""

    class Own(tgpe.Experiment):
        name = "gas"
        box_length: float = 3.0

        def simulate(self, run):
            return xr.Dataset({"answer": self.box_length})

    with monkeypatch.context() as before:
        before.setattr("tgpe.ensembles.planning.user_experiments.EXPERIMENTS", {})
        compute(tmp_path, Own, resolution=8)
    runs = tgpe.open_catalog(tmp_path).search()
    assert runs[0].attrs["answer"] == 3
    assert "damping" not in runs.to_dataframe()
    assert analyses(Survey(runs)) == {}
    with pytest.raises(tgpe.StudyError, match="needs a name of its own"):
        compute(tmp_path, Own, resolution=8)


def test_views_and_exports_take_columns_of_mixed_types(cli, pinned):
    runs = tgpe.open_catalog(pinned / "unreadable").search()
    assert "escape_time" in Ensemble(runs).results
    layers = compare(Ensemble(runs), "experiment", "escape_time").panel.layers
    (layer,) = (one for one in layers if one.kind == "points")
    assert sorted(layer.y) == sorted(runs.search(experiment="escape").to_dataframe()["escape_time"])
    assert Survey(runs).of("escape")["temperature"].dtype == float
    for name, read in (("all.csv", pd.read_csv), ("all.parquet", pd.read_parquet)):
        assert cli("export", "--catalog", "unreadable", "--output", name)[0] == 0
        assert "never" in set(read(name)["escape_time"])


def catalog_flags(folder):
    return "--catalog", folder, "--format", "json"


@pytest.mark.long
@pytest.mark.parametrize("name", ["program.py", "program_0_2.py"])
def test_a_program_for_a_release_runs(python, name):
    done = python(HERE / name)
    assert done.returncode == 0, done.stderr
