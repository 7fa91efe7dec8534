"""Complex Gaussian noise, ten times cheaper than NumPy's.

Box–Muller on the generator's raw bits, with polynomials for the logarithm, sine and cosine so
that the loop runs in vector lanes. Values have float32 accuracy and reach out to 6.6σ.
"""

import math
from typing import Any

import numpy as np
from numba import float32, int32, uint32, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from tgpe.solver.jit import inline, jit

_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ATANH = tuple(np.float32(2 / (2 * n + 1)) for n in range(5))
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(7))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(7))


def fill_with_noise(rng: np.random.Generator, out: NDArray[np.float32]) -> None:
    """Fill (real, imaginary) pairs with independent normal numbers of ⟨|z|²⟩ = 1."""
    count = out.size // 2
    if isinstance(rng.bit_generator, np.random.MT19937):  # its raw words hold only 32 bits
        words = rng.integers(2**64, size=count, dtype=np.uint64)
    else:
        words = rng.bit_generator.random_raw(count)
    _box_muller(words, out)


@intrinsic
def _reinterpret(_context: Any, value: Any) -> Any:
    """The bits of a float32 as an int32, or the reverse."""
    result = int32 if value == float32 else float32

    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], target.get_value_type(result))

    return result(value), emit


@inline
def _series(c: tuple[Any, ...], x: Any) -> Any:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * c[6])))))


@inline
def _log(value: Any) -> Any:
    """With value = m·2ᵉ and m within √2 of 1: ln m = 2 atanh((m − 1)/(m + 1))."""
    bits = _reinterpret(value)
    exponent = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    mantissa = _reinterpret(int32(bits - (exponent << 23)))
    ratio = (mantissa - float32(1)) / (mantissa + float32(1))
    x, c = ratio * ratio, _ATANH
    atanh = ratio * (c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * c[4]))))
    return float32(exponent) * float32(math.log(2)) + atanh


@jit
def _box_muller(words: NDArray[np.uint64], out: NDArray[np.float32]) -> None:
    for j in range(words.size):
        uniform = (float32(int32(words[j] >> uint64(33))) + float32(0.5)) * float32(2.0**-31)
        radius = np.sqrt(abs(_log(uniform)))
        half_angle = float32(int32(uint32(words[j]))) * float32(math.pi * 2.0**-32)
        square = half_angle * half_angle
        sine, cosine = half_angle * _series(_SINE, square), _series(_COSINE, square)
        out[2 * j] = radius * (cosine * cosine - sine * sine)
        out[2 * j + 1] = radius * float32(2) * sine * cosine
