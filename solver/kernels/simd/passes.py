"""The loops of the vector kernel, which move data from codelet to codelet.

Each array is made of lines, and `Work` has their addresses:

    strip[kz]             a group of columns of the kept disc, one column per lane
    planes[slab, column]  the disc after the z transform, with a z in each lane
    sheet[y, kx]          one slab after the y transform, small enough to stay in cache
    psi[slab, y, x]       the field, kept between the two halves of the double projector
    tables[n, slab, y, x] what the stage reads beside its `scalars`: real, so half a line each
    zeros, scratch        what is read and what is written beyond the disc's edge, or on the way
    twiddles[group, z]    of a folded ring: exp(2πi·column·z/points)

`rows[kx]` is (middle column, extent in ky), and `strips.py` describes `columns`. With no y axis a
slab of `planes` is itself a row in kx. A pass takes (amplitudes, out, work table, group or slab),
so that threads can share it. `evaluate` runs them all.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple

from llvmlite import ir

from tgpe.solver.kernels.simd import codelets, pointwise, strips
from tgpe.solver.kernels.simd.emitter import INT32, INT64, Emitter, Index, Shape
from tgpe.solver.kernels.simd.long_axes import Job, run

_Z_INVERSE, _Y_INVERSE = (Job(x, "whole", "none") for x in (codelets.z_inverse, codelets.y_inverse))
_Z_FORWARD, _Y_FORWARD = (Job(x, "none", "whole") for x in (codelets.z_forward, codelets.y_forward))
_STAGE = Job(pointwise.x_stage, "whole", "whole")
_TO_DENSITY = Job(codelets.x_to_density, "whole", "half")
_FROM_DENSITY = Job(codelets.x_from_density, "half", "whole")


class Work(NamedTuple):
    """Those from `strip` on are each thread's own."""

    columns: Any
    rows: Any
    twiddles: Any
    zeros: Any
    planes: Any
    psi: Any
    tables: Any
    scalars: Any
    stage: Any  # see `pointwise.x_stage`
    strip: Any
    sheet: Any
    scratch: Any


def _work(code: Emitter, table: ir.Value) -> Work:
    addresses = (code.read(table, INT64, place) for place in range(len(Work._fields)))
    work = Work(*(code.builder.inttoptr(one, code.pointer_type) for one in addresses))
    return work._replace(strip=code.at(work.strip, -code.shape.z.low))


def _columns(code: Emitter, work: Work, group: ir.Value) -> ir.Value:
    place = code.item(work.columns, INT32, code.linear(group, 3 * code.shape.lanes))
    return code.builder.bitcast(place, code.pointer_type)


def _along_z(code: Emitter, job: Job, work: Work, group: ir.Value) -> None:
    shape = code.shape
    third = code.at(work.twiddles, group, shape.z.size) if shape.is_folded else work.scratch
    pointers = work.strip, code.at(work.planes, group, shape.lanes), third
    run(code, job, shape.z, pointers, shape.plane_stride / shape.lanes)


def spread(code: Emitter, modes: ir.Value, _: ir.Value, table: ir.Value, group: ir.Value) -> None:
    """From the kept modes to `planes`."""
    work = _work(code, table)
    code.call(strips.fill_strip, code.shape.z, modes, work.strip, _columns(code, work, group))
    _along_z(code, _Z_INVERSE, work, group)


def collect(code: Emitter, _: ir.Value, out: ir.Value, table: ir.Value, group: ir.Value) -> None:
    """From `planes` to the kept modes."""
    work = _work(code, table)
    _along_z(code, _Z_FORWARD, work, group)
    columns, scalars = _columns(code, work, group), code.builder.ptrtoint(work.scalars, INT64)
    code.call(strips.empty_strip, code.shape.z, out, work.strip, columns, scalars)


def project(code: Emitter, _in: ir.Value, _out: ir.Value, table: ir.Value, group: ir.Value) -> None:
    """Drop |k| ≥ kmax from the density."""
    work = _work(code, table)
    _along_z(code, _Z_FORWARD, work, group)
    code.call(strips.trim_strip, code.shape.z, work.strip, _columns(code, work, group))
    _along_z(code, _Z_INVERSE, work, group)


def _along_y(code: Emitter, job: Job, work: Work, slab: ir.Value, first: int) -> None:
    """Transform the rows of a slab from the `first` kx on."""
    shape = code.shape
    if shape.y is None:
        return
    beyond = code.at(work.zeros if job is _Y_INVERSE else work.scratch, shape.y.high)
    with code.loop(first - shape.x.low, shape.x.width) as kx:
        middle, extent = (code.read(work.rows, INT64, code.linear(kx, 2, n)) for n in (0, 1))
        row = code.at(work.planes, code.linear(slab, shape.plane_stride, middle))
        pointers = row, code.at(work.sheet, kx), beyond if shape.y.stages == 1 else work.scratch
        run(code, job, shape.y, pointers, shape.x.width, extent)


