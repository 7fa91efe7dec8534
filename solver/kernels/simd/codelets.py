"""The straight-line functions of the vector kernel: one pruned transform each.

Memory is counted in lines. A line is one complex vector: `lanes` real parts, then as many
imaginary parts. A pointer to a spectrum points at its k = 0, with negative k before it.
`passes.py` describes the arrays and calls these functions.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import Complex, Real, transpose
from tgpe.solver.kernels.simd.butterflies import Source, transform

_INT64, _INT32 = ir.IntType(64), ir.IntType(32)


class Shape(NamedTuple):
    """Everything that the machine code depends on, apart from the CPU."""

    resolution: int
    reach: int  # the largest kept |k| along an axis
    lanes: int
    plane_stride: int  # lines from one slab of `planes` to the next
    precision: str
    family: str  # the projector, or "cosine" for a symmetric field


class Codelet:
    """One function under construction: void (pointer, pointer, pointer, int64)."""

    def __init__(self, module: ir.Module, name: str, shape: Shape) -> None:
        self.shape, self.size, self.width = shape, shape.resolution, 2 * shape.reach + 1
        element = ir.DoubleType() if shape.precision == "float64" else ir.FloatType()
        self.pointer_type = ir.VectorType(element, shape.lanes).as_pointer()
        signature = ir.FunctionType(ir.VoidType(), [self.pointer_type] * 3 + [_INT64])
        self.function = ir.Function(module, signature, name)
        self.function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    def _address(self, pointer: ir.Value, line: int, part: int) -> ir.Value:
        return self.builder.gep(pointer, [_INT64(2 * line + part)], inbounds=True)

    def load_real(self, pointer: ir.Value, line: int, part: int = 0) -> Real:
        return Real(self.builder, self.builder.load(self._address(pointer, line, part)))

    def load(self, pointer: ir.Value, line: int) -> Complex:
        return Complex(self.load_real(pointer, line, 0), self.load_real(pointer, line, 1))

    def store_real(self, value: Real, pointer: ir.Value, line: int, part: int = 0) -> None:
        self.builder.store(value.settled().vector, self._address(pointer, line, part))

    def store(self, value: Complex, pointer: ir.Value, line: int) -> None:
        self.store_real(value.real, pointer, line, 0)
        self.store_real(value.imag, pointer, line, 1)

    def prefetch(self, pointer: ir.Value, line: int) -> None:
        """Start moving a line to the second-level cache."""
        module, name = self.builder.module, "llvm.prefetch.p0"
        signature = ir.FunctionType(ir.VoidType(), [self.pointer_type] + [_INT32] * 3)
        function = module.globals.get(name) or ir.Function(module, signature, name)
        vector_bytes = self.shape.lanes * (8 if self.shape.precision == "float64" else 4)
        for part in range(2 if vector_bytes == 64 else 1):
            address = self._address(pointer, line, part)
            self.builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])

    def within(self, k: int, extent: ir.Value, inside: ir.Value, outside: ir.Value) -> ir.Value:
        """The pointer `inside` if |k| ≤ extent: rows of the disc differ in length."""
        fits = self.builder.icmp_signed(">=", extent, _INT64(abs(k)))
        return self.builder.select(fits, inside, outside)

    def _wavenumber(self, index: int) -> int:
        return index if 2 * index < self.size else index - self.size

    def inverse(self, spectrum: Source) -> Iterator[tuple[int, Complex]]:
        """(position, value) from the kept wavenumbers."""

        def padded(index: int) -> Complex:
            k = self._wavenumber(index)
            return spectrum(k) if abs(k) <= self.shape.reach else Complex()

        return transform(self.size, +1, padded)

    def forward(self, values: Source) -> Iterator[tuple[int, Complex]]:
        """(wavenumber, amplitude) for the kept wavenumbers. LLVM drops the code of the rest."""
        for index, amplitude in transform(self.size, -1, values):
            if abs(k := self._wavenumber(index)) <= self.shape.reach:
                yield k, amplitude


def z_inverse(code: Codelet, strip: ir.Value, planes: ir.Value, *_: ir.Value) -> None:
    """Along z, with columns in the lanes; then put z-planes in the lanes."""
    lanes, slabs = code.shape.lanes, code.size // code.shape.lanes
    waiting: list[dict[int, Complex]] = [{} for _ in range(slabs)]
    for z, value in code.inverse(lambda k: code.load(strip, k)):
        lane, slab = divmod(z, slabs)
        waiting[slab][lane] = value
        if len(waiting[slab]) == lanes:
            block = [waiting[slab][lane] for lane in range(lanes)]
            for part, rows in enumerate(([v.real for v in block], [v.imag for v in block])):
                for column, row in enumerate(transpose(rows)):
                    code.store_real(row, planes, slab * code.shape.plane_stride + column, part)


def z_forward(code: Codelet, planes: ir.Value, strip: ir.Value, *_: ir.Value) -> None:
    """The reverse of `z_inverse`. It also normalises the whole 3D transform."""
    lanes, slabs = code.shape.lanes, code.size // code.shape.lanes
    blocks: dict[int, list[list[Real]]] = {}

    def value(z: int) -> Complex:
        lane, slab = divmod(z, slabs)
        if slab not in blocks:
            lines = [slab * code.shape.plane_stride + column for column in range(lanes)]
            blocks[slab] = [
                transpose([code.load_real(planes, line, part) for line in lines]) for part in (0, 1)
            ]
        return Complex(blocks[slab][0][lane], blocks[slab][1][lane])

    for k, amplitude in code.forward(value):
        code.store(amplitude.scaled(code.size**-3), strip, k)


def y_inverse(
    code: Codelet, row: ir.Value, sheet: ir.Value, zeros: ir.Value, extent: ir.Value
) -> None:
    for y, value in code.inverse(lambda k: code.load(code.within(k, extent, row, zeros), k)):
        code.store(value, sheet, y * code.width)


def y_forward(
    code: Codelet, row: ir.Value, sheet: ir.Value, waste: ir.Value, extent: ir.Value
) -> None:
    for k, amplitude in code.forward(lambda y: code.load(sheet, y * code.width)):
        code.store(amplitude, code.within(k, extent, row, waste), k)


def x_cube(code: Codelet, sheet: ir.Value, scratch: ir.Value, *_: ir.Value) -> None:
    """Replace the x-spectrum of ψ by that of |ψ|²ψ."""
    for x, value in code.inverse(lambda k: code.load(sheet, k)):
        code.store(value * value.squared_modulus(), scratch, x)
    for k, amplitude in code.forward(lambda x: code.load(scratch, x)):
        code.store(amplitude, sheet, k)


def x_square(code: Codelet, sheet: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value) -> None:
    """Store a row of ψ, and |ψ|² in one half of each line of `density`."""
    for x, value in code.inverse(lambda k: code.load(sheet, k)):
        value = value.settled()
        code.store(value, psi, x)
        code.store_real(value.squared_modulus(), density, x)


def x_density_forward(code: Codelet, sheet: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """Two real rows as one complex row. Stores twice their spectra, for kx ≥ 0."""
    known: dict[int, Complex] = {}
    for k, amplitude in code.forward(lambda x: code.load(density, x)):
        known[k] = amplitude
        if -k in known:
            direct, mirrored = known[abs(k)], known[-abs(k)].conjugate()
            code.store(direct + mirrored, sheet, abs(k))
            code.store((mirrored - direct).times_i(), sheet, code.width + abs(k))


def x_density_inverse(code: Codelet, sheet: ir.Value, density: ir.Value, *_: ir.Value) -> None:
    """The reverse of `x_density_forward`."""

    def combined(k: int) -> Complex:
        first, second = code.load(sheet, abs(k)), code.load(sheet, code.width + abs(k))
        if k < 0:
            first, second = first.conjugate(), second.conjugate()
        return first + second.times_i()

    for x, value in code.inverse(combined):
        code.store(value.scaled(0.5), density, x)


def x_product(
    code: Codelet, sheet: ir.Value, psi: ir.Value, density: ir.Value, _: ir.Value
) -> None:
    """Store the x-spectrum of a row of ψ times one half of each line of `density`."""
    next_row = iter(range(code.size, 2 * code.size))

    def product(x: int) -> Complex:
        code.prefetch(psi, next(next_row))
        return code.load(psi, x) * code.load_real(density, x)

    for k, amplitude in code.forward(product):
        code.store(amplitude, sheet, k)


_COMMON: list[Callable[..., None]] = [z_inverse, z_forward, y_inverse, y_forward]
FOURIER_CODELETS: dict[str, list[Callable[..., None]]] = {
    "single": [*_COMMON, x_cube],
    "double": [*_COMMON, x_square, x_density_forward, x_density_inverse, x_product],
}
