import numpy as np
import pytest
from scipy import stats

from tgpe.solver.steppers.noise import _box_muller, fill_with_noise

COUNT = 400_000


def draw(rng):
    out = np.empty(2 * COUNT, np.float32)
    fill_with_noise(rng, out)
    return out.view(np.complex64).astype(complex)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64, np.random.MT19937])
def test_moments_and_distribution(bits):
    z = draw(np.random.Generator(bits(1)))
    for power, expected in [(2, 1), (4, 2), (6, 6), (8, 24)]:
        assert_mean(abs(z) ** power, expected)
    for power in (1, 2, 3, 4):
        assert_mean(z**power, 0)
    assert stats.kstest(z.real * np.sqrt(2), "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(z), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3


def test_independence_between_parts_modes_and_steps():
    rng = np.random.default_rng(2)
    first, second = draw(rng), draw(rng)
    assert_mean(first.real**2 * first.imag**2, 0.25)
    for other in (second, np.roll(first, 1), np.roll(first, 16), first[::-1]):
        assert_mean(first * other, 0)
        assert_mean(first * other.conj(), 0)
        assert_mean(abs(first * other) ** 2, 1)


def test_the_polynomials_match_the_library_functions():
    words = np.random.default_rng(3).integers(2**64, size=10_000, dtype=np.uint64)
    words[:2] = 0, 2**64 - 1
    out = np.empty(2 * words.size, np.float32)
    _box_muller(words, out)
    uniform = ((words >> np.uint64(33)) + 0.5) / 2**31
    exact = np.sqrt(-np.log(uniform)) * np.exp(2j * np.pi * (words % np.uint64(2**32)) / 2**32)
    np.testing.assert_allclose(out.view(np.complex64), exact, atol=2e-5)
