import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.signal import convolve

from tgpe.solver import Model, ParameterError, State, energy_spectra, measure

PROJECTORS = ["double", "single"]


def direct_nonlinear(state):
    """By sums over wave vectors, with no Fourier transform."""
    model, k = state.model, state.model.wave_vectors
    reach = k.max()
    psi = np.zeros((2 * reach + 1,) * 3, complex)
    psi[tuple((k + reach).T)] = state.amplitudes
    density = convolve(psi, psi[::-1, ::-1, ::-1].conj(), method="direct")
    if model.projector == "double":
        density *= ((np.indices(density.shape) - 2 * reach) ** 2).sum(axis=0) < model.kmax**2
    return convolve(density, psi, method="direct")[tuple((k + 3 * reach).T)]


@pytest.mark.parametrize("projector", PROJECTORS)
@pytest.mark.parametrize(("resolution", "kmax"), [(8, None), (10, None), (12, None), (16, 2.5)])
def test_nonlinear_term_is_the_direct_convolution(rough_state, resolution, kmax, projector):
    state = rough_state(Model(resolution, kmax=kmax, projector=projector), density=1.7)
    found = state.model.nonlinear(state.amplitudes)
    np.testing.assert_allclose(found, direct_nonlinear(state), rtol=0, atol=1e-14)


@pytest.mark.parametrize("projector", PROJECTORS)
def test_nonlinear_term_is_the_gradient_of_the_energy(rough_state, projector):
    model = Model(16, projector=projector, sound_speed=1.5)
    at, along = rough_state(model, 0.6).amplitudes, rough_state(model, seed=1).amplitudes

    def energy(step):
        # From the grid, so that it does not rest on the term under test.
        state = State(model, at + step * along)
        spectra = vars(energy_spectra(state)).values()
        return sum(map(np.sum, spectra)) + 1.5**2 * (np.sum(abs(state.amplitudes) ** 2) - 1)

    k2 = (model.wave_vectors**2).sum(axis=1)
    gradient = 2 * model.alpha * (model.alpha * k2 * at + model.beta * model.nonlinear(at))
    slope = (energy(1e-5) - energy(-1e-5)) / 2e-5
    assert slope == pytest.approx(2 * np.vdot(gradient, along).real, rel=1e-8)
    assert measure(State(model, at)).energy == pytest.approx(energy(0), rel=1e-12)


def test_the_double_projector_has_the_papers_constants():
    model = Model(32, projector="double")
    assert (model.mode_count, model.alpha, model.beta) == (
        5041,
        pytest.approx(0.2),
        pytest.approx(10),
    )
    assert Model(32).mode_count == 2103


def test_projector_is_strict():
    assert (Model(24).wave_vectors ** 2).sum(axis=1).max() < 36
    assert Model(16, kmax=np.sqrt(2)).mode_count == 7


def test_the_largest_grid_is_described_without_allocating_it():
    assert Model(1024).mode_count == pytest.approx(4 / 3 * np.pi * (1024 / 4) ** 3, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"resolution": 33}, "even"),
        ({"resolution": 6}, "8 to 1024"),
        ({"resolution": 32, "kmax": 11, "projector": "double"}, "aliases"),
        ({"resolution": 32, "kmax": 9}, "aliases"),
        ({"resolution": 32, "kmax": 1}, "above 1"),
        ({"resolution": 32, "sound_speed": float("nan")}, "sound_speed"),
        ({"resolution": 32, "precision": "half"}, "float32"),
    ],
)
def test_bad_models_are_refused(settings, word):
    with pytest.raises(ParameterError, match=word):
        Model(**settings)


def test_a_plane_wave_goes_to_and_from_the_grid():
    model = Model(16)
    x, y, z = np.indices((16,) * 3) * 2 * np.pi / 16
    field = 0.8 * np.exp(1j * (x - 2 * y + 3 * z))
    state = State.from_field(model, field + np.exp(7j * x))
    assert model.wave_vectors[abs(state.amplitudes) > 1e-12].tolist() == [[1, -2, 3]]
    np.testing.assert_allclose(state.to_field(), field, atol=1e-14)
    totals = measure(state)
    assert totals.momentum == pytest.approx(2 * model.alpha * 3 * 0.64)
    assert totals.pressure == pytest.approx(4 / 3 * model.alpha**2 * 14 * 0.64 + 2 * 0.64**2)


def test_a_field_from_another_grid_is_interpolated(rough_state):
    coarse = rough_state(Model(8))
    fine = State.from_field(Model(16), coarse.to_field()).to_field()
    np.testing.assert_allclose(fine[::2, ::2, ::2], coarse.to_field(), atol=1e-14)
    back = State.from_field(coarse.model, fine)
    np.testing.assert_allclose(back.amplitudes, coarse.amplitudes, atol=1e-14)


@pytest.mark.parametrize("kernel", ["vector", "fftw"])
def test_threads_and_copies_of_a_model_give_the_same_bits(rough_state, kernel):
    model = Model(16, kernel=kernel)
    inputs = [rough_state(model, seed=seed).amplitudes for seed in range(4)] * 100
    copy = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(model.nonlinear, inputs)), list(map(copy.nonlinear, inputs))
        )


@pytest.mark.parametrize("projector", PROJECTORS)
def test_energy_split_adds_up(rough_state, projector):
    state = rough_state(Model(16, projector=projector), density=1.3)
    spectra, totals = energy_spectra(state), measure(state)
    moving = spectra.incompressible.sum() + spectra.compressible.sum() + spectra.quantum.sum()
    assert moving == pytest.approx(totals.gradient_energy, rel=1e-12)
    assert moving + spectra.internal.sum() == pytest.approx(totals.excitation_energy, rel=1e-12)


def test_sound_is_compressible_and_uniform_flow_is_not():
    model, z = Model(16), np.indices((16,) * 3)[2] * 2 * np.pi / 16
    sound = energy_spectra(State.from_field(model, np.exp(1e-3j * np.sin(2 * z))))
    assert sound.compressible[2] == pytest.approx((2 * model.alpha * 2e-3) ** 2 / 4, rel=1e-5)
    assert sound.incompressible.sum() < 1e-15
    flow = energy_spectra(State.from_field(model, np.exp(1j * z)))
    assert flow.incompressible[0] == pytest.approx((2 * model.alpha) ** 2 / 2)
    assert flow.compressible.sum() + flow.quantum.sum() + flow.internal.sum() < 1e-15


def test_fields_are_not_shared_between_calls():
    model = Model(8)
    first = State.uniform(model).to_field()
    State.uniform(model, density=4).to_field(), State.from_field(model, 3 * first)
    np.testing.assert_array_equal(first, 1)
    for bad in (np.nan, np.inf):
        first[1, 2, 3] = bad
        with pytest.raises(ParameterError, match="NaN or infinite"):
            State.from_field(model, first)


def test_a_large_grid_is_transformed_like_a_small_one(monkeypatch):
    model = Model(24)
    amplitudes = np.random.default_rng(0).random(model.mode_count)
    plain = State(model, amplitudes).to_field()
    monkeypatch.setattr("tgpe.solver.basis.transforms._SMALLEST_BY_SLABS", 0)
    monkeypatch.setattr("tgpe.solver.basis.transforms._LARGEST_KEPT_BYTES", 0)
    np.testing.assert_allclose(State(model, amplitudes).to_field(), plain, atol=1e-11)
    np.testing.assert_allclose(State.from_field(model, plain).amplitudes, amplitudes, atol=1e-13)
