"""What 0.1.0 stored still opens, and what was written for it still runs."""

import json
import runpy
import tarfile
import warnings
from pathlib import Path

import intake
import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.survey import Survey
from tgpe.ensembles.experiments import EXPERIMENTS

HERE = Path(__file__).parent
CASES = runpy.run_path(str(HERE / "cases.py"))
IDENTITIES, RUNS = (
    json.loads((HERE / f"{n}.json").read_text()) for n in ("identities", "format-1")
)
# The methods that have been corrected since, and now give other values.
RAISED_VERSIONS = {"evolve": 2}


@pytest.fixture
def pinned(tmp_path):
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("pin", IDENTITIES, ids=lambda pin: pin["experiment"])
def test_defaults_and_ids_hold(pin):
    point = EXPERIMENTS[pin["experiment"]](**pin["given"])
    parameters, identity = json.loads(json.dumps(point.parameters())), point.identity(3, 2)
    assert {name: parameters[name] for name in pin["parameters"]} == pin["parameters"]
    assert sorted(identity.off_stream & pin["parameters"].keys()) == pin["off_stream"]
    assert (identity.lineage_id, identity.stream_id) == (pin["lineage_id"], pin["stream_id"])
    assert point.version == RAISED_VERSIONS.get(point.name, pin["version"])
    assert (identity.run_id == pin["run_id"]) == (point.version == pin["version"])


def test_a_catalog_of_format_1_opens_whole(cli, pinned):
    catalog = tgpe.open_catalog(pinned / "whole")
    rows = {row["run_id"]: row for row in json.loads(cli("query", *catalog_flags("whole"))[1])}
    assert len(rows) == len(RUNS)
    assert {row["experiment"] for row in rows.values()} > {pin["experiment"] for pin in IDENTITIES}
    for pin in RUNS:
        run = catalog.open(pin["row"]["run_id"])
        assert CASES["contents"](run) == pin["contents"]
        names = run.attrs["parameter_names"]  # which gains each new parameter
        assert f"{names},".startswith(pin["row"]["parameter_names"] + ",")
        assert run.attrs.items() >= (pin["row"] | {"parameter_names": names}).items()
        shown = {k: v for k, v in pin["row"].items() if v is not None and k != "parameter_names"}
        assert rows[pin["row"]["run_id"]].items() >= shown.items()
    assert list(catalog.failures()["heat"]) == [200]
    status = json.loads(cli("status", *catalog_flags("whole"))[1])
    assert [sum(study[key] for study in status) for key in ("done", "failed")] == [len(RUNS), 1]
    assert cli("verify", "--catalog", "whole")[0] == 0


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


def test_views_and_exports_take_columns_of_mixed_types(cli, pinned):
    runs = tgpe.open_catalog(pinned / "unreadable").search()
    assert "escape_time" in Ensemble(runs).results
    (layer,) = compare(Ensemble(runs), "experiment", "escape_time").panel.layers
    assert sorted(layer.y) == sorted(runs.search(experiment="escape").to_dataframe()["escape_time"])
    assert Survey(runs).of("escape")["temperature"].dtype == float
    for name, read in (("all.csv", pd.read_csv), ("all.parquet", pd.read_parquet)):
        assert cli("export", "--catalog", "unreadable", "--output", name)[0] == 0
        assert "never" in set(read(name)["escape_time"])


def catalog_flags(folder):
    return "--catalog", folder, "--format", "json"


@pytest.mark.long
def test_the_same_studies_give_the_same_values(client, pinned, monkeypatch):
    """To the rounding of the noise, which is in float32 and may differ between CPUs."""
    monkeypatch.chdir(HERE)
    studies = [CASES["study"](*item) for item in CASES["STUDIES"].items()]
    with warnings.catch_warnings(action="ignore"):
        new = tgpe.run(studies, pinned / "new", client=client, progress=False)
    old = tgpe.open_catalog(pinned / "whole")
    for row in (pin["row"] for pin in RUNS):
        (run_id,) = new.search(lineage_id=row["lineage_id"]).run_ids
        if row["experiment"] in RAISED_VERSIONS:
            continue
        before, now = old.open(row["run_id"]), new.open(run_id)
        assert (run_id, now.attrs.get("source_id")) == (row["run_id"], row.get("source_id"))
        for name in before.variables:
            if not name.endswith("_error") and not name.startswith(("line_", "point")):
                wanted = before[name].to_numpy().astype(complex)
                margin = 1e-6 + 2e-3 * abs(wanted).max(initial=0)
                slack = 30 if "histogram" in name else 1  # a point may change its bin
                np.testing.assert_allclose(
                    now[name], wanted, atol=margin * slack, err_msg=f"{row['experiment']} {name}"
                )


@pytest.mark.long
def test_a_program_for_the_release_runs(python):
    done = python(HERE / "program.py")
    assert done.returncode == 0, done.stderr
