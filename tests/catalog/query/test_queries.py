import numpy as np
import pytest

import tgpe
from tgpe.catalog.bookkeeping.plans import record_study


@pytest.fixture
def catalog(storage, add_run):
    rows = [
        add_run(
            realization=r,
            size=size,
            heat=heat,
            step=1 / size,
            results={"ok": heat < 0.4, "height": heat * r},
        )
        for size in (12, 24)
        for heat in (0.3, 0.5)
        for r in (0, 1)
    ]
    add_run("other", label="Fine, thanks")
    record_study(storage, "a, <b>/../c", [row["run_id"] for row in rows[:3]], {})
    return tgpe.open_catalog(storage.url)


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        ([], 9),
        (["heat<0.5"], 4),
        (["heat <= 5e-1", "Size==12.0"], 4),
        (["heat!=0.3"], 4),
        (["heat=0.30000000000000004"], 4),
        (["step=0.0833333333333"], 4),
        (["size=12,24,48"], 8),
        (["ok=TRUE"], 4),
        (["experiment=Other"], 1),
        (["label='Fine, thanks'"], 1),
        (["study=a, <b>/../c"], 3),
        (["study!=a, <b>/../c"], 6),
        (["study=none"], 0),
        (["experiment=__import__('os').abort()"], 0),
    ],
)
def test_terms(catalog, terms, count):
    assert len(catalog.search(*terms)) == len(catalog.search(*terms).to_dataframe()) == count


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("haet=1", "Did you mean 'heat'"),
        ("heat", "not a term"),
        ("heat<hot", "is a number"),
        ("ok=maybe", "ok=true"),
    ],
)
def test_bad_terms(catalog, term, words):
    with pytest.raises(tgpe.CatalogError, match=words):
        catalog.search(term)


def test_keywords_and_chained_searches(catalog):
    runs = catalog.search(size=np.int64(12), ok=False).search(realization=[1, 7])
    (row,) = runs.to_dataframe().to_dict("records")
    assert (row["heat"], row["height"]) == (0.5, 0.5)
    assert "label" not in row
    assert catalog.open(row["run_id"][:8]).attrs["height"] == 0.5


def test_the_newest_method_version_wins_unless_asked(storage, add_run):
    old, new = add_run(size=8), add_run(size=8, version=2)
    record_study(storage, "old", [old["run_id"]], {})
    catalog = tgpe.open_catalog(storage.url)
    assert catalog.search().run_ids == catalog.search(study="old").run_ids == [new["run_id"]]
    assert catalog.search(method_version=1).run_ids == [old["run_id"]]


def test_to_xarray_is_lazy_with_the_swept_parameters_as_dimensions(catalog):
    data = catalog.search(experiment="toy").to_xarray()
    assert data["wave"].dims == ("size", "heat", "realization", "time")
    assert data["wave"].chunks is not None
    assert data["step"].dims == ("size",)
    assert data["height"].sel(size=24, heat=0.5, realization=1) == 0.5
    waves = data["wave"].sel(size=12, heat=0.3).to_numpy()
    np.testing.assert_array_equal(waves, [[0, 1j, 2j, np.nan], [0, 1j, 2j, 3j]])
    assert catalog.search(experiment="other").to_xarray()["wave"].dims == ("realization", "time")
    with pytest.raises(tgpe.CatalogError, match="several experiments"):
        catalog.search().to_xarray()


def test_to_xarray_fills_the_gaps_of_a_sweep(storage, add_run):
    for size, heat in ((8, 1.0), (8, 2.0), (16, 2.0)):
        add_run(size=size, heat=heat, results={"height": size * heat})
    data = tgpe.open_catalog(storage.url).search().to_xarray().sel(realization=0)
    np.testing.assert_array_equal(data["height"], [[8, 16], [np.nan, 32]])
    np.testing.assert_array_equal(data["wave"].sel(time=1), [[1j, 1j], [np.nan, 1j]])


def test_an_empty_catalog_answers_any_query(storage):
    assert tgpe.open_catalog(storage.url).search("heat<1", study="x").to_dataframe().empty


def test_whole_ids_and_their_starts_can_be_listed_together(catalog):
    first, second, *_ = catalog.search().run_ids
    assert catalog.search(f"run_id={first},{second[:8]}").run_ids == [first, second]


def test_capitals_are_kept_and_any_case_finds_them(storage, add_run, cli):
    add_run(results={"Tc": 3.3, "E kin": 1.0, "T": 1.0, "t": 2.0})
    catalog = tgpe.open_catalog(storage.url)
    terms = ("Tc>3", "tc>3", "E kin=1", "e_kin=1", "T=1", "t=2", "T=2")
    assert [len(catalog.search(term)) for term in terms] == [1] * 6 + [0]
    shown = cli("query", "--catalog", storage.url, "--columns", "tc,T,t", "--format", "csv")[1]
    assert shown.split() == ["Tc,T,t", "3.3,1.0,2.0"]


def test_long_whole_numbers_are_compared_exactly(storage, add_run):
    add_run(code=2**60), add_run(code=2**60 + 1)
    assert len(tgpe.open_catalog(storage.url).search(code=2**60 + 1)) == 1
