"""The straight-line functions of the symmetric vector kernel: one real cosine transform each.

With M = N/4, they go between the modes of one parity and the points (j + ½)·π/2M for j < M.
The term does not alias, so it is the same on these points as on the grid. Each function handles
one half of every line: the caller points it at the real or at the imaginary parts.
"""

import math
from collections.abc import Callable, Iterator

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import ZERO, Real, transpose
from tgpe.solver.kernels.simd.butterflies import (
    RealSource,
    cosine_analysis,
    cosine_synthesis,
    odd_cosines,
)
from tgpe.solver.kernels.simd.emitter import Emitter


def _side(code: Emitter) -> int:
    return code.axis.high // 2 + 1


def _norm(index: int, parity: int) -> float:
    return math.sqrt(2) if index or parity else 1.0


def _inverse(code: Emitter, parity: int, spectrum: RealSource) -> Iterator[tuple[int, Real]]:
    def padded(index: int) -> Real:
        return spectrum(index).scaled(_norm(index, parity)) if index < _side(code) else ZERO

    return (odd_cosines if parity else cosine_synthesis)(code.size, padded)


def _forward(code: Emitter, parity: int, values: RealSource) -> Iterator[tuple[int, Real]]:
    for index, amplitude in (odd_cosines if parity else cosine_analysis)(code.size, values):
        if index < _side(code):
            yield index, amplitude.scaled(_norm(index, parity) / code.size)


def z_inverse(code: Emitter, parity: int, strip: ir.Value, planes: ir.Value, *_: ir.Value) -> None:
    lanes, slabs = code.shape.lanes, code.size // code.shape.lanes
    values = dict(_inverse(code, parity, lambda index: code.load_real(strip, index)))
    for slab in range(slabs):
        for column, row in enumerate(transpose([values[slab + j * slabs] for j in range(lanes)])):
            code.store_real(row, planes, slab * code.shape.plane_stride + column)


def z_forward(code: Emitter, parity: int, planes: ir.Value, strip: ir.Value, *_: ir.Value) -> None:
    lanes, slabs, stride = code.shape.lanes, code.size // code.shape.lanes, code.shape.plane_stride
    blocks = [
        transpose([code.load_real(planes, slab * stride + column) for column in range(lanes)])
        for slab in range(slabs)
    ]
    for index, amplitude in _forward(code, parity, lambda z: blocks[z % slabs][z // slabs]):
        code.store_real(amplitude, strip, index)


def y_inverse(
    code: Emitter, parity: int, row: ir.Value, sheet: ir.Value, zeros: ir.Value, last: ir.Value
) -> None:
    def amplitude(index: int) -> Real:
        return code.load_real(code.within(index, last, row, zeros), index)

    for y, value in _inverse(code, parity, amplitude):
        code.store_real(value, sheet, y * sheet_width(code.axis.high))


def y_forward(
    code: Emitter, parity: int, row: ir.Value, sheet: ir.Value, waste: ir.Value, last: ir.Value
) -> None:
    width = sheet_width(code.axis.high)
    for index, amplitude in _forward(code, parity, lambda y: code.load_real(sheet, y * width)):
        code.store_real(amplitude, code.within(index, last, row, waste), index)


def x_inverse(code: Emitter, parity: int, sheet: ir.Value, values: ir.Value, *_: ir.Value) -> None:
    for x, value in _inverse(code, parity, lambda index: code.load_real(sheet, index)):
        code.store_real(value, values, x)


def x_forward(code: Emitter, parity: int, sheet: ir.Value, values: ir.Value, *_: ir.Value) -> None:
    for index, amplitude in _forward(code, parity, lambda x: code.load_real(values, x)):
        code.store_real(amplitude, sheet, index)


def square(code: Emitter, psi: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """A row of |E ± O|², as its two parts. Rows hold E, then O."""
    for x in range(code.size):
        even, odd = code.load(psi, x), code.load(psi, code.size + x)
        code.store_real(even.squared_modulus() + odd.squared_modulus(), density, x)
        mixed = even.real * odd.real + even.imag * odd.imag
        code.store_real(mixed.scaled(2), density, code.size + x)


def multiply(code: Emitter, psi: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """Replace a row of the density by its product with ψ."""
    for x in range(code.size):
        even, odd = code.load(psi, x), code.load(psi, code.size + x)
        same, mixed = code.load_real(density, x), code.load_real(density, code.size + x)
        code.store(even * same + odd * mixed, density, x)
        code.store(odd * same + even * mixed, density, code.size + x)


def sheet_width(reach: int) -> int:
    """Odd, to spread the rows over the cache's sets."""
    return (reach // 2 + 1) | 1


def _of_parity(write: Callable[..., None], parity: int) -> Callable[..., None]:
    return lambda code, *arguments: write(code, parity, *arguments)


TRANSFORMS = (z_inverse, z_forward, y_inverse, y_forward, x_inverse, x_forward)
COSINE_CODELETS: dict[str, Callable[..., None]] = {
    **{f"{write.__name__}_{p}": _of_parity(write, p) for write in TRANSFORMS for p in (0, 1)},
    "square": square,
    "multiply": multiply,
}
