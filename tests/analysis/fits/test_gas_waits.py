"""The waits of a gas: its units, its saddle, and times that a user derived."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tgpe
from tgpe.analysis.views.selections import analyses
from tgpe.analysis.views.survey import Survey
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.run_store.stores import publish, store_path
from tgpe.catalog.storage.storage import Storage

GAS = {
    **{"dimension": 1, "resolution": 64, "box_length": 2e-5, "units": "SI", "mass": 1.4e-25},
    **{"interaction": 1e-39, "chemical_potential": 7e-32, "damping": 1.0, "basis": "plane_waves"},
    **{"potential": "height*exp(-x**2)", "height": 1e-32, "imprint": "exp(2j*pi*x/box_length)"},
}
SADDLE = {"arrhenius_slope": 4e-7, "free_directions": 1, "langer_prefactor": 2e3}
TEMPERATURES = (2e-8, 2.5e-8, 3e-8, 4e-8)


def langer_rate(temperature):
    return 2e3 * (4e-7 / temperature) ** 0.5 * np.exp(-4e-7 / temperature)


class MadeUp:
    """A catalog of runs with no arrays."""

    def __init__(self, folder):
        self._storage, self._numbers = Storage(folder), itertools.count()
        create_catalog(self._storage)

    def add(self, experiment, results, **changes):
        given = {name: x for name, x in (GAS | changes).items() if x is not None}
        ids = dict.fromkeys(("run_id", "lineage_id", "stream_id"), f"{next(self._numbers):032x}")
        row = {"experiment": experiment, "realization": 0, "seed": 0, "method_version": 1}
        row |= {"parameter_names": ",".join(given), "automatic_time_step": True}
        row |= ids | given | results | {"path": store_path(ids["run_id"])}
        publish(self._storage, xr.Dataset(), row)
        append_rows(self._storage, [row])

    def add_rates(self, results=None, changes=lambda _: {}):
        """Half of Langer's rate."""
        for temperature in TEMPERATURES:
            rate = langer_rate(temperature) / 2
            found = {"rate": rate, "rate_error": rate / 10} | (results or {})
            given = {"escaped_when": "winding < level", "level": 1, "population": 300}
            self.add(
                "gas_escape_rate", found, temperature=temperature, **given | changes(temperature)
            )

    @property
    def runs(self):
        return tgpe.open_catalog(self._storage.url).search()


@pytest.fixture
def made_up(tmp_path):
    return MadeUp(tmp_path / "made-up")


def test_a_gas_is_answered_in_its_units_from_the_catalog_and_from_its_table(made_up, cli):
    made_up.add_rates(SADDLE)
    fit = tgpe.fit("arrhenius", made_up.runs)
    assert "from T = 20 nK to 40 nK" in fit.summary
    assert "saddle gives 400 nK" in fit.summary
    assert not {"ring", "paper", "fluid"} & {*str(fit).replace("_", " ").replace("'", " ").split()}
    plain = fit.to_dict()
    assert (plain["units"]["slope"], plain["units"]["mean_wait"]) == ("K", "s")
    cold = fit.comparison["saddle_cold_slope"]
    assert fit.parameters["cold_slope"].value == pytest.approx(cold, rel=1e-3) != 4e-7
    assert [row["rate_over_langer"].value for row in fit.tables["langer"]] == pytest.approx(
        [0.5] * 4
    )
    (curve,) = (layer for layer in fit.panels[0].layers if "Langer" in layer.label)
    assert fit.panels[0].x_label == "1 / T (1/nK)"
    assert curve.y == pytest.approx(1 / langer_rate(1e-9 / curve.x))
    one = tgpe.fit("lifetime", made_up.runs.search(temperature=4e-8))
    assert one.parameters["rate_over_langer"].value == pytest.approx(0.5)

    Path("runs.csv").write_text(cli("query", "--catalog=made-up", "--format=csv")[1])
    from_table = tgpe.fit("arrhenius", "runs.csv")
    assert (from_table.summary, from_table.comparison) == (
        fit.summary,
        pytest.approx(fit.comparison),
    )


