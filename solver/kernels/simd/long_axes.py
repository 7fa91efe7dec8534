"""A long transform as two short ones in loops, since its straight-line code would fill no cache.

With C = size/stages, write k = c + C·b. The first stage transforms each c along b, which is where
the pruning is, and turns it by exp(2πi·c·stage/size). The usual codelet then transforms each stage
along c. Its position j is the point stage + stages·j, and stays in that order.
"""

import cmath
from collections.abc import Callable
from typing import Literal, NamedTuple

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import Complex, Real
from tgpe.solver.kernels.simd.codelets import forward, inverse
from tgpe.solver.kernels.simd.emitter import INT64, Axis, Emitter, Index

Spectrum = Literal["none", "whole", "half"]  # half: that of a real function, for k ≥ 0


class Job(NamedTuple):
    """A codelet, and what it does with its spectrum."""

    write: Callable[..., None]
    reads: Spectrum
    writes: Spectrum


def scratch_lines(axis: Axis) -> int:
    if axis.stages == 1:
        return axis.size
    return axis.size + axis.stages + axis.size // axis.stages


def point_order(axis: Axis) -> list[int]:
    """Which point of the grid lies at each place."""
    return [x for stage in range(axis.stages) for x in range(stage, axis.size, axis.stages)]


def run(
    code: Emitter,
    job: Job,
    axis: Axis,
    pointers: tuple[ir.Value, ir.Value, ir.Value],
    lines_per_point: float = 1,
    extent: Index | None = None,
    last: Index = 0,
) -> None:
    """Call the codelet on (spectrum, values, scratch, last). A y axis has the row's `extent`."""
    spectrum, values, scratch = pointers
    if axis.stages == 1:
        code.call(job.write, axis, *pointers, last if extent is None else extent)
        return
    count = axis.size // axis.stages
    outer = Axis(axis.stages, axis.low // count, axis.high // count)

    def first_stage(write: Callable[..., None], kind: Spectrum) -> None:
        def stage(code: Emitter, *arguments: ir.Value) -> None:
            write(_FirstStage(code, count, kind, extent is not None, *arguments))

        if kind != "none":
            reach = axis.high if extent is None else extent
            tag = f"{write.__name__}_{kind}_{count}_{extent is None}"
            code.call(stage, outer, spectrum, scratch, _twiddles(code, axis), reach, tag=tag)

    first_stage(_first_inverse, job.reads)
    with code.loop(0, axis.stages) as stage:
        own = code.at(values, stage, count * lines_per_point)
        spare = code.at(scratch, axis.stages, count + 1)
        row = code.at(scratch, stage, count + 1)
        code.call(job.write, Axis(count, 0, count - 1), row, own, spare, last)
    first_stage(_first_forward, job.writes)


def _twiddles(code: Emitter, axis: Axis) -> ir.Value:
    """[c, stage, real or imaginary part]."""
    module, name = code.builder.module, f"twiddles_{axis.size}_{axis.stages}"
    if name not in module.globals:
        steps = (c * s for c in range(axis.size // axis.stages) for s in range(axis.stages))
        turns = (cmath.exp(2j * cmath.pi * step / axis.size) for step in steps)
        parts = [part for turn in turns for part in (turn.real, turn.imag)]
        table = ir.GlobalVariable(module, ir.ArrayType(code.element, len(parts)), name)
        table.initializer = table.value_type(parts)
        table.global_constant, table.linkage = True, "internal"
    return code.builder.bitcast(module.globals[name], code.pointer_type)


class _FirstStage(NamedTuple):
    """`rows[stage, c]` are padded by a line, to spread them over the cache's sets."""

    code: Emitter
    columns: int
    kind: Spectrum
    reach_varies: bool
    spectrum: ir.Value
    rows: ir.Value
    twiddles: ir.Value
    reach: ir.Value

    def spare_line(self) -> ir.Value:
        """Zeros to read, or a place for waste, beyond the reach."""
        line = self.code.builder.alloca(self.code.vector_type, 2)
        self.code.store(Complex(), line, 0)
        return line

    def mode(self, c: ir.Value, b: int, spare: ir.Value) -> ir.Value:
        code, builder = self.code, self.code.builder
        k = builder.add(c, INT64(b * self.columns))
        size = k if b >= 0 else builder.neg(k)
        place = code.at(self.spectrum, size if self.kind == "half" else k)
        if not self.reach_varies and code.axis.low < b < code.axis.high:
            return place
        return builder.select(builder.icmp_signed("<=", size, self.reach), place, spare)

    def turn(self, c: ir.Value, stage: int) -> Complex:
        code = self.code
        places = (code.linear(c, 2 * code.size, 2 * stage + part) for part in (0, 1))
        parts = (code.in_every_lane(code.read(self.twiddles, code.element, x)) for x in places)
        return Complex(*(Real(code.builder, part) for part in parts))


def _first_inverse(first: _FirstStage) -> None:
    code, zeros = first.code, first.spare_line()
    with code.loop(0, first.columns) as c:

        def amplitude(b: int) -> Complex:
            found = code.load(first.mode(c, b, zeros), 0)
            return found.conjugate() if b < 0 and first.kind == "half" else found

        column = code.at(first.rows, c)
        for stage, value in inverse(code, amplitude):
            turned = value.times(first.turn(c, stage)) if stage else value
            code.store(turned, column, stage * (first.columns + 1))


def _first_forward(first: _FirstStage) -> None:
    code, waste = first.code, first.spare_line()
    with code.loop(0, first.columns) as c:
        column = code.at(first.rows, c)

        def value(stage: int) -> Complex:
            found = code.load(column, stage * (first.columns + 1))
            return found.times(first.turn(c, stage).conjugate()) if stage else found

        for b, amplitude in forward(code, value):
            if b >= 0 or first.kind == "whole":
                code.store(amplitude, first.mode(c, b, waste), 0)
