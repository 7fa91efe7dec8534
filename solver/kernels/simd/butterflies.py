"""Fully unrolled Fourier and cosine transforms of SIMD vectors."""

import math
from collections.abc import Callable, Iterator

from tgpe.solver.kernels.simd.arithmetic import ZERO, Complex, Real

Source = Callable[[int], Complex]
RealSource = Callable[[int], Real]


def transform(size: int, sign: int, source: Source) -> Iterator[tuple[int, Complex]]:
    """Yield (k, Σ_j source(j)·exp(sign·2πi·jk/size)) for a size of 2ⁿ, 3·2ⁿ or 5·2ⁿ.

    Decimation in time, depth first. An input is asked for when it is needed and an output is
    yielded once it is known, which keeps few values alive and so few registers spilled.
    """
    if size in _BUTTERFLIES:
        yield from enumerate(_BUTTERFLIES[size](sign, *map(source, range(size))))
        return
    radix = next(r for r in (8, 4, 2) if size % r == 0 and size // r >= min(r // 2 + 1, 3))
    length = size // radix
    # Factors with no common divisor need no twiddles, in the order of Good and Thomas.
    is_coprime = length % 2 == 1
    starts = range(0, size, length) if is_coprime else range(radix)
    parts = [dict(transform(length, sign, _strided(source, j, radix, size))) for j in starts]
    for k in range(length):
        outputs = {index % radix: index for index in range(k, size, length)}
        for j, value in transform(
            radix, sign, _twiddled(parts, k, 0 if is_coprime else sign, size)
        ):
            yield outputs[j] if is_coprime else k + j * length, value


def _strided(source: Source, start: int, stride: int, size: int) -> Source:
    return lambda j: source((start + j * stride) % size)


def _twiddled(parts: list[dict[int, Complex]], k: int, sign: int, size: int) -> Source:
    return lambda j: parts[j][k].rotated(sign * j * k, size)


def _of_two(_sign: int, a: Complex, b: Complex) -> tuple[Complex, ...]:
    return a + b, a - b


def _of_three(sign: int, a: Complex, b: Complex, c: Complex) -> tuple[Complex, ...]:
    total = b + c
    middle = a - total.scaled(0.5)
    side = (b - c).times_i().scaled(sign * math.sqrt(3) / 2)
    return a + total, middle + side, middle - side


def _of_five(
    sign: int, a: Complex, b: Complex, c: Complex, d: Complex, e: Complex
) -> tuple[Complex, ...]:
    near, far = b + e, c + d
    total = near + far
    middle, gap = a - total.scaled(0.25), (near - far).scaled(math.sqrt(5) / 4)
    first, second = middle + gap, middle - gap
    near, far = (b - e).times_i(), (c - d).times_i()
    wide, narrow = (sign * math.sin(2 * math.pi * n / 5) for n in (1, 2))
    up, down = near.scaled(wide) + far.scaled(narrow), near.scaled(narrow) - far.scaled(wide)
    return a + total, first + up, second + down, second - down, first - up


_BUTTERFLIES: dict[int, Callable[..., tuple[Complex, ...]]] = {
    2: _of_two,
    3: _of_three,
    5: _of_five,
}


def _directly(
    size: int, source: RealSource, shift_in: float, shift_out: float
) -> Iterator[tuple[int, Real]]:
    values = [source(j) for j in range(size)]
    for k in range(size):
        angles = (math.pi * (j + shift_in) * (k + shift_out) / size for j in range(size))
        yield k, sum((x.scaled(math.cos(a)) for x, a in zip(values, angles, strict=True)), ZERO)


def odd_cosines(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (k, Σ_j source(j)·cos(π(j + ½)(k + ½)/size)), through half as many complex points."""
    if size == 2 or size % 2:
        yield from _directly(size, source, 0.5, 0.5)
        return

    def paired(j: int) -> Complex:
        return Complex(source(2 * j), source(size - 1 - 2 * j)).rotated(-4 * j - 1, 8 * size)

    for k, value in transform(size // 2, -1, paired):
        turned = value.rotated(-k, 2 * size)
        yield from ((2 * k, turned.real), (size - 1 - 2 * k, -turned.imag))


def cosine_synthesis(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (j, Σ_k source(k)·cos(πk(j + ½)/size))."""
    if size == 2 or size % 2:
        yield from _directly(size, source, 0, 0.5)
        return
    even = dict(cosine_synthesis(size // 2, lambda k: source(2 * k)))
    for j, odd in odd_cosines(size // 2, lambda k: source(2 * k + 1)):
        yield from ((j, even[j] + odd), (size - 1 - j, even[j] - odd))


def cosine_analysis(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (k, Σ_j source(j)·cos(πk(j + ½)/size))."""
    if size == 2 or size % 2:
        yield from _directly(size, source, 0.5, 0)
        return
    sums: dict[int, Real] = {}

    def difference(j: int) -> Real:
        first, second = source(j), source(size - 1 - j)
        sums[j] = first + second
        return first - second

    for k, value in odd_cosines(size // 2, difference):
        yield 2 * k + 1, value
    for k, value in cosine_analysis(size // 2, sums.__getitem__):
        yield 2 * k, value
