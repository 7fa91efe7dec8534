"""What the pages draw, without a browser."""

import json
import subprocess

import numpy as np
import pytest
from PIL import Image

import tgpe
from tgpe.analysis.plotting.captions import lettered
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.plotting.prefixes import quantity_text, with_prefixes
from tgpe.analysis.plotting.printed import laid_out, print_style
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.highlights import highlights
from tgpe.analysis.views.mean_curves import mean_curves
from tgpe.analysis.views.stored_fields import distinct_labels
from tgpe.analysis.web.dashboard.address import Address, typed_terms


def test_a_band_is_that_of_the_realizations(decays):
    runs = tgpe.open_catalog(decays).search(push=2)
    levels = runs.to_xarray()["level"].load()
    spread = levels.std("realization", ddof=1)
    for band, width in (("spread", spread), ("error", spread / 2)):
        layers = mean_curves(Ensemble(runs), "level", band=band).panel.layers
        assert [layer.label for layer in layers] == [f"radius = {r}" for r in (0.35, 0.37, 0.39)]
        np.testing.assert_allclose([layer.y for layer in layers], levels.mean("realization"))
        np.testing.assert_allclose([layer.span[1] - layer.y for layer in layers], width)


def test_a_group_colours_curves_and_pools_none(decays):
    plot = mean_curves(Ensemble(tgpe.open_catalog(decays).search()), "level", "push")
    assert [layer.colour for layer in plot.panel.layers] == [0, 0, 0, 1, 1, 1]
    assert "also differ in radius" in plot.notes[0]


@pytest.mark.long
def test_a_mean_says_where_runs_have_ended(catalog):
    plot = mean_curves(
        Ensemble(tgpe.open_catalog(catalog).search(temperature=1)), "momentum_series"
    )
    assert "Some runs end before others" in " ".join(plot.notes)


def test_a_users_names_keep_their_meaning_and_their_units(decays):
    panel = compare(Ensemble(tgpe.open_catalog(decays).search()), "radius", "length").panel
    assert (panel.x_label, panel.y_label) == ("radius", "length (m)")
    shown = with_prefixes(panel)
    assert shown.y_label == "length (µm)"
    np.testing.assert_allclose(shown.layers[0].span, 1e6 * np.array(panel.layers[0].span))


@pytest.mark.long
def test_a_gas_in_si_has_units_on_its_axes_and_in_its_legend(compute, tmp_path):
    lab = {"atom": "Rb87", "dimension": 1, "resolution": 64, "box_length": "40 um", "atoms": 100}
    lab |= {"interaction": "1e-38 J m", "potential": "kB*height*(x/width)**2", "duration": "1 ms"}
    compute(tmp_path, "gas", **lab, height=["20 nK", "30 nK"], width=["4 um", "5 um", "6 um"])
    points, curves = highlights(Ensemble(tgpe.open_catalog(tmp_path).search()))
    assert points.caption.startswith("Final energy (J) against width (µm).")
    assert [x.label for x in points.panel.layers][:2] == ["height = 20 nK", "height = 30 nK"]
    assert curves.panel.x_label == "time t (s)"
    fits = tgpe.fit(
        "a + 0*x", tgpe.open_catalog(tmp_path), x="width", y="final_energy", by="height"
    )
    assert (fits.panels[0].layers[0].label, fits.panels[1].x_label) == (
        "height = 20 nK",
        "height (K)",
    )
    assert Address({"x": "5 um"}).number("x", "m") == pytest.approx(5e-6)
    with pytest.raises(tgpe.CatalogError, match="a number in m"):
        Address({"x": "5 ms"}).number("x", "m")


@pytest.mark.long
def test_a_derived_result_comes_first(add_decays, threads, tmp_path):
    add_decays(tmp_path, [0.3, 0.35])
    runs = tgpe.open_catalog(tmp_path).search()
    runs.map(lambda run: {"last": run["level"][-1], "twice": 2 * run["level"]}, threads, "more")
    assert [plot.panel.y_label for plot in highlights(Ensemble(runs))] == ["last", "twice"]


@pytest.mark.long
@pytest.mark.parametrize(("study", "plane"), [("2D", ""), ("3D", "z"), ("3D", "Z = 28")])
def test_a_vortex_is_marked_where_it_was_put(clouds, study, plane):
    film = films_of(tgpe.open_catalog(clouds).search(study=study)[0], plane)["field"]()
    for panel in film.frame(0):
        along, against = panel.layers
        np.testing.assert_allclose([along.x, along.y], [[1], [-0.5]], atol=0.02)
        assert not len(against.x)
    assert np.isnan(panel.image.values[0, 0])  # the vacuum
    assert film.titles[1].startswith("t = 0.04")


def test_labels_are_as_fine_as_they_must_be():
    assert distinct_labels("t", [0, 0.04, 0.08]) == ["t = 0", "t = 0.04", "t = 0.08"]
    assert distinct_labels("t", [12000.01, 12000.02]) == ["t = 12000.01", "t = 12000.02"]
    assert distinct_labels("t", [0, 0.002], "s") == ["t = 0 ms", "t = 2 ms"]
    assert quantity_text(1e-6, "m") == "1 µm"
    assert lettered("xxxyzz") == "(a)–(c) x (d) y (e), (f) z"


