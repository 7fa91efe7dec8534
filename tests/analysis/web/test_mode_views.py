import numpy as np
import pytest

import tgpe
from tgpe.analysis.plotting.printed import pictures
from tgpe.analysis.views import curves
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.mode_scans import mode_plots
from tgpe.analysis.views.modes import spectrum_panels, telling_shape
from tgpe.ensembles.protocols import modes as protocol


@pytest.fixture(scope="module")
def currents(tmp_path_factory, compute):
    """On a ring, in a gas that repels and in one that attracts."""
    folder = tmp_path_factory.mktemp("currents")
    keys = {"dimension": 1, "box_length": 20, "resolution": 64, "atoms": 1, "modes": 4}
    compute(folder, "gas_modes", **keys, interaction=[0.1, -0.4], imprint="exp(4j*pi*x/20)")
    return tgpe.open_catalog(folder).search()


def test_the_spectrum_marks_anomalous_modes_and_each_has_its_shape(currents):
    run = currents.search(interaction=0.1)[0].load()
    (panel,) = spectrum_panels(run)
    layers = {layer.label: layer for layer in panel.layers}
    assert list(layers["anomalous"].x) == list(np.flatnonzero(run.frequency < 0)) == [1, 2, 3]
    assert list(layers["stable"].y) == [run.frequency[0]]
    assert [one.y_label for one in curves.other_panels(run)] == ["stationary density"]
    film = films_of(run)["shapes"]()
    assert film.titles[1].endswith("anomalous")
    now, later = (one.layers[0].y for one in film.frame(3)[:2])
    change = run.density_change[3].values
    assert now + 1j * later == pytest.approx(change / abs(change).max(), abs=1e-6)


def test_the_report_follows_the_spectrum_along_a_sweep(currents):
    plots = mode_plots(Ensemble(currents))
    along = np.concatenate([layer.x for layer in plots[0].panel.layers])
    assert sorted(along) == [-0.4] * 4 + [0.1] * 4
    assert plots[-1].panel.title.startswith("mode ")


@pytest.mark.long
def test_a_growing_mode_is_marked_and_shown_first(tmp_path, compute):
    keys = {"potential": "0.5*(x**2 + y**2)", "resolution": 48, "box_length": 11, "modes": 6}
    compute(tmp_path, "gas_modes", dimension=2, atoms=1, interaction=20, **keys, imprint="tanh(x)")
    runs = tgpe.open_catalog(tmp_path).search()
    _, growth, *shapes = panels = [plot.panel for plot in mode_plots(Ensemble(runs))]
    (growing,) = (layer for layer in growth.layers if layer.label == "unstable")
    assert max(growing.y) == runs[0].attrs["largest_growth_rate"]
    assert any(one.title.endswith("i, unstable") for one in shapes)
    assert shapes[0].image.limits == (-1, 1)
    assert pictures(panels, "svg")[0]


@pytest.mark.long
def test_a_thinned_shape_in_a_box_is_cut_where_it_shows(tmp_path, compute, monkeypatch):
    monkeypatch.setattr(protocol, "MOST_SHAPE_BYTES", 5e5)
    keys = {"potential": "0.5*(2*x**2 + 2*y**2 + z**2)", "resolution": 32, "box_length": 9}
    compute(tmp_path, "gas_modes", atoms=1, interaction=5, **keys, modes=1)
    run = tgpe.open_catalog(tmp_path).search()[0]
    along_z = telling_shape(run, 0)
    assert (along_z.y_label, along_z.image.values.shape) == ("z", (16, 16))
    assert along_z.image.values.min() == pytest.approx(-1, abs=0.01)
    assert abs(films_of(run, "z")["shapes"]().frame(0)[0].image.values).max() < 1e-3
