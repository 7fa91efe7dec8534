import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tgpe
from tgpe.analysis.fits.registry import MODELS
from tgpe.analysis.paper_figures.registry import COUNTERPARTS
from tgpe.analysis.plotting.captions import drawn_labels
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.plotting.printed import laid_out, pictures, print_style
from tgpe.analysis.plotting.style import as_mathtext, as_unicode
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.selections import _RULES
from tgpe.catalog.format import create_catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_file import shipped_studies

pytestmark = pytest.mark.long

RING = {"resolution": 24, "initial_radius": 6, "temperature": 0.2, "duration": 3}
FLOW = {"coherence_length": 0.07, "symmetric": True, "duration": 1, "record_interval": 0.1}
# The shipped studies in miniature.
STUDIES = {
    "table-1-sgle": ("equilibrium", {"temperature": 0.09, "duration": 20}),
    "table-1-tgpe": ("microcanonical", {"initial_energy": 0.09, "duration": 20}),
    "temperature-scans": ("equilibrium", {"temperature": [0.2, 0.5, 1, 3], "duration": 20}),
    "counterflow-momentum": (
        "equilibrium",
        {"temperature": 0.2, "counterflow": [0, 0.2, 0.4], "duration": 20},
    ),
    "nucleation": ("escape", {"temperature": 0.9, "counterflow": 1.3, "after_escape": 4}),
    "lattice-friction": (
        "lattice",
        {"temperature": 0.2, "counterflow": 0.4, "duration": 3, "realizations": 2},
    ),
    "ring-counterflow": ("ring", RING | {"counterflow": [0, 0.2]}),
    "self-truncation-taylor-green": ("taylor_green", FLOW | {"resolution": [24, 32]}),
    "self-truncation-sgle": (
        "self_truncation",
        {"resolution": 24, "initial_kmax": 2, "initial_energy": 0.2, "record_interval": 0.1}
        | {"duration": 5},
    ),
}
# These need long runs. Their panels are those of fits, which have tests of their own.
OF_FITS = {"fig-2c", "fig-9d"}


@pytest.fixture(scope="module")
def miniature(tmp_path_factory, add_study):
    folder = tmp_path_factory.mktemp("miniature")
    for name, (experiment, parameters) in STUDIES.items():
        add_study(folder, name, experiment, **{"resolution": 16} | parameters)
    return tgpe.open_catalog(folder)


@pytest.mark.parametrize("name", [name for name in COUNTERPARTS if name not in OF_FITS])
def test_each_figure_has_something_to_show(miniature, name):
    figure = tgpe.figure(name, miniature)
    assert figure.run_ids
    assert figure.table or figure.panels
    for panel in figure.panels:
        assert panel.frameless or (panel.x_label and panel.y_label)
        assert panel.image or any(np.isfinite(np.asarray(x.y, float)).any() for x in panel.layers)


# What a caption may speak of only if a layer's label has the second word.
TOLD_OF = {
    "TGPE's": "TGPE",
    "phonons gives": "phonons",
    "theory of phonons.": "first order",
    "thin-ring": "thin ring",
    "saddle": "saddle",
    "lattice's drift": "lattices",
    "Kelvin-wave law": "the paper's law",
    "exchange": "exchange",
}


@pytest.mark.parametrize("left_out", ["", "table-1-tgpe"])
@pytest.mark.parametrize("name", [name for name in COUNTERPARTS if name not in OF_FITS])
def test_a_caption_tells_only_of_what_is_drawn(miniature, name, left_out):
    figure = tgpe.figure(name, miniature.search(*[f"study!={left_out}"] * bool(left_out)))
    labels = " ".join(drawn_labels(figure.panels))
    assert [x for x, label in TOLD_OF.items() if x in figure.caption and label not in labels] == []
    letters = re.findall(r"\(([a-z])\)(?=[ ,–])", figure.caption)
    assert not letters or (letters[0], letters[-1]) == ("a", "abcdefgh"[len(figure.panels) - 1])


def test_captions_follow_the_temperatures_that_are_drawn(miniature, add_study, tmp_path):
    add_study(tmp_path, "cold", "ring", **RING | {"temperature": 0})
    add_study(tmp_path, "hot", "equilibrium", resolution=16, temperature=[2, 3, 4, 5], duration=20)
    for name, words in (("fig-11c", "Thermal Kelvin waves"), ("fig-2d", "cold end")):
        assert words in tgpe.figure(name, miniature).caption
        assert words not in tgpe.figure(name, tgpe.open_catalog(tmp_path)).caption


def test_a_study_that_has_only_begun_takes_no_figure_away(add_study, tmp_path):
    scan = {"resolution": 16, "duration": 20, "projector": "double"}
    add_study(tmp_path, "mine", "equilibrium", **scan, temperature=[0.2, 0.5, 1, 3])
    before = tgpe.figure("fig-2ab", tgpe.open_catalog(tmp_path))
    add_study(tmp_path, "temperature-scans", "equilibrium", **scan, temperature=[1, 2], kmax=4)
    assert tgpe.figure("fig-2ab", tgpe.open_catalog(tmp_path)).run_ids == before.run_ids


