import numpy as np
import pytest

from tgpe.solver import SGLE, TGPE, Model, ParameterError, State, energy_spectra, measure
from tgpe.solver.initial_states.taylor_green import AdvectedRelaxation
from tgpe.solver.measurements.fluid import fluid_of


def symmetric_state(model, seed=0):
    draws = np.random.default_rng(seed).normal(size=(2, model.mode_count))
    amplitudes = (draws[0] + 1j * draws[1]) / np.sqrt(4 + model.modes.k2)
    amplitudes *= 0.8 / np.linalg.norm(amplitudes)
    amplitudes[0] = 0.4 + 0.4j
    return State(model, amplitudes)


def general_twin(state):
    general = state.model.changed(symmetric=False, kernel="fftw")
    return State.from_field(general, state.to_field())


@pytest.mark.parametrize(
    ("resolution", "settings", "kernel"),
    [
        (16, {}, "vector"),
        (24, {"precision": "float32"}, "vector"),
        (48, {"projector": "single", "kmax": 9.2}, "vector"),
        (20, {"projector": "double"}, "vector"),
        (28, {"projector": "double"}, "matrix"),
        (28, {"projector": "single"}, "matrix"),
    ],
)
def test_the_nonlinear_term_is_the_general_one(resolution, settings, kernel):
    model = Model(resolution, symmetric=True, **settings)
    assert model.kernel == kernel
    for seed in range(2):  # the second call meets the first one's leftovers
        state = symmetric_state(model, seed)
        twin = general_twin(state)
        found = State(model, model.nonlinear(state.amplitudes)).unfolded().amplitudes
        tolerance = 50 * np.finfo(model.real_type).eps
        np.testing.assert_allclose(found, twin.model.nonlinear(twin.amplitudes), 0, tolerance)


def test_the_field_has_the_symmetries_and_converts_back():
    state = symmetric_state(Model(16, symmetric=True))
    psi = state.to_field()
    for axis in range(3):
        np.testing.assert_allclose(np.roll(np.flip(psi, axis), 1, axis), psi, atol=1e-14)
        np.testing.assert_allclose(np.roll(psi, 8, (axis, axis - 1)), psi, atol=1e-14)
    back = State.from_field(state.model, psi)
    np.testing.assert_allclose(back.amplitudes, state.amplitudes, atol=1e-15)


@pytest.mark.parametrize(
    "stepper",
    [TGPE, lambda state: TGPE(state, method="rk4"), lambda state: SGLE(state, temperature=0)],
)
def test_the_same_steppers_give_the_same_field(stepper):
    state = symmetric_state(Model(16, symmetric=True))
    folded, general = stepper(state).advance(1), stepper(general_twin(state)).advance(1)
    assert np.linalg.norm(folded.amplitudes - state.amplitudes) > 0.3
    np.testing.assert_allclose(folded.unfolded().amplitudes, general.amplitudes, atol=1e-11)
    for name, value in vars(measure(general)).items():
        assert getattr(measure(folded), name) == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("projector", ["double", "single"])
@pytest.mark.long
def test_the_diagnostics_are_the_general_ones(projector):
    state = symmetric_state(Model(24, projector=projector, symmetric=True))
    twin = general_twin(state)
    for name, spectrum in vars(energy_spectra(twin)).items():
        np.testing.assert_allclose(getattr(energy_spectra(state), name), spectrum, atol=1e-13)
    # The zeros of so rough a field are not all located to rounding.
    for diagnostic, tolerance in (("vortex_length", 2e-3), ("density_slice", 1e-9)):
        found, expected = (
            getattr(fluid_of(one.model), diagnostic)(one.amplitudes) for one in (state, twin)
        )
        assert np.max(expected) > 1
        np.testing.assert_allclose(found, expected, rtol=tolerance)


def test_the_vortex_length_of_four_tilted_lines():
    model = Model(32)
    x, y, z = np.indices((32,) * 3) * 2 * np.pi / 32
    state = State.from_field(model, np.cos(x + z + 0.3) + 1j * np.cos(y + 0.2))
    length = fluid_of(model).vortex_length(state.amplitudes)
    assert length == pytest.approx(4 * 2 * np.pi * np.sqrt(2), rel=1e-3)


def test_what_breaks_the_symmetries_is_refused():
    with pytest.raises(ParameterError, match="multiple of 4"):
        Model(18, symmetric=True)
    with pytest.raises(ParameterError, match="breaks the symmetries"):
        SGLE(State.uniform(Model(16, symmetric=True)), temperature=0, counterflow=0.1)


def test_the_argle_is_the_equation_on_the_grid():
    model = Model(24, symmetric=True)
    state = symmetric_state(model)
    twin, k = general_twin(state), general_twin(state).model.wave_vectors

    def field(amplitudes):
        return State(twin.model, amplitudes).to_field()

    x, y, z = np.indices((24,) * 3) * 2 * np.pi / 24
    u = np.sin(x) * np.cos(y) * np.cos(z), -np.cos(x) * np.sin(y) * np.cos(z)
    waves, psi = twin.amplitudes, twin.to_field()
    expected = (
        model.alpha * field(-(k**2).sum(axis=1) * waves)
        + model.beta * (psi - field(twin.model.nonlinear(waves)))
        - 1j * sum(u[axis] * field(1j * k[:, axis] * waves) for axis in (0, 1))
        - (u[0] ** 2 + u[1] ** 2) * psi / (4 * model.alpha)
    )
    rate = AdvectedRelaxation(state).rate()
    np.testing.assert_allclose(rate, State.from_field(model, expected).amplitudes, atol=1e-12)
