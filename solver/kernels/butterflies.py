"""A fully unrolled discrete Fourier transform of SIMD vectors."""

import math
from collections.abc import Callable, Iterator

from tgpe.solver.kernels.arithmetic import Complex

Source = Callable[[int], Complex]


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
