"""Fully unrolled Fourier and cosine transforms of SIMD vectors."""

import math
from collections.abc import Callable, Iterator

from tgpe.solver.kernels.simd.arithmetic import ZERO, Complex, Real

Source = Callable[[int], Complex]
RealSource = Callable[[int], Real]


def transform(size: int, sign: int, source: Source) -> Iterator[tuple[int, Complex]]:
    """Yield (k, Σ_j source(j)·exp(sign·2πi·jk/size)) for a size of 2ⁿ or 3·2ⁿ.

    Decimation in time, depth first. An input is asked for when it is needed and an output is
    yielded once it is known, which keeps few values alive and so few registers spilled.
    """
    if size == 2:
        first, second = source(0), source(1)
        yield from enumerate((first + second, first - second))
        return
    if size == 3:
        first, second, third = source(0), source(1), source(2)
        total = second + third
        middle = first - total.scaled(0.5)
        side = (second - third).times_i().scaled(sign * math.sqrt(3) / 2)
        yield from enumerate((first + total, middle + side, middle - side))
        return
    radix = next(r for r in (8, 4, 2) if size % r == 0 and size // r >= min(r // 2 + 1, 3))
    length = size // radix
    parts = [dict(transform(length, sign, _strided(source, j, radix))) for j in range(radix)]
    for k in range(length):
        for j, value in transform(radix, sign, _twiddled(parts, k, sign, size)):
            yield k + j * length, value


def _strided(source: Source, start: int, stride: int) -> Source:
    return lambda j: source(start + j * stride)


def _twiddled(parts: list[dict[int, Complex]], k: int, sign: int, size: int) -> Source:
    return lambda j: parts[j][k].rotated(sign * j * k, size)


def _directly(
    size: int, source: RealSource, shift_in: float, shift_out: float
) -> Iterator[tuple[int, Real]]:
    values = [source(j) for j in range(size)]
    for k in range(size):
        angles = (math.pi * (j + shift_in) * (k + shift_out) / size for j in range(size))
        yield k, sum((x.scaled(math.cos(a)) for x, a in zip(values, angles, strict=True)), ZERO)


def odd_cosines(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (k, Σ_j source(j)·cos(π(j + ½)(k + ½)/size)), through half as many complex points."""
    if size <= 3:
        yield from _directly(size, source, 0.5, 0.5)
        return

    def paired(j: int) -> Complex:
        return Complex(source(2 * j), source(size - 1 - 2 * j)).rotated(-4 * j - 1, 8 * size)

    for k, value in transform(size // 2, -1, paired):
        turned = value.rotated(-k, 2 * size)
        yield from ((2 * k, turned.real), (size - 1 - 2 * k, -turned.imag))


def cosine_synthesis(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (j, Σ_k source(k)·cos(πk(j + ½)/size))."""
    if size <= 3:
        yield from _directly(size, source, 0, 0.5)
        return
    even = dict(cosine_synthesis(size // 2, lambda k: source(2 * k)))
    for j, odd in odd_cosines(size // 2, lambda k: source(2 * k + 1)):
        yield from ((j, even[j] + odd), (size - 1 - j, even[j] - odd))


def cosine_analysis(size: int, source: RealSource) -> Iterator[tuple[int, Real]]:
    """Yield (k, Σ_j source(j)·cos(πk(j + ½)/size))."""
    if size <= 3:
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
