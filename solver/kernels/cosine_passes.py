"""The loops of the symmetric vector kernel. The arrays are those of `passes.py`, except:

    sheet[parity, y, kx // 2]     one slab after the y transform
    psi[slab, y, parity, x]       the two parts of the field

`columns[c]` is (first mode, length, parity), with one parity to a group of lanes. `rows[parity,
kx // 2]` is (first column, last ky // 2). `code[codelet, parity]` holds the codelets' addresses.
A complex field has two `parts`; the density has one, and leaves the other half of each line alone.
"""

from numba import types
from numpy.typing import NDArray

from tgpe.solver.kernels.calls import address, call
from tgpe.solver.kernels.jit import inline, jit

Z_INVERSE, Z_FORWARD, Y_INVERSE, Y_FORWARD, X_INVERSE, X_FORWARD, POINTWISE = range(7)
SQUARE, MULTIPLY = range(2)


@inline
def _both(
    codelet: int, first: int, second: int, edge: int, last: int, parts: int, half: int
) -> None:
    for part in range(parts):
        call(codelet, first + part * half, second + part * half, edge, last)


@jit
def spread(
    planes: NDArray,
    strip: NDArray,
    columns: NDArray,
    code: NDArray,
    amplitudes: NDArray,
    start: int,
    stop: int,
) -> None:
    lanes, half = strip.shape[2], strip.strides[1]
    for group in range(start * lanes, stop * lanes, lanes):
        strip[:] = 0
        for lane in range(lanes):
            first = columns[group + lane, 0]
            for j in range(columns[group + lane, 1]):
                amplitude = amplitudes[types.uint64(first + j)]
                strip[j, 0, lane], strip[j, 1, lane] = amplitude.real, amplitude.imag
        codelet = code[Z_INVERSE, columns[group, 2]]
        _both(codelet, address(strip, 0, 0), address(planes, 0, group), 0, 0, 2, half)


@jit
def collect(
    planes: NDArray,
    strip: NDArray,
    columns: NDArray,
    code: NDArray,
    scalars: NDArray,
    out: NDArray,
    start: int,
    stop: int,
) -> None:
    lanes, half, scale = strip.shape[2], strip.strides[1], scalars[0, 0]
    for group in range(start * lanes, stop * lanes, lanes):
        codelet = code[Z_FORWARD, columns[group, 2]]
        _both(codelet, address(planes, 0, group), address(strip, 0, 0), 0, 0, 2, half)
        for lane in range(lanes):
            first = columns[group + lane, 0]
            for j in range(columns[group + lane, 1]):
                out[types.uint64(first + j)] = complex(
                    scale * strip[j, 0, lane], scale * strip[j, 1, lane]
                )


@jit
def project_density(
    planes: NDArray, strip: NDArray, columns: NDArray, code: NDArray, start: int, stop: int
) -> None:
    lanes = strip.shape[2]
    for group in range(start * lanes, stop * lanes, lanes):
        parity, column = columns[group, 2], address(planes, 0, group)
        call(code[Z_FORWARD, parity], column, address(strip, 0, 0), 0, 0)
        for lane in range(lanes):
            for j in range(columns[group + lane, 1], len(strip)):
                strip[types.uint64(j), 0, lane] = 0
        call(code[Z_INVERSE, parity], address(strip, 0, 0), column, 0, 0)


@inline
def _y_pass(
    codelets: NDArray, plane: NDArray, sheet: NDArray, rows: NDArray, edge: int, parts: int
) -> None:
    for parity in range(2):
        for kx in range(rows.shape[1]):
            row, last = address(plane, rows[parity, kx, 0], 0), rows[parity, kx, 1]
            column = address(sheet, parity, 0) + kx * sheet.strides[2]
            _both(codelets[parity], row, column, edge, last, parts, plane.strides[1])


@inline
def _x_pass(codelets: NDArray, sheet: NDArray, y: int, row: int, parts: int) -> None:
    for parity in range(2):
        values = row + parity * sheet.shape[1] * sheet.strides[2]
        _both(codelets[parity], address(sheet, parity, y), values, 0, 0, parts, sheet.strides[3])


@jit
def through_slabs(
    planes: NDArray,
    psi: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    code: NDArray,
    squares: bool,
    multiplies: bool,
    start: int,
    stop: int,
) -> None:
    """Replace ψ in `planes` by |ψ|², or a density by its product with ψ, or do both at once."""
    parts_in, parts_out = 2 if squares else 1, 2 if multiplies else 1
    row, zeros, waste = address(scratch, 0, 0), address(scratch, 1, 0), address(scratch, 2, 0)
    for slab in range(start, stop):
        _y_pass(code[Y_INVERSE], planes[slab], sheet, rows, zeros, parts_in)
        for y in range(sheet.shape[1]):
            field = address(scratch, 3, 0) if squares and multiplies else address(psi, slab, y)
            _x_pass(code[X_INVERSE], sheet, y, field if squares else row, parts_in)
            if squares:
                call(code[POINTWISE, SQUARE], field, row, 0, 0)
            if multiplies:
                call(code[POINTWISE, MULTIPLY], field, row, 0, 0)
            _x_pass(code[X_FORWARD], sheet, y, row, parts_out)
        _y_pass(code[Y_FORWARD], planes[slab], sheet, rows, waste, parts_out)
