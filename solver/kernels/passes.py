"""The loops of the vector kernel, which move data from codelet to codelet.

Each array ends in the two axes of a line, (real or imaginary part, lane):

    strip[kz]             a group of columns of the kept disc, one column per lane
    planes[slab, column]  the disc after the z transform; lane j holds z = slab + j·slabs
    sheet[y, kx]          one slab after the y transform, small enough to stay in cache
    psi[slab, y, x]       the field, kept between the two halves of the double projector
    scratch[3, n]         a row in x; zeros to read and waste to write beyond the disc's edge

`columns[c]` is (first mode, extent in kz) and `rows[kx]` is (middle column, extent in ky).
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from tgpe.solver.jit import inline, jit


@intrinsic
def _call(_context: Any, address: Any, first: Any, second: Any, third: Any, extent: Any) -> Any:
    """Call a codelet by its address. Unlike a ctypes function, that can be cached on disk."""

    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(arguments[0], signature.as_pointer()), arguments[1:])

    return types.void(*[types.int64] * 5), emit


@inline
def _at(array: NDArray, first: int, second: int) -> int:
    """The address of array[first, second]."""
    return types.int64(array.ctypes.data) + first * array.strides[0] + second * array.strides[1]


@jit
def spread(
    amplitudes: NDArray, planes: NDArray, strip: NDArray, columns: NDArray, z_inverse: int
) -> None:
    """From the kept modes to `planes`."""
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(0, len(columns), lanes):
        strip[:] = 0
        for lane in range(lanes):
            start, extent = columns[group + lane, 0], columns[group + lane, 1]
            for j in range(2 * extent + 1):
                amplitude = amplitudes[types.uint64(start + j)]
                strip[types.uint64(reach - extent + j), 0, lane] = amplitude.real
                strip[types.uint64(reach - extent + j), 1, lane] = amplitude.imag
        _call(z_inverse, _at(strip, reach, 0), _at(planes, 0, group), 0, 0)


@jit
def collect(
    out: NDArray, planes: NDArray, strip: NDArray, columns: NDArray, z_forward: int
) -> None:
    """From `planes` to the kept modes, which are written as (real, imaginary) pairs."""
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(0, len(columns), lanes):
        _call(z_forward, _at(planes, 0, group), _at(strip, reach, 0), 0, 0)
        for lane in range(lanes):
            start, extent = columns[group + lane, 0], columns[group + lane, 1]
            for j in range(2 * extent + 1):
                kz = types.uint64(reach - extent + j)
                out[types.uint64(start + j)] = complex(strip[kz, 0, lane], strip[kz, 1, lane])


@jit
def project_density(
    planes: NDArray, strip: NDArray, columns: NDArray, first: int, codelets: tuple[int, int]
) -> None:
    """Drop |k| ≥ kmax from the columns from `first` on. A real field needs only kx ≥ 0."""
    z_forward, z_inverse = codelets
    reach, lanes = len(strip) // 2, strip.shape[2]
    for group in range(first - first % lanes, len(columns), lanes):
        _call(z_forward, _at(planes, 0, group), _at(strip, reach, 0), 0, 0)
        for lane in range(lanes):
            for kz in range(columns[group + lane, 1] + 1, reach + 1):
                for part in range(2):
                    strip[types.uint64(reach + kz), part, lane] = 0
                    strip[types.uint64(reach - kz), part, lane] = 0
        _call(z_inverse, _at(strip, reach, 0), _at(planes, 0, group), 0, 0)


@inline
def _y_pass(
    codelet: int, planes: NDArray, slab: int, sheet: NDArray, rows: NDArray, first: int, edge: int
) -> None:
    for kx in range(first, len(rows)):
        _call(codelet, _at(planes, slab, rows[kx, 0]), _at(sheet, 0, kx), edge, rows[kx, 1])


@jit
def cube(
    planes: NDArray, sheet: NDArray, scratch: NDArray, rows: NDArray, codelets: tuple[int, ...]
) -> None:
    """Replace ψ by |ψ|²ψ in `planes`."""
    y_inverse, x_cube, y_forward = codelets
    reach = len(rows) // 2
    for slab in range(len(planes)):
        _y_pass(y_inverse, planes, slab, sheet, rows, 0, _at(scratch, 1, reach))
        for y in range(len(sheet)):
            _call(x_cube, _at(sheet, y, reach), _at(scratch, 0, 0), 0, 0)
        _y_pass(y_forward, planes, slab, sheet, rows, 0, _at(scratch, 2, reach))


@jit
def square(
    planes: NDArray,
    psi: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    codelets: tuple[int, ...],
) -> None:
    """Move ψ from `planes` to `psi`, and leave |ψ|² in its place."""
    y_inverse, x_square, x_density_forward, y_forward = codelets
    reach, density = len(rows) // 2, _at(scratch, 0, 0)
    for slab in range(len(planes)):
        _y_pass(y_inverse, planes, slab, sheet, rows, 0, _at(scratch, 1, reach))
        for y in range(0, len(sheet), 2):
            for part in range(2):
                half = density + part * scratch.strides[2]
                _call(x_square, _at(sheet, y + part, reach), _at(psi, slab, y + part), half, 0)
            _call(x_density_forward, _at(sheet, y, reach), density, 0, 0)
        _y_pass(y_forward, planes, slab, sheet, rows, reach, _at(scratch, 2, reach))


@jit
def multiply(
    planes: NDArray,
    psi: NDArray,
    sheet: NDArray,
    scratch: NDArray,
    rows: NDArray,
    codelets: tuple[int, ...],
) -> None:
    """Replace the density in `planes` by its product with `psi`."""
    y_inverse, x_density_inverse, x_product, y_forward = codelets
    reach, density = len(rows) // 2, _at(scratch, 0, 0)
    for slab in range(len(planes) - 1, -1, -1):  # the slabs written last are still in cache
        _y_pass(y_inverse, planes, slab, sheet, rows, reach, _at(scratch, 1, reach))
        for y in range(0, len(sheet), 2):
            _call(x_density_inverse, _at(sheet, y, reach), density, 0, 0)
            for part in range(2):
                half = density + part * scratch.strides[2]
                _call(x_product, _at(sheet, y + part, reach), _at(psi, slab, y + part), half, 0)
        _y_pass(y_forward, planes, slab, sheet, rows, 0, _at(scratch, 2, reach))
