import re

import numpy as np
import pytest

from tgpe.solver import Model, ParameterError
from tgpe.solver.initial_states.taylor_green import (
    AdvectedRelaxation,
    check_flow_holds_lines,
    clebsch_state,
    line_charge,
)
from tgpe.solver.measurements.fluid import fluid_of


def symmetric(resolution, **settings):
    return Model(resolution, symmetric=True, kernel="fftw", **settings)


def relaxed(model, residual=1e-6):
    argle = AdvectedRelaxation(clebsch_state(model))
    while argle.residual > residual:
        argle.step()
    return argle


def vortex_energy(model):
    return fluid_of(model).spectra(relaxed(model, 1e-5).amplitudes).incompressible.sum()


def test_the_lines_carry_the_circulation_of_the_flow():
    assert [line_charge(Model(n, projector="double")) for n in (64, 128, 256)] == [1, 3, 6]


@pytest.mark.parametrize(("projector", "resolution"), [("double", 48), ("single", 64)])
def test_a_flow_whose_loops_collapse_is_refused(projector, resolution):
    model = symmetric(resolution, projector=projector)
    assert vortex_energy(model) < 1e-6
    with pytest.raises(ParameterError, match="holds no vortex"):
        check_flow_holds_lines(model)


@pytest.mark.parametrize("sound_speed", [1, 2])
@pytest.mark.parametrize("projector", ["double", "single"])
def test_the_advised_resolution_has_vortices_with_the_energy_of_the_flow(projector, sound_speed):
    settings = {"projector": projector, "sound_speed": sound_speed}
    with pytest.raises(ParameterError) as refusal:
        check_flow_holds_lines(symmetric(16, **settings))
    advised = int(re.search(r"resolution of (\d+) or more", str(refusal.value))[1])
    check_flow_holds_lines(model := symmetric(advised, **settings))
    assert vortex_energy(model) == pytest.approx(1 / 8, rel=0.3)


@pytest.mark.long
def test_inertia_does_not_move_the_settled_state():
    model = symmetric(56, projector="double")
    state, step = clebsch_state(model), 0.2 / model.beta
    for _ in range(int(30 / step)):  # Euler's plain steps
        state.amplitudes += step * AdvectedRelaxation(state).rate()
    settled = relaxed(model).amplitudes
    assert np.linalg.norm(settled - clebsch_state(model).amplitudes) > 0.1
    assert np.linalg.norm(settled - state.amplitudes) < 1e-4


@pytest.mark.long
def test_a_bundle_of_six_lines_settles():
    """With a fixed inertia that takes 5,700 steps."""
    model = Model(128, projector="double", sound_speed=1, symmetric=True)
    assert (line_charge(model), relaxed(model).time < 1200) == (6, True)
