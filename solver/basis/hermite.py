"""The eigenfunctions of the harmonic oscillator with ω = 1, and Gauss's rule for them."""

import math
from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

_LARGE = 1e100
_AIRY_TAIL = 4.3  # in Airy's lengths beyond the turning point, the density is below a millionth


def _in_turn(x: NDArray) -> Iterator[NDArray]:
    """The Gaussian is kept apart as a logarithm, as it underflows where high modes still live."""
    before, now, exponent = np.zeros_like(x), np.full_like(x, math.pi**-0.25), -(x**2) / 2
    for n in range(1, 1 << 62):
        yield now * np.exp(exponent)
        before, now = now, math.sqrt(2 / n) * x * now - math.sqrt((n - 1) / n) * before
        size = np.where(abs(now) > _LARGE, _LARGE, 1.0)
        before, now, exponent = before / size, now / size, exponent + np.log(size)


def hermite_functions(count: int, x: NDArray) -> NDArray:
    """The first so many, normalised, over [point, mode]."""
    return np.stack(list(islice(_in_turn(x), count)), axis=1)


@lru_cache(maxsize=16)
def quartic_rule(count: int) -> tuple[NDArray, NDArray]:
    """Rising nodes, and weights. With 2M − 1 or more, they integrate any four of M modes exactly.

    It is the Gauss–Hermite rule of twice the frequency, with its Gaussian left to the integrand.
    """
    from scipy.special import roots_hermite  # slow to import

    nodes = roots_hermite(count)[0]
    (last,) = deque(islice(_in_turn(nodes), count), maxlen=1)
    return nodes / math.sqrt(2), 1 / (math.sqrt(2) * count * last**2)


def reach(count: int) -> float:
    """How far the first so many modes extend, in x and likewise in k."""
    turning_point = math.sqrt(2 * count - 1)
    return turning_point + _AIRY_TAIL / (2 * turning_point) ** (1 / 3)