def test_only_the_saddle_of_the_same_gas_is_compared(made_up):
    made_up.add_rates()
    low = SADDLE | {"arrhenius_slope": 1e-7}
    for other in ({"height": 2e-32}, {"extra_energy": "density**3"}, {"potential": None}):
        made_up.add("gas_saddle", low, **other)
    made_up.add("gas_saddle", low | {"initial_chemical_potential": 8e-32}, chemical_potential=None)
    fit = tgpe.fit("arrhenius", made_up.runs)
    assert fit.comparison == {"saddle_slope": None}
    assert "run the experiment gas_saddle" in " ".join(fit.notes)

    by_atoms = {"chemical_potential": None, "atoms": 1e3, "potential": "height * exp(-x**2)"}
    made_up.add(
        "gas_saddle", SADDLE | {"initial_chemical_potential": 7e-32}, **by_atoms, damping=0.1
    )
    made_up.add("gas_saddle", SADDLE | {"arrhenius_slope": 9e-7}, target_imprint="turn", turn=-1)
    fit = tgpe.fit("arrhenius", made_up.runs)
    assert (fit.comparison["saddle_slope"], "langer" in fit.tables) == (4e-7, False)
    assert "The lowest is taken" in " ".join(fit.notes)
    assert "prefactor at damping = 1." in " ".join(fit.notes)

    made_up.add("gas_saddle", SADDLE)
    assert tgpe.fit("arrhenius", made_up.runs).comparison["langer_prefactor"] == 2e3


def test_a_damping_by_theory_needs_a_prefactor_at_each_temperature(made_up):
    made_up.add_rates(changes=lambda heat: {"damping": heat * 1e6, "automatic_keys": "damping"})
    made_up.add("gas_saddle", SADDLE, damping=0.03)
    fit = tgpe.fit("arrhenius", made_up.runs)
    assert [row["temperature"] for row in fit.tables["langer"]] == [3e-8]
    assert "upper bound" in " ".join(fit.notes)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        (
            lambda heat: {"resolution": round(heat * 2e9), "automatic_keys": "resolution"},
            "resolution",
        ),
        (
            lambda heat: {"chemical_potential": None, "atoms": 1e3},
            "chemical_potential in place of atoms",
        ),
    ],
)
def test_a_barrier_that_moves_with_the_temperature_is_not_compared(made_up, changes, cure):
    for temperature in TEMPERATURES:
        found = {"rate": (rate := langer_rate(temperature)), "rate_error": rate / 10, **SADDLE}
        found |= {"initial_chemical_potential": 7e-32 - 1e-26 * temperature}
        made_up.add("gas_escape_rate", found, temperature=temperature, **changes(temperature))
    fit = tgpe.fit("arrhenius", made_up.runs)
    assert (fit.runs, fit.comparison) == (4, {"saddle_slope": None})
    assert f"give {cure}." in " ".join(fit.notes)
    assert [len(one.rows) for one in analyses(Survey(made_up.runs))["arrhenius"]] == [4]
    assert all(
        "rate_over_langer" in x.parameters
        for x in tgpe.fit("lifetime", made_up.runs, by="temperature")
    )


def test_direct_and_splitting_runs_of_one_escape_are_pooled(made_up):
    made_up.add_rates(
        changes=lambda heat: {"progress": "scale*momentum", "scale": heat, "relax": True}
    )
    direct = {"temperature": 4e-8, "escaped_when": "winding < level", "level": 1, "max_time": 99.0}
    for time in np.random.default_rng(0).exponential(2 / langer_rate(4e-8), 6):
        made_up.add("gas_escape", {"escape_time": time, "escaped": True}, **direct, start="thermal")
    assert tgpe.fit("arrhenius", made_up.runs).runs == 10
    (offered,) = analyses(Survey(made_up.runs.search(temperature=4e-8)))["lifetime"]
    assert len(offered.rows) == 7
    assert "lifetime" not in analyses(Survey(made_up.runs))
    made_up.add("gas_escape", {"escape_time": 1.0, "escaped": True}, **direct | {"level": 0})
    with pytest.raises(tgpe.FitError, match="differ in level"):
        tgpe.fit("arrhenius", made_up.runs)


