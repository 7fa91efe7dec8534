"""Machine code that takes a run of points through a stage.

It is compiled apart from the transforms, so all formulas on one grid share those.
"""

import contextlib
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from tgpe.common.formulas import Tree
from tgpe.solver.kernels.simd.arithmetic import Complex, Real
from tgpe.solver.kernels.simd.emitter import Emitter
from tgpe.solver.kernels.simd.functions import Functions
from tgpe.solver.kernels.simd.in_process import Compiled, compiled
from tgpe.solver.kernels.simd.pointwise import TABLES_AHEAD
from tgpe.solver.kernels.stage import LEAST_DENSITY, ROOT, Stage
from tgpe.solver.terms.base import DENSITY


class Layout(NamedTuple):
    """How the points lie in memory: as the vector kernel's lines, or else as NumPy has them."""

    real_type: np.dtype
    lanes: int
    table_size: int  # in vectors
    is_numpy: bool = False


@lru_cache(maxsize=32)
def stage_loop(stage: Stage, layout: Layout) -> Compiled:
    """void (ψ, its place in the first table, the scalars, the number of vectors)."""

    def write(code: Emitter, *arguments: ir.Value) -> None:
        # The vector kernel does this itself, once for many runs.
        with code.without_subnormals() if layout.is_numpy else contextlib.nullcontext():
            _loop(code, stage, layout, *arguments)

    return compiled(write, layout.lanes, stage.real_type(layout.real_type).name)


def _loop(
    code: Emitter,
    stage: Stage,
    layout: Layout,
    field: ir.Value,
    tables: ir.Value,
    scalars: ir.Value,
    count: ir.Value,
) -> None:
    builder, lanes = code.builder, layout.lanes
    element = ir.DoubleType() if layout.real_type.itemsize == 8 else ir.FloatType()
    stored = ir.VectorType(element, lanes)

    def widened(vector: ir.Value) -> Real:
        return Real(builder, builder.fpext(vector, code.vector_type))

    values = {f"scalar {n}": code.load_real(scalars, *divmod(n, 2)) for n in range(stage.scalars)}
    with code.loop(0, count) as index:
        for n in range(stage.tables):
            place = code.linear(index, 1, n * layout.table_size)
            values[f"table {n}"] = widened(code.read(tables, stored, place))
            code.prefetch_address(code.item(tables, stored, code.linear(place, 1, TABLES_AHEAD)))
        places = [code.item(field, stored, code.linear(index, 2, part)) for part in (0, 1)]
        parts = [builder.load(place) for place in places]
        if layout.is_numpy:
            parts = code.unzipped(parts[0], parts[1])
        result = _product(code, stage, Complex(*map(widened, parts)), values, index)
        parts = [builder.fptrunc(x.settled().vector, stored) for x in (result.real, result.imag)]
        if layout.is_numpy:
            parts = code.zipped(parts[0], parts[1])
        for part, place in zip(parts, places, strict=True):
            builder.store(part, place)


def _product(
    code: Emitter, stage: Stage, psi: Complex, values: dict[str, Real], turn: ir.Value
) -> Complex:
    builder, functions = code.builder, Functions(code)
    least = Real(builder, code.vector_type(LEAST_DENSITY[code.shape.precision]))
    density = psi.imag.times_plus(psi.imag, psi.real.times_plus(psi.real, least))

    @cache
    def computed(tree: Tree) -> Real:
        match tree:
            case str():
                return density if tree == DENSITY else values[tree]
            case ("add", ("multiply", x, y), added) | ("add", added, ("multiply", x, y)):
                return computed(x).times_plus(computed(y), computed(added))
            case ("power", base, float(exponent)):
                return Real(builder, functions.whole_power(computed(base).vector, int(exponent)))
            case _ if tree == ROOT:
                return Real(builder, functions.root_of_positive(density.vector, turn))
        return Real(builder, functions.apply(tree[0], *(computed(x).vector for x in tree[1:])))

    if stage.imag is None:
        return psi * computed(stage.real)
    return psi.times(Complex(computed(stage.real), computed(stage.imag)))
