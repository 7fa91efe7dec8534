"""A fit declares what may vary, and all else must agree."""

import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.fits.registry import MODELS
from tgpe.ensembles.experiments import EXPERIMENTS, Escape

RNG = np.random.default_rng(0)
TEMPERATURES = np.tile([0.4, 0.5, 0.6], 12)
ESCAPES = pd.DataFrame(
    {"temperature": TEMPERATURES, "escape_time": RNG.exponential(np.exp(2 / TEMPERATURES))}
).assign(escaped=True)
HALVES = np.repeat([2, 3], 18)


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"kelvin-spectrum", "sound"}))
def test_no_fit_pools_two_sound_speeds(name):
    rows = pd.DataFrame({"sound_speed": HALVES}).assign(temperature=1, counterflow=0.2)
    rows = rows.assign(superfluid_density=0.5) if name == "bkt" else rows
    columns = {"x": "temperature", "y": "energy"}
    options = {"power-law": columns, "formula": columns | {"formula": "a*x"}}.get(name, {})
    with pytest.raises(tgpe.FitError, match=r"differ in sound_speed \(2, 3\)"):
        tgpe.fit(name, rows.assign(energy=TEMPERATURES) if options else rows, **options)


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("dimension", HALVES, "dimension=2, or fit each by dimension"),
        ("legs", HALVES, "legs=2, or fit each by legs. If it is no setting"),
        ("dimension", np.where(HALVES == 2, 2, np.nan), "empty in row 18"),
        ("counterflow", np.where(HALVES == 2, 1.4, np.nan), "empty in row 18"),
        ("projector", ["single"] * 35 + [None], "empty in row 35"),
        ("walls", np.where(HALVES == 2, "hard", "soft"), "differ in walls"),
        ("hold", np.where(HALVES == 2, "density", "pressure"), "differ in hold"),
    ],
)
def test_a_table_is_not_pooled_over_a_setting_or_over_empty_cells(column, values, words):
    with pytest.raises(tgpe.FitError, match=words):
        tgpe.fit("arrhenius", ESCAPES.assign(**{column: values}))


def test_labels_and_measurements_do_not_stop_a_fit():
    harmless = {"run": range(36), "batch": HALVES, "peak": RNG.random(36), "max_time": HALVES * 1e9}
    plain, fit = tgpe.fit("arrhenius", ESCAPES), tgpe.fit("arrhenius", ESCAPES.assign(**harmless))
    assert (fit.parameters, fit.notes) == (plain.parameters, plain.notes)
    fit = tgpe.fit("arrhenius", ESCAPES.assign(coldness=1 / TEMPERATURES))
    assert fit.parameters == plain.parameters
    assert any("differ in coldness" in note for note in fit.notes)


def test_siblings_are_not_taken_for_independent_runs():
    with pytest.raises(tgpe.FitError, match="36 of these runs go back to 2 parents"):
        tgpe.fit("arrhenius", ESCAPES.assign(family_id=HALVES))
    only_children = tgpe.fit("arrhenius", ESCAPES.assign(family_id=range(36)))
    assert only_children.parameters == tgpe.fit("arrhenius", ESCAPES).parameters


def test_a_fit_carries_the_warnings_of_the_runs_that_it_used():
    texts = ["The step is 2 times too long.", "The step is 3 times too long.", "It is hot."]
    rows = ESCAPES.assign(warnings=texts + [""] * 33)
    fit = tgpe.fit("arrhenius", rows).to_dict()
    assert fit["summary"].endswith("3 of 36 runs warned: see the notes.")
    assert fit["notes"][:2] == [
        "2 of 36 runs warned, for example: The step is 2 times too long.",
        "1 of 36 runs warned: It is hot.",
    ]
    assert "warned" not in str(tgpe.fit("arrhenius", rows[3:]))
    fits = tgpe.fit("a*x", rows.assign(legs=HALVES), x="temperature", y="escape_time", by="legs")
    assert "For legs = 2: 1 of 18 runs warned: It is hot." in str(fits)


class Damped(Escape):
    damping: float = 0.0


def test_a_parameter_that_no_fit_has_heard_of_must_agree(threads, tmp_path, monkeypatch):
    def run(**settings):
        escapes = {"resolution": 16, "counterflow": 1.3, "temperature": [1.0, 1.2]}
        study = {"experiment": "escape", "realizations": 2, "parameters": escapes | settings}
        return tgpe.run(study, tmp_path, client=threads, progress=False)

    run()
    monkeypatch.setitem(EXPERIMENTS, "escape", Damped)
    catalog = run(damping=0.5, record_interval=1)
    with pytest.raises(tgpe.FitError, match=r"differ in damping \(0, 0.5\)"):
        tgpe.fit("arrhenius", catalog)
    fit = tgpe.fit("arrhenius", catalog.search(damping=0))
    assert (fit.runs, fit.conditions["damping"]) == (4, 0)