def first_rise(run):
    atoms = run["atoms_series"].values
    return run["time"].values[atoms > 1.03 * atoms[0]][0]


def escape_time(run):
    atoms = run["atoms_series"].values
    return first_rise(run) if (atoms > 1.03 * atoms[0]).any() else np.nan


def test_derived_times_are_fitted_with_the_runs_that_never_escaped(compute, threads, tmp_path):
    gas = {"dimension": 1, "resolution": 32, "box_length": 10, "interaction": 0.1, "damping": 0.5}
    gas |= {"chemical_potential": 1, "duration": 4, "record_interval": 0.05}
    compute(tmp_path, "gas", realizations=4, temperature=[0.001, 1, 2], **gas)
    catalog = tgpe.open_catalog(tmp_path)
    with pytest.raises(tgpe.FitError, match="option time"):
        tgpe.fit("arrhenius", catalog)
    catalog.search().map(escape_time, save_as="escape_time", client=threads)
    rows = (runs := catalog.search()).to_dataframe()
    times = rows["escape_time"]
    assert times.isna()[:4].all()
    with pytest.raises(tgpe.FitError, match=f"{times.isna().sum()} of these runs never escaped"):
        tgpe.fit("power-law", runs, x="temperature", y="escape_time")
    by_hand = {"temperature": rows["temperature"], "escape_time": times.fillna(4)}
    by_hand |= {"escaped": times.notna(), "stream_id": rows["stream_id"]}
    expected = tgpe.fit("arrhenius", pd.DataFrame(by_hand)).parameters
    assert (
        tgpe.fit("arrhenius", runs).parameters == tgpe.fit("arrhenius", rows).parameters == expected
    )
    assert [len(one.rows) for one in analyses(Survey(runs))["arrhenius"]] == [12]

    with pytest.warns(UserWarning, match="IndexError"):
        runs.map(first_rise, save_as="rise", client=threads)
    assert "runs that have no derived rise" in " ".join(
        tgpe.fit("arrhenius", catalog, time="rise").notes
    )
    compute(tmp_path, "gas", seed=1, temperature=1, **gas)
    with pytest.raises(tgpe.FitError, match="not been derived for 1 of these runs"):
        tgpe.fit("arrhenius", catalog)


def test_children_of_a_cold_gas_are_independent_and_those_of_warm_ones_take_their_temperature():
    temperatures = np.repeat([1.0, 2.0], 5)
    times = np.random.default_rng(0).exponential(np.exp(4 / temperatures))
    plain = pd.DataFrame({"temperature": temperatures, "escape_time": times, "duration": 1e3})
    expected, runs = tgpe.fit("arrhenius", plain).parameters, plain.assign(experiment="gas")
    of_one = runs.assign(family_id="a", parent_temperature=0.0, parent_start="ground")
    assert tgpe.fit("arrhenius", of_one).parameters == expected
    with pytest.raises(tgpe.FitError, match="go back to 1 parent"):
        tgpe.fit("arrhenius", of_one.assign(parent_start="wigner"))
    isolated = runs.assign(family_id=range(10), parent_temperature=temperatures, temperature=0.0)
    assert tgpe.fit("arrhenius", isolated).parameters == expected


@pytest.mark.parametrize(("dimension", "fit"), [(2, "bkt"), (3, "critical-point")])
def test_a_transition_is_offered_only_for_a_uniform_gas(made_up, dimension, fit):
    for size, step, potential in itertools.product((1, 2), range(4), (None, "x**2")):
        found = {"binder": 1.05 + 0.25 * step, "superfluid_density": 1.0, "mode_count": 99 * size}
        grid = {"resolution": 16 * size, "box_length": 1e-5 * size, "dimension": dimension}
        gas = {"temperature": 1e-8 * (1 + step), "potential": potential, "imprint": None}
        made_up.add("gas_equilibrium", found, **grid, **gas)
    offered = analyses(Survey(made_up.runs))
    assert list(offered) == [fit]
    assert [one.rows["potential"].isna().sum() for one in offered[fit]] == [8]
