"""Runs are read by what their experiments declare, and older runs keep their meaning."""

import ast
import json
import math
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tgpe
from tgpe.analysis.plotting.naming import Names
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.selections import analyses
from tgpe.analysis.views.stored_fields import box_corner, length_unit
from tgpe.analysis.views.survey import Survey
from tgpe.catalog.bookkeeping.declarations import record_declarations
from tgpe.catalog.export.formats import export
from tgpe.catalog.export.provenance import units_text
from tgpe.catalog.export.recipes import recipes_of
from tgpe.catalog.kinds import KIND, shipped_declarations
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.experiments.declarations import declaration_of

ROOT = Path(__file__).parents[2]
# As in write_old_constants.py. The centre of any such cloud swings at the trap's frequency.
CLOUD = {
    **{"atom": "Rb87", "dimension": 1, "resolution": 64, "box_length": "14 um", "atoms": 100},
    **{"interaction": "1e-39 J m", "omega": "2*pi*100 Hz", "duration": "20 ms"},
    **{"record_interval": "0.4 ms", "potential": "0.5*mass*omega**2*x**2"},
    **{"imprint": "exp(1j*x/length)", "length": "4 um"},
}
# Labels of a theory, a curve and a column, which only spell the same.
LABELS = {"low_temperature.py": "lattice", "panels.py": "saddle", "fit.py": "ring"}


class Cigar(tgpe.GasExperiment):
    name = "cigar"


def assert_swings(source):
    fit = tgpe.fit("oscillation", source, y="centre_x", modes=1)
    assert fit.parameters["frequency"].value == pytest.approx(200 * math.pi, rel=1e-3)


def values_in(array):
    return sorted({float(f"{x:.9g}") for x in array.to_numpy().flat if not math.isnan(x)})


@pytest.fixture(scope="module")
def mixed(compute, tmp_path_factory):
    """What 0.2.0 stored, beside new gases with and without new keys, and a user's subclass."""
    with tarfile.open(Path(__file__).with_name("old_constants.tar.xz")) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("mixed"), filter="data")
    rows = compute(folder, "gas", seed=1, **CLOUD, loss_rate=["0", "5 1/s"])
    rows += compute(folder, "gas", seed=3, **CLOUD, kmax="8 1/um")
    rows += compute(folder, Cigar, seed=2, **CLOUD, snapshot_times="20 ms")
    assert [row["reason"] for row in rows if "reason" in row] == []
    record_declarations(Storage(folder), [declaration_of(Cigar)])
    return tgpe.open_catalog(folder)


def test_no_code_of_the_catalog_or_the_fits_names_an_experiment():
    names = {one.experiment for one in shipped_declarations()}
    folders = ("catalog", "analysis/fits", "analysis/plotting", "analysis/views", "analysis/web")
    found = []
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        tests = (node for node in nodes if isinstance(node, ast.Compare))
        compared = {part for node in tests for part in ast.walk(node)}
        for node in (x for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, str)):
            is_label = node.value == LABELS.get(path.name) and node not in compared
            if names & {*node.value.split(",")} and not is_label:
                found.append(f"{path}:{node.lineno}")
    assert found == []


def test_a_subclass_of_the_gas_is_a_gas(mixed):
    runs = mixed.search(experiment="cigar")
    run, names = runs[0], Names(runs.selection)
    assert (box_corner(run)[0], run["x"][0], length_unit(run)) == (-7e-6, -7e-6, "m")
    assert [names.unit(x) for x in ("interaction", "length", "atoms")] == ["J m", "m", ""]
    assert names.label("temperature") == "temperature T (K)"
    assert "around the origin" in units_text(runs.selection)
    assert KIND not in runs.selection.result_names
    assert_swings(runs)
    found = analyses(Survey(mixed.search(seed=[1, 2])))["oscillation"]
    assert {"experiment": "cigar"} in [one.settings for one in found]
    assert runs.to_xarray()["box_length"].attrs["units"] == "m"


def test_runs_of_another_class_or_term_are_not_pooled(mixed):
    with pytest.raises(tgpe.FitError, match=r"differ in experiment \(cigar, gas\)"):
        tgpe.fit("oscillation", mixed.search(seed=[1, 2]))
    with pytest.raises(tgpe.FitError, match="such as loss_rate=5 or loss_rate=none"):
        tgpe.fit("oscillation", runs := mixed.search(seed=1))
    assert [len(runs.search(f"loss_rate{x}none")) for x in ("=", "!=")] == [1, 1]
    assert runs.search("loss_rate=none")[0].attrs["final_atoms"] == pytest.approx(100)
    fits = tgpe.fit("a*x", runs, x="time", y="atoms_series", by="loss_rate")
    assert [one["group"] for one in fits.to_dict()] == [{"loss_rate": "5"}, {"loss_rate": None}]
    (points,) = compare(Ensemble(runs), "loss_rate", "final_atoms").panel.layers
    assert dict(zip(points.x, points.y, strict=True)) == pytest.approx({0: 100, 5: 90.4837})
    lossy, lossless = analyses(Survey(runs))["oscillation"]
    assert (lossy.label, lossless.command("c").split()[-1]) == ("loss rate = 5", "loss_rate=none")