@pytest.mark.parametrize("name", [x for x in COUNTERPARTS if x not in (*OF_FITS, "table-1")])
def test_a_printed_figure_fits_a_journal_and_no_legend_covers_data(miniature, name):
    panels = tgpe.figure(name, miniature).panels
    with print_style():
        (figure := laid_out(panels)).draw_without_rendering()
        frames = [axes.get_window_extent() for axes in figure.axes]
        legends = filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)])
        boxes = [legend.get_window_extent() for legend in legends]
    assert figure.get_figwidth() == (7 if panels[1:] else 3.375)
    assert bool(boxes) == bool(drawn_labels(panels))
    assert not any(box.overlaps(frame) for box in boxes for frame in frames)
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    starts = [axes.get_title("left")[:3] for axes in figure.axes]
    assert len(panels) == 1 or starts == [f"({x})" for x in "abcdefgh"[: len(panels)]]


def test_figures_show_the_stored_numbers(miniature):
    figure = tgpe.figure("fig-4", miniature)
    run = miniature.open(figure.run_ids[-1])
    curves = {layer.label: layer.y for layer in figure.panels[0].layers}
    parts = run["incompressible_energy_series"] + run["compressible_energy_series"]
    np.testing.assert_array_equal(curves["e_{kin}"], parts)
    assert len(figure.plot()) == 3
    (line,) = tgpe.figure("table-1", miniature).table
    (state,) = miniature.search(study="table-1-sgle").to_dataframe().to_dict("records")
    assert (line["H, sampled"].value, line["H, the paper"]) == (state["energy"], None)


def test_every_figure_and_fit_names_shipped_studies():
    assert _RULES.keys() == {name for name, kind in MODELS.items() if kind.takes}
    named = {name for one in [*COUNTERPARTS.values(), *_RULES.values()] for name in one.studies}
    assert named <= shipped_studies().keys()


def test_a_figure_that_cannot_be_drawn_says_why(miniature):
    with pytest.raises(tgpe.FitError, match="tgpe run escape-times"):
        tgpe.figure("fig-9d", miniature)
    with pytest.raises(tgpe.FitError, match="Did you mean 'fig-"):
        tgpe.figure("fig9d", miniature)


def test_the_explorer_never_pools_settings(miniature):
    runs = miniature.search(study="counterflow-momentum,lattice-friction")
    plot = compare(Ensemble(runs), "temperature", "momentum")
    assert len(plot.panel.layers[0].y) == 3
    assert "also differ in counterflow" in plot.notes[0]
    layer = compare(Ensemble(runs), "temperature", "parallel_velocity").panel.layers[0]
    speeds = runs.to_dataframe()["parallel_velocity"].dropna()
    assert np.ravel(layer.span) == pytest.approx(
        [speeds.min(), speeds.max()]
    )  # of two, ± the error


def test_labels_get_their_scripts_and_names_stay_text(hostile_name):
    assert as_unicode("e_{kin} k^{−3} escape_time") == "eₖᵢₙ k⁻³ escape_time"
    assert "_" not in as_unicode("e_q at T_λ")
    assert as_mathtext("dk_c/dt") == r"dk$_\mathregular{c}$/dt"
    layers = [Layer("points", [1, 2], [1, 2], hostile_name)]
    (png,) = pictures([Panel("x", "y", layers, title=hostile_name)], "png")
    assert png.startswith(b"\x89PNG")


def test_the_report_outlives_a_damaged_run_and_writes_the_table(cli, miniature):
    shutil.copytree(miniature.url, "results")
    (path,) = miniature.search(study="table-1-tgpe").to_dataframe()["path"]
    Path("results", path).write_bytes(b"torn")
    status, _, message = cli("report", "study=table-1-sgle,table-1-tgpe", "--figures=print")
    assert (status, "Fig. 1 is left out" in message, "tgpe verify" in message) == (0, True, True)
    (line,) = tgpe.figure("table-1", miniature).table
    saved = pd.read_csv("print/table-1.csv").iloc[0]
    assert saved["H, sampled, error"] == pytest.approx(line["H, sampled"].error)


def test_the_report_of_nothing_says_what_to_run(cli, miniature):
    create_catalog(Storage("results"))
    assert cli("report")[0] == 0
    assert "tgpe run escape-times" in Path("report.html").read_text()
    for arguments, cause in {
        ("--output=report.pdf",): "A browser prints it",
        ("--catalog=nowhere",): "There is no catalog",
        ("--output=report.html/inner.html",): "Cannot write",
        (f"--catalog={miniature.url}", "temperature>99"): "No run matches",
    }.items():
        status, _, message = cli("report", *arguments)
        assert (status, cause in message) == (2, True), message
