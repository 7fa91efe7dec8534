"""The straight-line functions of the vector kernel: one pruned transform each.

Each takes a spectrum, the array that it is turned into or made from, scratch space, and an extent.
`passes.py` describes the arrays and calls these functions.
"""

from collections.abc import Iterator

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import Complex, Real, transpose
from tgpe.solver.kernels.simd.butterflies import Source, transform
from tgpe.solver.kernels.simd.emitter import Emitter

_CACHED_BYTES = 500_000  # half of a usual second-level cache


def _kept(code: Emitter, index: int) -> int | None:
    k = index if index <= code.axis.high else index - code.size
    return k if k >= code.axis.low else None


def inverse(code: Emitter, spectrum: Source) -> Iterator[tuple[int, Complex]]:
    """(position, value) from the kept wavenumbers."""
    return transform(
        code.size, +1, lambda j: Complex() if (k := _kept(code, j)) is None else spectrum(k)
    )


def forward(code: Emitter, values: Source) -> Iterator[tuple[int, Complex]]:
    """(wavenumber, amplitude) for the kept wavenumbers. LLVM drops the code of the rest."""
    for index, amplitude in transform(code.size, -1, values):
        if (k := _kept(code, index)) is not None:
            yield k, amplitude


def _prefetch_next_group(code: Emitter, planes: ir.Value, slab: int) -> None:
    """A group's lines lie in too many slabs for the processor to foresee them."""
    shape = code.shape
    lines = shape.z.size // shape.lanes * shape.plane_stride
    if 2 * code.vector_bytes * lines > _CACHED_BYTES:
        for column in range(shape.lanes, 2 * shape.lanes):
            code.prefetch(planes, slab * shape.plane_stride + column)


def z_inverse(
    code: Emitter, strip: ir.Value, planes: ir.Value, twiddles: ir.Value, _: ir.Value
) -> None:
    """Along z, with columns in the lanes; then put z-planes in the lanes."""
    lanes, slabs = code.shape.lanes, code.size // code.shape.lanes
    waiting: list[dict[int, Complex]] = [{} for _ in range(slabs)]
    for z, value in inverse(code, lambda k: code.load(strip, k)):
        lane, slab = divmod(z, slabs)
        waiting[slab][lane] = value.times(code.load(twiddles, z)) if code.shape.is_folded else value
        if len(waiting[slab]) == lanes:
            _prefetch_next_group(code, planes, slab)
            block = [waiting[slab][lane] for lane in range(lanes)]
            for part, rows in enumerate(([v.real for v in block], [v.imag for v in block])):
                for column, row in enumerate(transpose(rows)):
                    code.store_real(row, planes, slab * code.shape.plane_stride + column, part)


def z_forward(
    code: Emitter, strip: ir.Value, planes: ir.Value, twiddles: ir.Value, _: ir.Value
) -> None:
    """The reverse of `z_inverse`."""
    shape = code.shape
    lanes, slabs = shape.lanes, code.size // shape.lanes
    blocks: dict[int, list[list[Real]]] = {}

    def value(z: int) -> Complex:
        lane, slab = divmod(z, slabs)
        if slab not in blocks:
            lines = [slab * shape.plane_stride + column for column in range(lanes)]
            _prefetch_next_group(code, planes, slab)
            blocks[slab] = [
                transpose([code.load_real(planes, line, part) for line in lines]) for part in (0, 1)
            ]
        found = Complex(blocks[slab][0][lane], blocks[slab][1][lane])
        return found.times(code.load(twiddles, z).conjugate()) if shape.is_folded else found

    for k, amplitude in forward(code, value):
        code.store(amplitude, strip, k)


def _in_disc(code: Emitter, k: int, extent: ir.Value, row: ir.Value, other: ir.Value) -> ir.Value:
    """The second stage of a long axis sees no edge."""
    return code.within(k, extent, row, other) if code.axis == code.shape.y else row


def y_inverse(
    code: Emitter, row: ir.Value, sheet: ir.Value, zeros: ir.Value, extent: ir.Value
) -> None:
    for y, value in inverse(code, lambda k: code.load(_in_disc(code, k, extent, row, zeros), k)):
        code.store(value, sheet, y * code.shape.x.width)


def y_forward(
    code: Emitter, row: ir.Value, sheet: ir.Value, waste: ir.Value, extent: ir.Value
) -> None:
    for k, amplitude in forward(code, lambda y: code.load(sheet, y * code.shape.x.width)):
        code.store(amplitude, _in_disc(code, k, extent, row, waste), k)


def x_square(code: Emitter, row: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value) -> None:
    """Store a row of ψ, and |ψ|² in one half of each line of `density`."""
    for x, value in inverse(code, lambda k: code.load(row, k)):
        value = value.settled()
        code.store(value, psi, x)
        code.store_real(value.squared_modulus(), density, x)


def x_product(code: Emitter, row: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value) -> None:
    """Store the x-spectrum of a row of ψ times one half of each line of `density`."""
    next_row = iter(range(code.size, 2 * code.size))

    def product(x: int) -> Complex:
        code.prefetch(psi, next(next_row))
        return code.load(psi, x) * code.load_real(density, x)

    for k, amplitude in forward(code, product):
        code.store(amplitude, row, k)


def x_pair_forward(code: Emitter, rows: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """Two real rows as one complex row. Stores twice their spectra, for kx ≥ 0."""
    known: dict[int, Complex] = {}
    for k, amplitude in forward(code, lambda x: code.load(density, x)):
        known[k] = amplitude
        if -k in known:
            direct, mirrored = known[abs(k)], known[-abs(k)].conjugate()
            code.store(direct + mirrored, rows, abs(k))
            code.store((mirrored - direct).times_i(), rows, code.axis.width + abs(k))


def x_pair_inverse(code: Emitter, rows: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """The reverse of `x_pair_forward`."""

    def combined(k: int) -> Complex:
        first, second = code.load(rows, abs(k)), code.load(rows, code.axis.width + abs(k))
        if k < 0:
            first, second = first.conjugate(), second.conjugate()
        return first + second.times_i()

    for x, value in inverse(code, combined):
        code.store(value.scaled(0.5), density, x)


def x_to_density(
    code: Emitter, row: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value
) -> None:
    """For a row with no partner: store its ψ, and replace its spectrum by that of |ψ|², k ≥ 0."""
    x_square(code, row, psi, density, _)
    for k, amplitude in forward(code, lambda x: Complex(code.load_real(density, x))):
        if k >= 0:
            code.store(amplitude, row, k)


def x_from_density(
    code: Emitter, row: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value
) -> None:
    """Replace such a spectrum by that of its product with ψ."""

    def spectrum(k: int) -> Complex:
        return code.load(row, k) if k >= 0 else code.load(row, -k).conjugate()

    for x, value in inverse(code, spectrum):
        code.store_real(value.real, density, x)
    x_product(code, row, psi, density, _)
