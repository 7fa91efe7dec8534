from functools import partial

import numpy as np
import pytest

from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.protocols import modes as protocol

LINE = {"dimension": 1, "atoms": 1, "interaction": 50, "potential": "0.5*x**2"}
RING = {"dimension": 1, "atoms": 1, "interaction": 20, "box_length": 20}


@pytest.fixture
def modes(gas):
    return partial(gas, experiment="gas_modes")


def test_a_chosen_grid_holds_modes_that_reach_far_beyond_the_cloud(modes):
    run = modes(**LINE | {"interaction": 0, "modes": 25})
    assert run.frequency.values == pytest.approx(np.arange(1, 26), rel=1e-5)
    assert not run.attrs.get("warnings")


def test_in_si_frequencies_are_angular_and_shapes_are_normalised(modes):
    run = modes(
        atom="Rb87",
        dimension=1,
        scattering_length="100 a0",
        transverse_frequency="2 kHz",
        atoms=300,
        potential="0.5*mass*omega**2*x**2",
        omega="2*pi*10 Hz",
        imprint="tanh(x/width)",
        width="0.5 um",
        modes=3,
        store_field=True,
    )
    omega, dx = 2 * np.pi * 10, float(run.x[1] - run.x[0])
    assert run.frequency.units == run.largest_growth_rate.units == "1/s"
    assert run.frequency.values[1] == pytest.approx(omega, rel=1e-4)  # Kohn's mode
    assert run.frequency.values[0] == pytest.approx(-omega / np.sqrt(2), rel=0.02)
    assert list(run.anomalous.values) == [True, False, False]
    assert (run.attrs["anomalous_modes"], run.attrs["unstable_modes"]) == (1, 0)
    assert run.attrs["lowest_frequency"] == -run.frequency.values[0]
    norms = (abs(run.u) ** 2 - abs(run.v) ** 2).sum("x") * dx
    assert norms.values == pytest.approx(np.ones(3), rel=1e-4)
    change = run.u * run.psi.conj() + run.v * run.psi
    assert abs(change - run.density_change).max() < 1e-5 * abs(change).max()
    assert run.stationary_density.sum() * dx == pytest.approx(300, rel=1e-5)


def test_a_counterflow_is_the_frame(modes):
    k = 2 * np.pi / 20
    at_rest = np.sqrt(k**2 / 2 * (k**2 / 2 + 2))
    run = modes(**RING, counterflow=0.1, modes=2)
    assert run.frequency.values == pytest.approx([at_rest - 0.1 * k, at_rest + 0.1 * k])


@pytest.mark.long
def test_a_child_has_the_modes_of_its_parents_state(gas, modes):
    keys = {"imprint": "tanh(3*x)", "box_length": 20, "resolution": 160}
    gas("parent", **LINE, **keys, store_field=True)
    child = modes("child", initial_state="study:parent", atoms=1, modes=2)
    direct = modes(**LINE, **keys, modes=2)
    assert child.frequency.values == pytest.approx(direct.frequency.values)
    assert child.anomalous[0]


@pytest.mark.parametrize(
    ("cause", "poor", "fair"),
    [
        ("cutoff", {"box_length": 20, "resolution": 48}, {"box_length": 20, "resolution": 64}),
        ("box", {"box_length": 12.5, "resolution": 128}, {"box_length": 13.5, "resolution": 128}),
    ],
)
def test_a_grid_that_suits_only_the_cloud_fails_by_name(modes, cause, poor, fair):
    keys = LINE | {"modes": 16}
    with pytest.raises(RuntimeError, match=f"The {cause} may change the frequency of mode"):
        modes(**keys, **poor)
    assert modes(**keys, **poor, accept=[cause]).sizes["mode"] == 16
    rough = modes("fair", **keys | {"modes": 13}, **fair)
    exact = modes("chosen", **keys | {"modes": 13})
    error = abs(rough.frequency / exact.frequency - 1).max()
    assert error > 1e-3
    assert 0.5 < rough.grid_shift.max() / error < 2


def test_a_cloud_that_touches_the_box_fails(modes):
    with pytest.raises(RuntimeError, match="touches the box"):
        modes(**LINE, box_length=8, resolution=64, modes=1)


def test_a_droplets_continuum_is_marked(modes):
    keys = {"interaction": 1, "extra_energy": "-2/3*density**1.5", "atoms": 6, "box_length": 80}
    run = modes(dimension=1, **keys, modes=5)
    assert list(run.unbound.values) == [False] * 3 + [True] * 2
    assert run.attrs["zero_modes"] == 2
    assert "marked unbound" in run.attrs["warnings"]


def test_large_shapes_are_stored_at_fewer_points(modes, monkeypatch):
    whole = modes(**LINE, modes=2)
    monkeypatch.setattr(protocol, "MOST_SHAPE_BYTES", 0.8 * 3 * whole.u.nbytes)
    thinned = modes("thinned", **LINE, modes=2, store_field=True)
    assert thinned.psi.size == whole.sizes["x"]
    assert thinned.coarse_x.values == pytest.approx(whole.x.values[::2])
    assert abs(thinned.u.values) == pytest.approx(abs(whole.u.values[:, ::2]), abs=1e-5)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"temperature": 1}, "leave temperature out"),
        ({"damping": 0.1}, "leave damping out"),
        ({"modes": 0}, "modes"),
        ({"resolution": 16, "modes": 7}, "Take fewer than 7"),
        ({"potential": "frequency*cos(pi*x/10)", "frequency": 1}, "rename it"),
    ],
)
def test_a_study_with_no_such_modes_is_refused(modes, keys, cure):
    with pytest.raises(StudyError, match=cure):
        modes(**RING | keys)