@pytest.mark.parametrize("ends", [(0.35, 0.39), (0.35, 3), (2e-9, 9e-8), (1e-3, 1e3)])
def test_a_printed_logarithmic_axis_has_true_ticks(ends):
    with print_style():
        figure = laid_out([Panel("x", "y", [Layer("points", ends, ends)], log_y=True)])
        figure.draw_without_rendering()
    low, high = figure.axes[0].get_ylim()
    ticks = [x for x in figure.axes[0].get_yticklabels() if low <= x.get_position()[1] <= high]
    assert len(ticks) >= 3
    for tick in ticks:
        text = "".join(x for x in tick.get_text().replace("−", "-") if x in "0123456789.-^·")
        number = float(text.replace("·10^", "e").replace("10^", "1e"))
        assert number == pytest.approx(tick.get_position()[1])


def test_a_filter_may_have_blanks():
    typed = "temperature < 0.5 resolution = 32, 64 seed!= 1 'study=a b'"
    assert typed_terms(typed) == ["temperature<0.5", "resolution=32,64", "seed!=1", "study=a b"]


@pytest.mark.long
@pytest.mark.parametrize(("study", "show"), [("1D", "field"), ("3D", "vortices")])
def test_a_movie_has_each_frame(cli, clouds, study, show):
    options = f"--catalog={clouds}", f"study={study}", f"--show={show}"
    assert cli("export", *options, "--output=movie.gif")[::2] == (
        0,
        "Wrote 3 frames to movie.gif.\n",
    )
    with Image.open("movie.gif") as movie:
        assert movie.n_frames == 3  # Pillow would merge equal ones


@pytest.mark.live
def test_ffmpeg_reads_the_mp4(cli, clouds, program):
    probe = [program("ffprobe"), "-count_frames", "-show_streams", "-of", "json", "a.mp4"]
    assert cli("export", f"--catalog={clouds}", "study=3D", "--plane=z", "--output=a.mp4")[0] == 0
    (stream,) = json.loads(subprocess.run(probe, capture_output=True).stdout)["streams"]
    told = stream["codec_name"], stream["pix_fmt"], stream["nb_read_frames"]
    assert told == ("h264", "yuv420p", "3")


@pytest.mark.long
def test_a_movie_that_cannot_be_made_says_why(cli, clouds, decays, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    for arguments, cause in {
        ("study=2D,3D", "--output=a.gif"): "holds one run",
        ("study=2D", "--output=a.mp4"): "needs the program ffmpeg",
        ("study=2D", "--output=a.gif", "--show=feild"): "Did you mean 'field'",
        ("study=2D", "--output=a.gif", "--plane=z"): "three dimensions",
        ("study=3D", "--output=a.gif", "--plane=z=64"): "from 0 to 63",
        ("study=3D", "--output=a.gif", "--plane=w"): "must read like",
        ("study=3D", "--output=a.nc", "--plane=z"): "are for a movie",
        (
            f"--catalog={decays}",
            "radius=0.35",
            "push=1",
            "realization=0",
            "--output=a.gif",
        ): "frames",
    }.items():
        status, _, message = cli("export", f"--catalog={clouds}", *arguments)
        assert (status, cause in message) == (2, True), message
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_list_is_no_axis_of_a_fit(clouds):
    with pytest.raises(tgpe.FitError, match="must be a number"):
        tgpe.fit("a*x", tgpe.open_catalog(clouds), x="snapshot_times", y="final_energy")


@pytest.mark.long
def test_a_film_ends_with_the_final_field(compute, tmp_path):
    ring = {"dimension": 1, "resolution": 64, "box_length": 14, "interaction": 1, "atoms": 10}
    compute(tmp_path, "gas", **ring, duration=1, snapshot_times=[0, 0.5], store_field=True)
    film = films_of(tgpe.open_catalog(tmp_path).search()[0])["field"]()
    assert film.titles == ["t = 0", "t = 0.5", "final state"]
    np.testing.assert_allclose(film.frame(2)[0].layers[0].y, 10 / 14)


def test_a_mean_of_runs_that_never_escaped_is_drawn_as_a_lower_bound(add_study, tmp_path):
    escapes = {"resolution": 16, "counterflow": 1.3, "temperature": [0.1, 1], "max_time": 40}
    add_study(tmp_path, "escapes", "escape", realizations=2, **escapes)
    runs = tgpe.open_catalog(tmp_path).search()
    assert list(runs.to_dataframe()["escaped"]) == [False, False, True, True]
    points, *_, bounds = compare(Ensemble(runs), "temperature", "escape_time").panel.layers
    assert (bounds.label, list(bounds.x)) == ("only a lower bound", [0.1])
    assert list(np.isfinite(points.span[0])) == [False, True]