def _row(code: Emitter, work: Work, slab: ir.Value, y: Index) -> tuple[ir.Value, ir.Value]:
    """The addresses of a row's spectrum in kx, and of its ψ."""
    shape = code.shape
    if shape.y is None:
        row, place = code.at(work.planes, slab, shape.plane_stride), slab
    else:
        row, place = code.at(work.sheet, y, shape.x.width), code.linear(slab, shape.y.size, y)
    return code.at(row, -shape.x.low), code.at(work.psi, place, shape.x.size)


def _along_x(code: Emitter, job: Job, work: Work, slab: ir.Value) -> None:
    shape = code.shape
    if job is _STAGE:
        rows, stage = shape.y.size if shape.y else 1, code.builder.ptrtoint(work.stage, INT64)
        with code.loop(0, rows) as y:
            tables = code.at(work.tables, code.linear(slab, rows, y), 0.5 * shape.x.size)
            pointers = _row(code, work, slab, y)[0], tables, work.scratch
            run(code, job, shape.x, pointers, 0.5, last=stage)
        return
    if shape.y is None or shape.x.stages > 1:
        with code.loop(0, shape.y.size if shape.y else 1) as y:
            run(code, job, shape.x, (*_row(code, work, slab, y), work.scratch))
        return
    # The densities of two rows share one transform.
    with code.loop(0, shape.y.size // 2) as pair:
        both = [_row(code, work, slab, code.linear(pair, 2, part)) for part in (0, 1)]
        if job is _FROM_DENSITY:
            code.call(codelets.x_pair_inverse, shape.x, both[0][0], work.scratch)
        for part, row in enumerate(both):
            write = codelets.x_square if job is _TO_DENSITY else codelets.x_product
            code.call(write, shape.x, *row, code.builder.gep(work.scratch, [INT64(part)]))
        if job is _TO_DENSITY:
            code.call(codelets.x_pair_forward, shape.x, both[0][0], work.scratch)


def _through_slab(code: Emitter, job: Job, table: ir.Value, slab: ir.Value) -> None:
    work, lowest = _work(code, table), {"whole": code.shape.x.low, "half": 0}
    _along_y(code, _Y_INVERSE, work, slab, lowest[job.reads])
    _along_x(code, job, work, slab)
    _along_y(code, _Y_FORWARD, work, slab, lowest[job.writes])


def pointwise_stage(
    code: Emitter, _in: ir.Value, _out: ir.Value, table: ir.Value, slab: ir.Value
) -> None:
    """Replace ψ by the stage's result, in `planes`."""
    # A high power of a nearly empty region's density is subnormal.
    with code.without_subnormals() if code.shape.stage == "general" else nullcontext():
        _through_slab(code, _STAGE, table, slab)


def square(code: Emitter, _in: ir.Value, _out: ir.Value, table: ir.Value, slab: ir.Value) -> None:
    """Move ψ from `planes` to `psi`, and leave |ψ|² in its place."""
    _through_slab(code, _TO_DENSITY, table, slab)


def multiply(code: Emitter, _in: ir.Value, _out: ir.Value, table: ir.Value, turn: ir.Value) -> None:
    """Replace the density by its product with `psi`. The slabs written last are still in cache."""
    last = code.shape.z.size // code.shape.lanes - 1
    _through_slab(code, _FROM_DENSITY, table, code.linear(turn, -1, last))


def in_order(shape: Shape) -> list[tuple[Callable[..., None], range]]:
    """The passes of one evaluation, each with its groups or slabs."""
    groups, slabs = range(shape.plane_stride // shape.lanes), range(shape.z.size // shape.lanes)
    if shape.family == "single":
        return [(spread, groups), (pointwise_stage, slabs), (collect, groups)]
    # The density is real, and needs only the groups with kx ≥ 0.
    of_density = groups[shape.negative_columns // shape.lanes :]
    middle = [(square, slabs), (project, of_density), (multiply, slabs)]
    return [(spread, groups), *middle, (collect, groups)]


def evaluate(code: Emitter, modes: ir.Value, out: ir.Value, table: ir.Value, _: ir.Value) -> None:
    for write, pieces in in_order(code.shape):
        with code.loop(pieces.start, pieces.stop) as piece:
            function = code.builder.module.globals[write.__name__]
            code.builder.call(function, [modes, out, table, piece])
