import numpy as np
import pytest

import tgpe

BOX = {"resolution": 16, "counterflow": 1.4, "precision": "float32"}


@pytest.mark.long
@pytest.mark.parametrize(("projector", "temperature"), [("double", 0.52), ("single", 0.53)])
def test_splitting_agrees_with_waiting(compute, tmp_path, projector, temperature):
    box = BOX | {"projector": projector, "temperature": [temperature, 1.1 * temperature]}
    box["counterflow"] = -1.4 if projector == "single" else 1.4
    compute(tmp_path, "escape", realizations=40, max_time=2000, **box)
    compute(tmp_path, "escape_rate", realizations=2, population=40, **box)
    fit = tgpe.fit("arrhenius", tgpe.open_catalog(tmp_path))
    direct, split = (row["mean_wait"] for row in fit.tables["temperatures"][:2])
    error = np.hypot(direct.error / direct.value, split.error / split.value)
    assert [row["method"] for row in fit.tables["temperatures"][:2]] == ["direct", "splitting"]
    assert abs(np.log(direct.value / split.value)) < 3 * error < 1.2
    assert fit.runs == 84


@pytest.mark.long
def test_a_small_population_grows_and_meets_langers_rate(compute, tmp_path):
    ring, heat = {"dimension": 1, "resolution": 64, "counterflow": 0.6}, 0.1
    (saddle,) = compute(tmp_path, "saddle", **ring)
    (row,) = compute(tmp_path, "escape_rate", temperature=heat, population=4, **ring)
    height = saddle["arrhenius_slope"] / heat
    langer = saddle["langer_prefactor"] * height**0.5 * np.exp(-height)
    assert row["grown_population"] > 300 and row["ancestors"] > 5 and not row.get("warnings")
    assert abs(np.log(row["rate"] / langer)) < 3 * row["rate_error"] / row["rate"] < 1.3


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"temperature": 0}, "Nothing escapes"), ({"counterflow": 2.5}, "No ring moves")],
)
def test_it_needs_warmth_and_a_saddle(compute, tmp_path, settings, words):
    with pytest.raises(tgpe.StudyError, match=words):
        compute(tmp_path, "escape_rate", **BOX | {"temperature": 0.3} | settings)


@pytest.mark.parametrize(
    ("setting", "is_pointed"),
    [("temperature=0.3", True), ("max_time=1e9", True), ("max_time=1e20", True), ("seed=1", False)],
)
def test_a_hopeless_wait_is_pointed_to_splitting(cli, setting, is_pointed):
    _, _, messages = cli("run", "escape-times", "--dry-run", "--set", setting)
    assert ("escape_rate" in messages) == is_pointed
