"""Complex Gaussian noise, ten times cheaper than NumPy's.

Box–Muller on the generator's raw bits, with polynomials for the logarithm, sine and cosine so
that the loop runs in vector lanes. Values have float32 accuracy and reach out to 6.6σ.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, float32, int32, int64, uint32, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from tgpe.solver.kernels.calls import pointer
from tgpe.solver.kernels.jit import by_address, inline

_CHUNK = 1024  # words that are drawn and used while they are in the first-level cache
_SQRT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ATANH = tuple(np.float32(2 / (2 * n + 1)) for n in range(5))
_SINE = tuple(np.float32((-1) ** n / math.factorial(2 * n + 1)) for n in range(7))
_COSINE = tuple(np.float32((-1) ** n / math.factorial(2 * n)) for n in range(7))


def fill_with_noise(rng: np.random.Generator, out: NDArray[np.float32]) -> None:
    """Fill (real, imaginary) pairs with independent normal numbers of ⟨|z|²⟩ = 1."""
    with rng.bit_generator.lock:
        _compiled_fill().ctypes(*noise_entry(rng)[1:], out.ctypes.data, out.size // 2)


def noise_entry(rng: np.random.Generator) -> tuple[int, int, int]:
    """The same for a compiled loop: call the first with the others, `out` and its pairs' count."""
    words = rng.bit_generator.ctypes
    next_word = ctypes.c_void_p.from_buffer(words.next_uint64).value or 0
    return _compiled_fill().address, next_word, words.state_address


@cache
def _compiled_fill() -> Any:
    return by_address(_fill)


def _fill(next_word: int, state: int, out: int, count: int) -> None:
    words, pairs = np.empty(_CHUNK, np.uint64), carray(pointer(out, float32), 2 * count)
    for start in range(0, count, _CHUNK):
        size = min(_CHUNK, count - start)
        for j in range(size):
            words[j] = _word(next_word, state)
        _box_muller(words[:size], pairs[2 * start :])


@intrinsic
def _word(_context: Any, function: Any, state: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        signature = ir.FunctionType(ir.IntType(64), [ir.IntType(64)])
        return builder.call(builder.inttoptr(arguments[0], signature.as_pointer()), arguments[1:])

    return uint64(int64, int64), emit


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


@inline
def _box_muller(words: NDArray[np.uint64], out: NDArray[np.float32]) -> None:
    for j in range(words.size):
        uniform = (float32(int32(words[j] >> uint64(33))) + float32(0.5)) * float32(2.0**-31)
        radius = np.sqrt(abs(_log(uniform)))
        half_angle = float32(int32(uint32(words[j]))) * float32(math.pi * 2.0**-32)
        square = half_angle * half_angle
        sine, cosine = half_angle * _series(_SINE, square), _series(_COSINE, square)
        out[2 * j] = radius * (cosine * cosine - sine * sine)
        out[2 * j + 1] = radius * float32(2) * sine * cosine
