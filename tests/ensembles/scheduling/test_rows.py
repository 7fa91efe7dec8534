"""What an experiment returns is stored as it is, or refused by name."""

import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.kinds import SHIPPED_FILE
from tgpe.ensembles.experiments.declarations import shipped_text


def returning(make, **fields):
    """An experiment with these defaults, whose `simulate` is `make(run)`."""
    body = {"__annotations__": {name: type(value) for name, value in fields.items()}, **fields}
    body |= {"name": "own", "simulate": lambda _, run: make(run), "__module__": __name__}
    return type("Own", (tgpe.Experiment,), body)


@pytest.fixture
def run(threads, tmp_path, recwarn):
    def run(kind, **parameters):
        study = {"experiment": kind, "parameters": {"resolution": 8, **parameters}}
        return tgpe.run(study, tmp_path / "results", client=threads, progress=False)

    return run


def test_odd_names_and_attributes_are_kept(run, cli):
    series = {"dE/dt": ("t/τ", [1.0, 2.0]), "a\\b": ("t/τ", [3, 4])}
    scalars = {"reason": "reached the end", "Tc": 3.3, "dN/dt": 0.5}
    attributes = {"note": "mine", "fit": np.arange(2), "seed": "random", "tool": len}
    dataset = xr.Dataset(series | scalars, {"t/τ": [0.0, 0.5]}, attributes)
    catalog = run(returning(lambda _: dataset))

    (run_id,) = catalog.search("dN/dt=0.5", "Tc>3", reason="reached the end").run_ids
    stored = catalog.open(run_id)
    assert stored.equals(dataset.drop_vars("reason")) and catalog.failures().empty
    kept = {"note": "mine", "fit": [0, 1], "seed": 0, "dataset_seed": "random"}
    assert stored.attrs.items() >= kept.items()
    assert "attribute tool is not stored" in stored.attrs["warnings"]
    assert catalog.search().to_xarray()["dE/dt"].values.tolist() == [[1, 2]]
    assert (cli("verify")[0], cli("export", "--output", "all.nc")[0]) == (0, 0)


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ({"z": 1 + 2j}, "z = (1+2j) cannot be stored"),
        ({"hash": np.uint64(2**63 + 5)}, "result hash = "),
        ({"file": "caf\udce9"}, "result file = "),
        ({"things": ("n", np.array([{1: 2}, None]))}, "result things cannot be stored"),
        ({"field_stores": 1.0}, "result field_stores has the name"),
        ({"kernel": "mine"}, "result kernel has the name"),
        ({"resolution": 8}, "result resolution has the name"),
        ({"..": ("n", [1.0])}, "result '..' needs another name"),
        ({7: ("n", [1.0])}, "result 7 needs another name"),
    ],
)
def test_what_cannot_be_stored_is_refused_by_name(run, tmp_path, results, words):
    catalog = run(returning(lambda _: xr.Dataset(results)))
    assert words in catalog.failures()["reason"][0]
    assert not list(tmp_path.rglob("*.zip"))


def test_a_parameter_keeps_its_value_where_tgpe_has_a_column_of_that_name(run):
    def make(run):
        run.warn(ValueError("caf\udce9"))
        return xr.Dataset({"v": 1.0})

    catalog = run(returning(make, kernel="gaussian", path="a/b", reason="why"))
    (row,) = catalog.search(kernel="gaussian").to_dataframe().to_dict("records")
    assert (row["path"], row["reason"], row["tgpe_kernel"]) == ("a/b", "why", "vector")
    assert Path(catalog.url, row["tgpe_path"]).exists()
    assert row["warnings"] == "caf\\udce9"

    (failure,) = run(returning(len, reason="why"), reason="again").failures().to_dict("records")
    assert (failure["parameter_reason"], failure["reason"][:9]) == ("again", "TypeError")


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"lineage_id": "a"}, "parameter lineage_id of Own has the name of a column"),
        ({"phase": 1j}, "phase = 1j cannot be stored"),
        ({"limit": float("inf")}, "limit = inf cannot be stored"),
    ],
)
def test_a_parameter_that_cannot_be_stored_is_refused_before_any_run(run, tmp_path, fields, words):
    with pytest.raises(tgpe.StudyError, match=words):
        run(returning(len, **fields))
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: sys.exit(3)])
def test_an_exception_comes_with_its_place_and_traceback(run, cli, recwarn, fault):
    (failure,) = run(returning(lambda _: fault())).failures().to_dict("records")
    assert failure["reason"].endswith(f"(test_rows.py, line {fault.__code__.co_firstlineno})")
    assert failure["reason"].startswith(("ZeroDivisionError: division", "SystemExit: 3"))
    assert "fault()" in failure["traceback"] and "execute.py" not in failure["traceback"]
    assert any("fault()" in str(warning.message) for warning in recwarn)
    assert "fault()" in cli("status")[1]


def test_an_older_row_gets_a_new_parameters_default(run, cli):
    def make(_):
        return xr.Dataset({"v": 1.0})

    (first,) = run(returning(make, x=1.0)).search().run_ids
    newer = returning(make, x=1.0, Damping=0.25)
    catalog = run(newer)  # with nothing to compute
    assert catalog.search(Damping=0.25).run_ids == [first]
    assert catalog.open(first).attrs["Damping"] == 0.25
    run(newer, damping=0.5)
    cli("merge", "results", "--catalog", "copy")
    assert list(tgpe.open_catalog("copy").search().to_xarray()["Damping"]) == [0.25, 0.5]


def test_the_catalog_knows_the_shipped_experiments():
    assert SHIPPED_FILE.read_text() == shipped_text(), "run `make docs`"
