import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

from tgpe.solver import (
    HMC,
    Model,
    ParameterError,
    State,
    correlation_length,
    g1,
    g2,
    momentum_distribution,
    superfluid_density,
)
from tgpe.solver.theory import low_temperature

MODELS = [
    Model(32, dimension=1, aspect_x=1.5),
    Model(16, dimension=2, aspect_x=0.75, aspect_y=2),
    Model(16),
]
models = pytest.mark.parametrize("model", MODELS, ids=lambda model: str(model.box))


@models
def test_g1_and_g2_are_their_definitions(rough_state, model):
    state = rough_state(model, density=1.3)
    psi, (r, found) = state.to_field(), g1(state)
    shifts = np.moveaxis(np.indices(model.shape), 0, -1).reshape(-1, model.dimension)
    lengths = np.linalg.norm(np.minimum(shifts, model.shape - shifts), axis=1)
    for place in (0, 1, 3):
        chosen = np.rint(lengths) == place
        rolled = [np.roll(psi, shift, range(model.dimension)) for shift in shifts[chosen]]
        assert found[place] == pytest.approx(np.mean(psi.conj() * rolled).real / 1.3)
        assert r[place] == pytest.approx(lengths[chosen].mean() * 2 * np.pi / model.resolution)
    fine = State.from_field(model.changed(resolution=2 * model.resolution), psi).to_field()
    assert g2(state) == pytest.approx(np.mean(abs(fine) ** 4) / 1.3**2, rel=1e-12)


@models
@pytest.mark.parametrize("length", [0.4, 30])
def test_a_lorentzian_gives_its_length(model, length):
    filling = 1 / (1 + length**2 * (model.wave_vectors**2).sum(axis=1))
    states = [State(model, np.sqrt(share * filling)) for share in (0.5, 1.5)]
    assert correlation_length(iter(states)) == pytest.approx(length)
    k, n = momentum_distribution(states)
    assert (k[0], n[0]) == (0, pytest.approx(1))
    np.testing.assert_allclose(n, 1 / (1 + length**2 * k**2), rtol=0.2)


def test_what_has_no_answer_is_refused():
    model = MODELS[0]
    assert correlation_length(State.uniform(model)) == np.inf
    for call, words in (
        (lambda: correlation_length(State(model, model.wave_vectors[:, 0] + 0.01)), "no peak"),
        (lambda: g2([]), "Give a State"),
        (lambda: g1(np.ones(48)), "from_field"),
        (lambda: g2(map(State.uniform, MODELS)), "one model"),
        (lambda: superfluid_density(State.uniform(model), 0), "temperature"),
    ):
        with pytest.raises(ParameterError, match=words):
            call()


def batches(model, temperature, count, **bath):
    hmc = HMC(State.uniform(model), temperature=temperature, **bath, rng=0)
    hmc.advance(200)
    return [[hmc.advance(1) for _ in range(count)] for _ in range(16)]


def with_error(values):
    return np.mean(values), np.std(values, ddof=1) / len(values) ** 0.5


@pytest.mark.parametrize("box", [{"resolution": 48, "dimension": 2}, {"resolution": 24}])
@pytest.mark.long
def test_the_superfluid_density_vanishes_in_the_normal_gas(box):
    model = Model(**box, projector="single")
    found = batches(model, 12, 300)
    mean, error = with_error([superfluid_density(states, 12) for states in found])
    assert abs(mean) < 3 * error < 0.05


@pytest.mark.parametrize(
    "box",
    [
        {"resolution": 96, "dimension": 1},
        {"resolution": 48, "dimension": 2},
        {"resolution": 16, "aspect_z": 6},  # long enough for a line through several modes
    ],
)
@pytest.mark.long
def test_the_cold_superfluid_density_lacks_only_phonons(box):
    model = Model(**box, projector="single")
    mean, error = with_error([superfluid_density(x, 0.05) for x in batches(model, 0.05, 300)])
    phonons = low_temperature(model, 0.05, counterflow=1e-3).momentum / 1e-3
    assert abs(mean - (1 - phonons)) < 3 * error + phonons < 0.12


def exact_gas(mu):
    """n, g₂(0) and the decay length, by the transfer operator −½∇² − μr² + ½r⁴ of the plane."""
    step = 0.002
    r = step * (np.arange(2500) + 0.5)
    beside = -0.5 * (r[:-1] + step / 2) / np.sqrt(r[:-1] * r[1:]) / step**2
    (lowest, wave), (turning, _) = (
        eigh_tridiagonal(
            1 / step**2 + m**2 / (2 * r**2) - mu * r**2 + r**4 / 2,
            beside,
            select="i",
            select_range=(0, 0),
        )
        for m in (0, 1)
    )
    density = wave[:, 0] ** 2 @ r**2
    return density, wave[:, 0] ** 2 @ r**4 / density**2, 1 / (turning - lowest)[0]


@pytest.mark.parametrize("mu", [0, 2])
def test_the_one_dimensional_gas_is_the_exact_one(compute, tmp_path, mu):
    """The ring is 32 long, where ħ = m = g = k_B·T = 1. The cutoff leaves out a density δ."""
    unit, missing = 2 * np.pi / 32, 2 * 32 / (np.pi**2 * 255)
    model = {
        "resolution": 512,
        "dimension": 1,
        "projector": "single",
        "coherence_length": unit / 2**0.5,
    }
    bath = {"temperature": 4 * 255 / 32, "hold": "chemical_potential", "hold_at": 4 * mu}
    record = ["g2", "correlation_length"]
    (row,) = compute(
        tmp_path, "equilibrium", **model, **bath, sampler="hmc", samples=4000, record=record
    )
    density, bunching, length = exact_gas(mu + 2 * missing)
    squared = bunching * density**2 - 4 * missing * density + 2 * missing**2
    kept = density - missing
    for name, exact in (
        ("density", kept),
        ("g2", squared / kept**2),
        ("correlation_length", length * unit),
    ):
        assert abs(row[name] - exact) < 3 * row[f"{name}_error"] < 0.05 * exact
