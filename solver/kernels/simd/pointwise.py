"""The pass along x: to the grid, through the equation's pointwise stage, and back."""

import copy
from functools import cache

from llvmlite import ir

from tgpe.common.formulas import Tree
from tgpe.solver.kernels.simd.arithmetic import Complex, Real
from tgpe.solver.kernels.simd.codelets import forward, inverse
from tgpe.solver.kernels.simd.emitter import INT64, Emitter
from tgpe.solver.kernels.simd.functions import Functions
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY

# A stage of so few sums and products goes into the transform's straight-line code. A longer one
# gets a loop, whose code does not grow with the grid.
_MOST_UNROLLED = 2


def x_stage(
    code: Emitter, row: ir.Value, tables: ir.Value, scratch: ir.Value, scalars: ir.Value
) -> None:
    """Replace the x-spectrum of ψ by that of the stage's result."""
    stage, builder = code.shape.stage, code.builder
    numbers = builder.inttoptr(scalars, code.pointer_type)
    inputs = {
        f"scalar {n}": code.load_real(numbers, *divmod(n, 2)) for n in range(1, stage.scalars)
    }

    def at_point(psi: Complex, density: Real, x: int | ir.Value) -> Complex:
        own = builder.gep(tables, [code.linear(x, stage.tables)])
        values = {f"table {n}": code.load_real(own, *divmod(n, 2)) for n in range(stage.tables)}
        return _product(code, psi, inputs | values | {DENSITY: density})

    is_unrolled = stage.imag is None and _operations(stage.real) <= _MOST_UNROLLED
    next_row = code.size * stage.tables // 2  # in lines
    for place, (x, psi) in enumerate(inverse(code, lambda k: code.load(row, k))):
        for line in range(place * stage.tables // 2, (place + 1) * stage.tables // 2):
            code.prefetch(tables, next_row + line)
        code.store(at_point(psi, psi.squared_modulus(), x) if is_unrolled else psi, scratch, x)
    if not is_unrolled:
        least = code.vector_type([LEAST_DENSITY[code.shape.precision]] * code.shape.lanes)
        with code.loop(INT64(0), code.size) as index:
            psi = code.load(point := code.at(scratch, index), 0)
            density = psi.real.times_plus(psi.real, Real(builder, least))
            code.store(at_point(psi, psi.imag.times_plus(psi.imag, density), index), point, 0)
    for k, amplitude in forward(code, lambda x: code.load(scratch, x)):
        code.store(amplitude, row, k)


def _operations(tree: Tree) -> float:
    if not isinstance(tree, tuple):
        return 0
    own = 1 if tree[0] in ("add", "multiply") else float("inf")
    return own + sum(map(_operations, tree[1:]))


def _product(code: Emitter, psi: Complex, values: dict[str, Real]) -> Complex:
    @cache
    def computed(tree: Tree) -> Real:
        match tree:
            case str():
                return values[tree]
            case ("add", ("multiply", x, y), added) | ("add", added, ("multiply", x, y)):
                return computed(x).times_plus(computed(y), computed(added))
            case ("add", x, y):
                return computed(x) + computed(y)
            case ("multiply", x, y):
                return computed(x) * computed(y)
        return _applied(code, tree[0], [x if type(x) is float else computed(x) for x in tree[1:]])

    stage = code.shape.stage
    if stage.imag is None:
        return psi * computed(stage.real)
    return psi.times(Complex(computed(stage.real), computed(stage.imag)))


def _applied(code: Emitter, name: str, arguments: list) -> Real:
    """Functions are worked out in doubles."""
    builder, wide = code.builder, copy.copy(code)
    wide.vector_type = ir.VectorType(ir.DoubleType(), code.shape.lanes)
    vectors = [x.settled().vector for x in arguments if isinstance(x, Real)]
    if name == "sqrt" and code.shape.precision == "float32":
        root = code.intrinsic(f"llvm.sqrt.v{code.shape.lanes}f32", code.vector_type, *vectors)
        return Real(builder, root)
    doubles, functions = [builder.fpext(x, wide.vector_type) for x in vectors], Functions(wide)
    if isinstance(arguments[-1], float):
        result = functions.whole_power(doubles[0], int(arguments[-1]))
    else:
        result = functions.apply(name, *doubles)
    return Real(builder, builder.fptrunc(result, code.vector_type))
