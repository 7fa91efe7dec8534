import numpy as np
import pytest
from scipy.signal import lfilter

from tgpe.solver import Model
from tgpe.solver.bath import Bath
from tgpe.solver.statistics.estimates import (
    Estimate,
    correlation_time,
    error_of_mean,
    transient_length,
)
from tgpe.solver.statistics.held_ensemble import HeldEnsemble


def correlated(rng, memory, shape):
    """Unit variance, and τ = (1 + memory)/(2 − 2·memory)."""
    noise = rng.normal(size=(*shape[:-1], shape[-1] + 500))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 500:]


def assert_honest(values, errors):
    """The scatter is known to 1/√(2n)."""
    ratio = np.std(values) / np.sqrt(np.mean(np.square(errors)))
    assert ratio == pytest.approx(1, abs=0.05 + 3 / np.sqrt(2 * len(values)))


def test_correlation_time_of_a_known_process():
    series = correlated(np.random.default_rng(0), 0.9, (400_000,))
    assert correlation_time(series) == pytest.approx(9.5, rel=0.06)


@pytest.mark.parametrize("memory", [-0.5, 0, 0.95])
def test_errors_match_the_scatter(memory):
    chains = correlated(np.random.default_rng(1), memory, (400, 2000))
    assert_honest(chains.mean(axis=1), [error_of_mean(chain) for chain in chains])


def test_a_faint_slow_tail_counts():
    rng = np.random.default_rng(2)
    chains = rng.normal(size=(300, 10_000)) + 0.1 * correlated(rng, 0.99, (300, 10_000))
    assert_honest(chains.mean(axis=1), [error_of_mean(chain, slowest=100) for chain in chains])


def test_errors_of_functions_of_means():
    chains = 2 + correlated(np.random.default_rng(3), 0.8, (400, 2000))
    ratios = [Estimate.mean(x**2) / (Estimate.mean(x) * Estimate.mean(x)) - 1 for x in chains]
    assert np.mean([ratio.value for ratio in ratios]) == pytest.approx(0.25, abs=0.005)
    assert_honest([ratio.value for ratio in ratios], [ratio.error() for ratio in ratios])


def test_too_few_samples_have_no_error():
    assert error_of_mean([1.0, 2.0, 3.0]) is None


def test_a_transient_is_cut_and_noise_is_not():
    chains = correlated(np.random.default_rng(4), 0.9, (100, 2000))
    assert sum(transient_length(chain) > 0 for chain in chains) <= 5
    assert 150 <= transient_length(chains[0] + 30 * np.exp(-np.arange(2000) / 80)) <= 600


def test_reweighting_to_the_held_density_on_an_exactly_solved_model():
    """With h = ρ²/2 + a gas of n quadratic terms, ⟨ρ⟩ = μ and the specific heat is n/2𝒩."""
    model, temperature, rng = Model(16), 2.0, np.random.default_rng(5)
    theta, sampled_at = temperature / model.mode_count, 1.02
    bath, found = Bath.checked(model, temperature), []
    for _ in range(200):
        density = sampled_at + np.sqrt(theta) * correlated(rng, 0.5, (3000,))
        energy = density**2 / 2 + theta * rng.gamma(model.mode_count, size=3000)
        samples = dict.fromkeys(("pressure", "momentum", "condensate"), density.copy())
        ensemble = HeldEnsemble(bath, sampled_at, samples | {"energy": energy, "density": density})
        found.append(ensemble.averages())
    assert (found[0]["density"].value, found[0]["density"].error()) == (1, 0)
    exact = {"chemical_potential": 1, "energy": 0.5 + theta / 2 + temperature, "specific_heat": 1}
    for name, value in exact.items():
        values, errors = np.array([(one[name].value, one[name].error()) for one in found]).T
        assert abs(values.mean() - value) < 4 * values.std() / np.sqrt(
            200
        ) + 1 / model.mode_count * (name == "specific_heat")
        assert_honest(values, errors)