@pytest.mark.parametrize("name", ["gas", "escape"])
def test_an_experiment_that_only_has_one_of_our_names_is_a_strangers(add_run, storage, name):
    given = {"source_id": "own", "box_length": 3.0, "temperature": 1.0}
    for units in ("SI", "plain"):
        add_run(name, units=units, **given, results={"escape_time": 1.0, "escaped": False})
    runs = tgpe.open_catalog(storage.url).search()
    assert "escape_time_censored" not in runs.to_xarray()
    assert Names(runs.selection).label("box_length") == "box length"
    assert "around the origin" not in units_text(runs.selection)
    assert analyses(Survey(runs)) == {}
    for fit in ("oscillation", "arrhenius"):
        with pytest.raises(tgpe.FitError, match="runs to fit"):
            tgpe.fit(fit, runs)


def test_a_protocol_reaches_its_fit_in_any_system_and_systems_are_not_pooled():
    temperatures = np.tile([0.4, 0.5, 0.6], 12)
    times = np.random.default_rng(0).exponential(np.exp(2 / temperatures))
    table = pd.DataFrame({"temperature": temperatures, "escape_time": times, "escaped": True})
    of_gas = table.assign(
        experiment="decay", resolution=16, counterflow=1.0, **{KIND: "gas/escape"}
    )
    fit = tgpe.fit("arrhenius", of_gas)
    assert fit.parameters == tgpe.fit("arrhenius", table).parameters
    assert not any(fit.comparison.values())  # that is the theory of the paper's box
    with pytest.raises(tgpe.FitError, match="differ in experiment"):
        tgpe.fit("arrhenius", pd.concat([of_gas, table.assign(experiment="escape")]))


def test_an_older_constant_keeps_its_value_and_its_unit(mixed):
    terms, new = mixed.search(study="terms"), mixed.search(seed=1)
    assert (terms[0].attrs["loss_rate"], terms[0].attrs["extra_energy"]) == (2, 8e-6)
    assert mixed.search("loss_rate=2").run_ids == terms.run_ids
    assert Names(terms.selection).unit("loss_rate") == ""
    assert Names(terms.selection).unit("extra_energy") == "m"
    assert Names(new.selection).unit("loss_rate") == "1/s"
    assert Names(mixed.search().selection).unit("length") == "m"  # some runs lack it
    assert Names(mixed.search().selection).units("loss_rate") == {"", "1/s"}
    assert Names(mixed.search().selection).units("aliasing") == {"", "m"}
    methods = mixed.search(experiment="gas").to_dataframe()["method"]
    assert set(methods) == {4e-6, 5e-6, tgpe.GasExperiment.defaults_for_ids()["method"]}


@pytest.mark.parametrize("name", ["method", "aliasing"])
def test_an_older_constant_is_still_a_setting(mixed, name):
    with pytest.raises(tgpe.FitError, match=rf"differ in {name} \(4e-06, 5e-06\)"):
        tgpe.fit("oscillation", mixed.search(study=name))
    assert_swings(mixed.search(**{name: 4e-6}))
    assert mixed.search(study=name).to_xarray()[name].attrs["units"] == "m"


@pytest.mark.long
def test_old_and_new_runs_share_a_dataset_an_export_and_the_fits(mixed, tmp_path):
    runs = mixed.search(experiment="gas")
    rows = runs.to_dataframe()
    export(runs, tmp_path / "all.parquet")
    export(runs, tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc", decode_timedelta=False) as data:
        assert values_in(data["constant_aliasing"]) == [4e-6, 5e-6]
        assert len(values_in(data["aliasing"])) == 1
        assert values_in(data["kmax"]) == pytest.approx([32 * math.pi / 14e-6, 8e6])
        derived, measured = values_in(data["lost_atoms"])[-2:]
    assert (derived, measured) == (7, pytest.approx(100 * (1 - math.exp(-0.1)), rel=1e-4))
    assert len(Ensemble(runs).distinct) == len(rows)
    assert {len(one.rows) for one in analyses(Survey(runs))["oscillation"]} == {1}
    alike = runs.search("length=4e-6", "loss_rate=none", seed=[0, 1])
    assert tgpe.fit("oscillation", alike, modes=1).runs == 2
    study = tomllib.loads(recipes_of(runs.selection).files["gas.toml"])
    assert "aliasing" not in json.dumps(study)


def test_a_declaration_of_an_earlier_release_still_gives_its_defaults(add_run, storage):
    add_run("toy", source_id="own", size=1.0)
    note = {"experiment": "toy", "version": 1, "physical": ["size", "push"], "off_stream": []}
    note |= {"defaults": {"push": 2.0}, "results": [], "declared_at": 1.0}
    storage.write(f"experiments/{'a' * 32}.json", json.dumps(note).encode())
    assert len(tgpe.open_catalog(storage.url).search(push=2)) == 1
