"""The loops of the vector kernel, which move data from codelet to codelet.

Each array ends in the two axes of a line, (real or imaginary part, lane):

    strip[kz]             a group of columns of the kept disc, one column per lane
    planes[slab, column]  the disc after the z transform; lane j holds z = slab + j·slabs
    sheet[y, kx]          one slab after the y transform, small enough to stay in cache
    psi[slab, y, x]       the field, kept between the two halves of the double projector
    scratch[3, n]         a row in x; zeros to read and waste to write beyond the disc's edge

`columns[c]` is (first mode, extent in kz) and `rows[kx]` is (middle column, extent in ky).
A pass covers the groups or the slabs from `start` to `stop`, so that threads can share it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from tgpe.solver.jit import inline, jit


@intrinsic
def call(_context: Any, address: Any, first: Any, second: Any, third: Any, extent: Any) -> Any:
    """Call a codelet by its address. Unlike a ctypes function, that can be cached on disk."""

    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(arguments[0], signature.as_pointer()), arguments[1:])

    return types.void(*[types.int64] * 5), emit


@inline
def address(array: NDArray, first: int, second: int) -> int:
    """The address of array[first, second]."""
    return types.int64(array.ctypes.data) + first * array.strides[0] + second * array.strides[1]


@jit
def spread(
    amplitudes: NDArray,
    planes: NDArray,
    strip: NDArray,
    columns: NDArray,
    z_inverse: int,
    start: int,
    stop: int,
) -> None:
    """From the kept modes to `planes`."""
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(start * lanes, stop * lanes, lanes):
        strip[:] = 0
        for lane in range(lanes):
            first, extent = columns[group + lane, 0], columns[group + lane, 1]
            for j in range(2 * extent + 1):
                amplitude = amplitudes[types.uint64(first + j)]
                strip[types.uint64(reach - extent + j), 0, lane] = amplitude.real
                strip[types.uint64(reach - extent + j), 1, lane] = amplitude.imag
        call(z_inverse, address(strip, reach, 0), address(planes, 0, group), 0, 0)


@jit
def collect(
    out: NDArray,
    planes: NDArray,
    strip: NDArray,
    columns: NDArray,
    z_forward: int,
    start: int,
    stop: int,
) -> None:
    """From `planes` to the kept modes, which are written as (real, imaginary) pairs."""
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(start * lanes, stop * lanes, lanes):
        call(z_forward, address(planes, 0, group), address(strip, reach, 0), 0, 0)
        for lane in range(lanes):
            first, extent = columns[group + lane, 0], columns[group + lane, 1]
            for j in range(2 * extent + 1):
                kz = types.uint64(reach - extent + j)
                out[types.uint64(first + j)] = complex(strip[kz, 0, lane], strip[kz, 1, lane])


@jit
def project_density(
    planes: NDArray,
    strip: NDArray,
    columns: NDArray,
    codelets: tuple[int, int],
    start: int,
    stop: int,
) -> None:
    """Drop |k| ≥ kmax from the columns."""
    z_forward, z_inverse = codelets
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(start * lanes, stop * lanes, lanes):
        call(z_forward, address(planes, 0, group), address(strip, reach, 0), 0, 0)
        for lane in range(lanes):
            for kz in range(columns[group + lane, 1] + 1, reach + 1):
                for part in range(2):
                    strip[types.uint64(reach + kz), part, lane] = 0
                    strip[types.uint64(reach - kz), part, lane] = 0
        call(z_inverse, address(strip, reach, 0), address(planes, 0, group), 0, 0)


@inline
def _y_pass(
    codelet: int, planes: NDArray, slab: int, sheet: NDArray, rows: NDArray, first: int, edge: int
) -> None:
    for kx in range(first, len(rows)):
        call(codelet, address(planes, slab, rows[kx, 0]), address(sheet, 0, kx), edge, rows[kx, 1])


@jit
def cube(
    planes: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    codelets: tuple[int, ...],
    start: int,
    stop: int,
) -> None:
    """Replace ψ by |ψ|²ψ in `planes`."""
    y_inverse, x_cube, y_forward = codelets
    reach = len(rows) // 2
    for slab in range(start, stop):
        _y_pass(y_inverse, planes, slab, sheet, rows, 0, address(scratch, 1, reach))
        for y in range(len(sheet)):
            call(x_cube, address(sheet, y, reach), address(scratch, 0, 0), 0, 0)
        _y_pass(y_forward, planes, slab, sheet, rows, 0, address(scratch, 2, reach))


@jit
def square(
    planes: NDArray,
    psi: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    codelets: tuple[int, ...],
    start: int,
    stop: int,
) -> None:
    """Move ψ from `planes` to `psi`, and leave |ψ|² in its place."""
    y_inverse, x_square, x_density_forward, y_forward = codelets
    reach, density = len(rows) // 2, address(scratch, 0, 0)
    for slab in range(start, stop):
        _y_pass(y_inverse, planes, slab, sheet, rows, 0, address(scratch, 1, reach))
        for y in range(0, len(sheet), 2):
            for part in range(2):
                half = density + part * scratch.strides[2]
                call(
                    x_square, address(sheet, y + part, reach), address(psi, slab, y + part), half, 0
                )
            call(x_density_forward, address(sheet, y, reach), density, 0, 0)
        _y_pass(y_forward, planes, slab, sheet, rows, reach, address(scratch, 2, reach))


@jit
def multiply(
    planes: NDArray,
    psi: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    codelets: tuple[int, ...],
    start: int,
    stop: int,
) -> None:
    """Replace the density in `planes` by its product with `psi`."""
    y_inverse, x_density_inverse, x_product, y_forward = codelets
    reach, density = len(rows) // 2, address(scratch, 0, 0)
    for slab in range(stop - 1, start - 1, -1):  # the slabs written last are still in cache
        _y_pass(y_inverse, planes, slab, sheet, rows, reach, address(scratch, 1, reach))
        for y in range(0, len(sheet), 2):
            call(x_density_inverse, address(sheet, y, reach), density, 0, 0)
            for part in range(2):
                half = density + part * scratch.strides[2]
                call(
                    x_product,
                    address(sheet, y + part, reach),
                    address(psi, slab, y + part),
                    half,
                    0,
                )
        _y_pass(y_forward, planes, slab, sheet, rows, 0, address(scratch, 2, reach))
