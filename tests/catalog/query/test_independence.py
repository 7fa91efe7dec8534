"""No experiment can change another's queries."""

import random
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import tgpe
from tgpe.catalog.format import create_catalog
from tgpe.catalog.identity import Identity
from tgpe.catalog.index.fragments import append_rows, rebuild_index
from tgpe.catalog.run_store.stores import publish, store_path
from tgpe.catalog.storage.storage import Storage

NAMES = ["x", "X", "x_error", "Tc", "tc", "E kin", "e_kin", "dE/dt", "reason", "temperature", "ξ"]
VALUES = {
    "whole": [0, 3, 20, 100],
    "long": [2**62, 2**62 + 1, 3],
    "real": [0.5, 3.0, 20.0, 1e-9],
    "truth": [True, False],
    "text": ["never", "Never", "3", "100", "true", ""],
    "list": [[], [1.0, 2.0], [3.0]],
    "words": [["a"], [1, "b"]],
    "nothing": [None],
}


def random_rows(rng, experiment):
    names = rng.sample(NAMES, 6)
    # Now and then one experiment's own runs disagree on a type.
    kinds = {name: rng.sample(list(VALUES), rng.choice([1, 1, 2])) for name in names}
    for realization in range(5):
        cells = {name: rng.choice(VALUES[rng.choice(kinds[name])]) for name in names}
        version = rng.choice([1, 2])
        identity = Identity(experiment, version, {}, frozenset(), 0, realization)
        row = {"run_id": identity.run_id, "experiment": experiment, "realization": realization}
        row |= {"seed": 0, **cells, "parameter_names": ",".join(names[:2])}
        yield row | {"method_version": version, "lineage_id": identity.lineage_id}


def fill(folder, rows, store):
    create_catalog(storage := Storage(folder))
    for row in rows:
        storage.write(store_path(row["run_id"]), store(row))
    for start in range(0, len(rows), 3):
        append_rows(storage, rows[start : start + 3])
    return storage


def answer(runs, *terms):
    try:
        found = runs.search(*terms).to_dataframe()
    except tgpe.CatalogError as error:
        return str(error)
    return found


def same(first, second):
    if isinstance(first, str) or isinstance(second, str):
        assert first == second
    else:
        pd.testing.assert_frame_equal(first, second, check_like=True)


@pytest.mark.parametrize("seed", range(8))
def test_each_experiments_queries_equal_those_of_a_catalog_of_its_own(tmp_path, seed):
    rng, scratch = random.Random(seed), Storage(tmp_path / "scratch")
    rows = {name: list(random_rows(rng, name)) for name in ("one", "two", "three")}

    def store(row):
        if not scratch.exists(store_path(row["run_id"])):
            publish(scratch, xr.Dataset(), row)
        return scratch.read(store_path(row["run_id"]))

    shuffled = rng.sample([row for some in rows.values() for row in some], 15)
    shared = fill(tmp_path / "shared", shuffled, store)
    assert len(pd.read_parquet(Path(shared.url, "index")).drop_duplicates("run_id")) == 15
    if seed % 2:
        for path in Path(shared.url, "index").iterdir():
            path.unlink()
        rebuild_index(shared)
    everything, answered = tgpe.open_catalog(shared.url).search(), 0
    for experiment, own_rows in rows.items():
        alone = tgpe.open_catalog(fill(tmp_path / experiment, own_rows, store).url).search()
        scope = f"experiment={experiment}"
        found = answer(everything, scope)
        same(found, answer(alone, scope))
        for row in own_rows:  # and both are right
            (got,) = found[found["run_id"] == row["run_id"]].to_dict("records")
            for name in (n for n in NAMES if row.get(n) is not None):
                assert getattr(got[name], "tolist", lambda x=got[name]: x)() == row[name]
        for _ in range(25):
            relation = rng.choice(["=", "!=", "<", ">="])
            term = rng.choice(NAMES) + relation + rng.choice(["3", "100", "never", "true", "0.5"])
            same(found := answer(everything, term, scope), answer(alone, term, scope))
            if not isinstance(found, str):
                answered += bool(len(found))
                unscoped = answer(everything, term)
                if not isinstance(unscoped, str):
                    ids = unscoped["run_id"][unscoped["experiment"] == experiment]
                    assert list(ids) == list(found["run_id"])
    assert answered > 5


def test_numbers_stay_numbers_beside_text_in_one_experiment(storage, add_run):
    for realization, wait in enumerate([20.0, 3.0, "never", 100]):
        add_run(realization=realization, results={"wait": wait})
    catalog = tgpe.open_catalog(storage.url)
    assert list(catalog.search().to_dataframe()["wait"]) == [20, 3, "never", 100]
    short = catalog.search("wait<100").to_dataframe()["wait"]
    assert (list(short), short.dtype) == ([20, 3], float)
    assert [len(catalog.search(term)) for term in ("wait=never", "wait!=never")] == [1, 3]


def test_text_has_no_order_with_a_number(storage, add_run):
    add_run(results={"wait": "9"})
    with pytest.raises(tgpe.CatalogError, match="wait is text"):
        tgpe.open_catalog(storage.url).search("wait<100")
