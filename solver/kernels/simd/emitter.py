"""One generated function under construction, and the shape that it is made for.

Memory is counted in lines. A line is one complex vector: `lanes` real parts, then as many
imaginary parts. A pointer to a spectrum points at its k = 0, with negative k before it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import Complex, Real
from tgpe.solver.kernels.simd.cpu import has_feature

INT64, INT32 = ir.IntType(64), ir.IntType(32)
Index: TypeAlias = int | ir.Value
_SUBNORMALS_ARE_ZERO = 0x8040  # the bits FTZ and DAZ of x86's register MXCSR


class Axis(NamedTuple):
    """A transform of `size` points, of which the wave numbers from `low` to `high` are kept.

    A long one is made of `stages` × (size/stages) points, so that its code stays small.
    """

    size: int
    low: int
    high: int
    stages: int = 1

    @property
    def width(self) -> int:
        return self.high - self.low + 1


class Shape(NamedTuple):
    """Everything that the machine code depends on, apart from the CPU.

    The lanes are filled from `z`, and the product is taken along `x`. A plane has no `y`. A ring
    is folded into a plane: its mode k lies at x = k mod x.size and z = k div x.size.
    """

    x: Axis
    y: Axis | None
    z: Axis
    lanes: int
    plane_stride: int  # lines from one slab of `planes` to the next
    precision: str
    family: str  # the projector, or "cosine" for a symmetric field
    is_folded: bool = False
    negative_columns: int = 0  # those with kx < 0, which come first
    stage: str = "cubic"  # the `form` of a `Stage`

    @property
    def points(self) -> int:
        return self.x.size * (self.y.size if self.y else 1) * self.z.size


class Emitter:
    """void (pointer, pointer, pointer, int64). `axis` is the one that it transforms along."""

    def __init__(self, module: ir.Module, name: str, shape: Shape, axis: Axis) -> None:
        self.shape, self.axis, self.size = shape, axis, axis.size
        self.element = ir.DoubleType() if shape.precision == "float64" else ir.FloatType()
        self.vector_type = ir.VectorType(self.element, shape.lanes)
        self.pointer_type = self.vector_type.as_pointer()
        self.vector_bytes = shape.lanes * (8 if shape.precision == "float64" else 4)
        signature = ir.FunctionType(ir.VoidType(), [self.pointer_type] * 3 + [INT64])
        self.function = ir.Function(module, signature, name)
        self.function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self.function.append_basic_block())

    @classmethod
    def defined(
        cls, module: ir.Module, name: str, write: Callable[..., None], shape: Shape, axis: Axis
    ) -> ir.Function:
        if name not in module.globals:
            code = cls(module, name, shape, axis)
            write(code, *code.function.args)
            code.builder.ret_void()
        return module.globals[name]

    def call(self, write: Callable[..., None], axis: Axis, *arguments: Any, tag: str = "") -> None:
        """The function that `write` makes for that axis, which `tag` tells from its variants."""
        name = "_".join(map(str, (write.__name__, tag, *axis))).replace("-", "m")
        function = self.defined(self.builder.module, name, write, self.shape, axis)
        unused = [ir.Constant(parameter.type, None) for parameter in function.args]
        given = [*arguments, *unused[len(arguments) :]]
        self.builder.call(function, [self.integer(value) for value in given])

    def intrinsic(self, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
        module, signature = (
            self.builder.module,
            ir.FunctionType(result, [x.type for x in arguments]),
        )
        function = module.globals.get(name) or ir.Function(module, signature, name)
        return self.builder.call(function, arguments)

    def integer(self, value: Index) -> ir.Value:
        return INT64(value) if isinstance(value, int) else value

    def linear(self, index: Index, factor: int, offset: Index = 0) -> ir.Value:
        product = self.builder.mul(self.integer(index), INT64(factor))
        return self.builder.add(product, self.integer(offset))

    @contextmanager
    def loop(self, start: Index, stop: Index) -> Iterator[ir.Value]:
        """Emits its body once, for the index that it yields."""
        builder, before = self.builder, self.builder.block
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = builder.phi(INT64)
        index.add_incoming(self.integer(start), before)
        builder.cbranch(builder.icmp_signed("<", index, self.integer(stop)), body, after)
        builder.position_at_end(body)
        yield index
        index.add_incoming(builder.add(index, INT64(1)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def without_subnormals(self) -> Iterator[None]:
        """They count as zero in its body. An x86 processor may take 100 times as long for one."""
        if not has_feature("sse2"):
            yield
            return
        builder = self.builder
        before, within = builder.alloca(INT32), builder.alloca(INT32)
        self.intrinsic("llvm.x86.sse.stmxcsr", ir.VoidType(), before)
        builder.store(builder.or_(builder.load(before), INT32(_SUBNORMALS_ARE_ZERO)), within)
        self.intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), within)
        yield
        self.intrinsic("llvm.x86.sse.ldmxcsr", ir.VoidType(), before)

    def item(self, pointer: ir.Value, kind: ir.Type, index: Index) -> ir.Value:
        """The address of pointer[index], in an array of that kind."""
        return self.builder.gep(
            self.builder.bitcast(pointer, kind.as_pointer()), [self.integer(index)]
        )

    def read(self, pointer: ir.Value, kind: ir.Type, index: Index) -> ir.Value:
        return self.builder.load(self.item(pointer, kind, index), align=4)

    def shuffled(self, first: ir.Value, second: ir.Value, picks: Sequence[int]) -> ir.Value:
        return self.builder.shuffle_vector(first, second, ir.VectorType(INT32, len(picks))(picks))

    def unzipped(self, first: ir.Value, second: ir.Value) -> list[ir.Value]:
        """The real and the imaginary parts of complex numbers that lie as in NumPy."""
        picks = (list(range(part, 2 * self.shape.lanes, 2)) for part in (0, 1))
        return [self.shuffled(first, second, one) for one in picks]

    def zipped(self, real: ir.Value, imag: ir.Value) -> list[ir.Value]:
        """The reverse of `unzipped`."""
        lanes = self.shape.lanes
        picks = ([n + j // 2 + j % 2 * lanes for j in range(lanes)] for n in (0, lanes // 2))
        return [self.shuffled(real, imag, one) for one in picks]

    def in_every_lane(self, value: ir.Value) -> ir.Value:
        blank = ir.VectorType(value.type, self.shape.lanes)(ir.Undefined)
        vector = self.builder.insert_element(blank, value, INT32(0))
        return self.shuffled(vector, blank, [0] * self.shape.lanes)

    def at(self, pointer: ir.Value, index: Index, stride: float = 1) -> ir.Value:
        """So many times `stride` lines further on."""
        return self.builder.gep(pointer, [self.linear(index, round(2 * stride))])

    def _address(self, pointer: ir.Value, line: int, part: int) -> ir.Value:
        return self.builder.gep(pointer, [INT64(2 * line + part)], inbounds=True)

    def load_real(self, pointer: ir.Value, line: int, part: int = 0) -> Real:
        return Real(self.builder, self.builder.load(self._address(pointer, line, part)))

    def load(self, pointer: ir.Value, line: int) -> Complex:
        return Complex(self.load_real(pointer, line, 0), self.load_real(pointer, line, 1))

    def store_real(self, value: Real, pointer: ir.Value, line: int, part: int = 0) -> None:
        vector = value.settled().vector if value.factor else self.vector_type(None)
        self.builder.store(vector, self._address(pointer, line, part))

    def store(self, value: Complex, pointer: ir.Value, line: int) -> None:
        self.store_real(value.real, pointer, line, 0)
        self.store_real(value.imag, pointer, line, 1)

    def prefetch(self, pointer: ir.Value, line: int) -> None:
        """Start moving a line to the second-level cache."""
        for part in range(2 if self.vector_bytes == 64 else 1):
            self.prefetch_address(self._address(pointer, line, part))

    def prefetch_address(self, pointer: ir.Value) -> None:
        settings = self.builder.bitcast(pointer, self.pointer_type), INT32(0), INT32(2), INT32(1)
        self.intrinsic("llvm.prefetch.p0", ir.VoidType(), *settings)

    def within(self, k: int, extent: ir.Value, inside: ir.Value, outside: ir.Value) -> ir.Value:
        """The pointer `inside` if |k| ≤ extent: rows of the disc differ in length."""
        fits = self.builder.icmp_signed(">=", extent, INT64(abs(k)))
        return self.builder.select(fits, inside, outside)
