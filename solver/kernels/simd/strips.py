"""Moving a group of columns between the flat vector of kept modes and a strip.

`columns[group]` has three vectors of int32, with a lane for each column: the place of its mode
with z = 0, and its lowest and highest z. Loads and stores are masked by those.
"""

from collections.abc import Iterator

from llvmlite import ir

from tgpe.solver.kernels.simd.arithmetic import Real, transpose
from tgpe.solver.kernels.simd.emitter import INT32, INT64, Emitter


def _is_between(code: Emitter, low: ir.Value, z: ir.Value, high: ir.Value) -> ir.Value:
    builder = code.builder
    return builder.and_(builder.icmp_signed("<=", low, z), builder.icmp_signed("<=", z, high))


def _kept_lanes(code: Emitter, columns: ir.Value, z: ir.Value) -> ir.Value:
    low, high = (code.read(columns, ir.VectorType(INT32, code.shape.lanes), n) for n in (1, 2))
    return _is_between(code, low, code.in_every_lane(code.builder.trunc(z, INT32)), high)


def _reals(
    code: Emitter, modes: ir.Value, columns: ir.Value, lane: int, mode: ir.Value
) -> ir.Value:
    origin = code.builder.sext(code.read(columns, INT32, lane), INT64)
    place = code.item(modes, code.element, code.linear(code.builder.add(origin, mode), 2))
    return code.builder.bitcast(place, code.pointer_type)


def _blocks(
    code: Emitter, modes: ir.Value, strip: ir.Value, columns: ir.Value
) -> Iterator[tuple[ir.Value, list[tuple[ir.Value, ir.Value]]]]:
    """Yields once, within a loop: a block of the strip, and where its modes lie, with masks.

    A column's modes are neighbours, so lanes/2 of each make a square to transpose. In a folded
    ring the lanes themselves are neighbours, and a block is one line.
    """
    lanes, half, axis, builder = code.shape.lanes, code.shape.lanes // 2, code.axis, code.builder
    if code.shape.is_folded:
        with code.loop(axis.low, axis.high + 1) as z:
            kept, first = _kept_lanes(code, columns, z), code.linear(z, code.shape.x.size)
            masks = (
                code.shuffled(kept, kept, [n + j // 2 for j in range(lanes)]) for n in (0, half)
            )
            places = (_reals(code, modes, columns, lane, first) for lane in (0, half))
            yield code.at(strip, z), list(zip(places, masks, strict=True))
        return
    with code.loop(0, -(-axis.width // half)) as block:
        z = code.linear(block, half, axis.low)
        steps = ir.VectorType(INT32, lanes)([j // 2 for j in range(lanes)])
        zs = builder.add(code.in_every_lane(builder.trunc(z, INT32)), steps)
        sizes = builder.select(builder.icmp_signed("<", zs, zs.type(None)), builder.neg(zs), zs)
        highs = (code.read(columns, INT32, 2 * lanes + lane) for lane in range(lanes))
        masks = (builder.icmp_signed("<=", sizes, code.in_every_lane(high)) for high in highs)
        places = (_reals(code, modes, columns, lane, z) for lane in range(lanes))
        yield code.at(strip, z), list(zip(places, masks, strict=True))


def _masked(code: Emitter, verb: str) -> str:
    return f"llvm.masked.{verb}.v{code.shape.lanes}{code.element.intrinsic_name}.p0"


def fill_strip(
    code: Emitter, modes: ir.Value, strip: ir.Value, columns: ir.Value, _: ir.Value
) -> None:
    kind = code.vector_type
    for block, pieces in _blocks(code, modes, strip, columns):
        name = _masked(code, "load")
        loaded = [code.intrinsic(name, kind, at, INT32(4), mask, kind(None)) for at, mask in pieces]
        if code.shape.is_folded:
            rows = [Real(code.builder, part) for part in code.unzipped(loaded[0], loaded[1])]
        else:
            rows = transpose([Real(code.builder, vector) for vector in loaded])
        for place, row in enumerate(rows):
            code.store_real(row, block, *divmod(place, 2))


def empty_strip(
    code: Emitter, modes: ir.Value, strip: ir.Value, columns: ir.Value, scalars: ir.Value
) -> None:
    """Store the kept modes, normalised, and for the cubic stage times its factor in `scalars`."""
    scale = Real(code.builder, code.vector_type(1 / code.shape.points))
    if code.shape.stage == "cubic":
        scale *= code.load_real(code.builder.inttoptr(scalars, code.pointer_type), 0)
    for block, pieces in _blocks(code, modes, strip, columns):
        rows = [scale * code.load_real(block, *divmod(place, 2)) for place in range(len(pieces))]
        if code.shape.is_folded:
            vectors = code.zipped(rows[0].vector, rows[1].vector)
        else:
            vectors = [row.vector for row in transpose(rows)]
        for vector, (at, mask) in zip(vectors, pieces, strict=True):
            code.intrinsic(_masked(code, "store"), ir.VoidType(), vector, at, INT32(4), mask)


def trim_strip(code: Emitter, strip: ir.Value, columns: ir.Value, *_: ir.Value) -> None:
    """Drop |k| ≥ kmax, and normalise the transform."""
    builder = code.builder
    with code.loop(code.axis.low, code.axis.high + 1) as z:
        kept, line = _kept_lanes(code, columns, z), code.at(strip, z)
        for part in (0, 1):
            vector = builder.select(
                kept, code.load_real(line, 0, part).vector, code.vector_type(None)
            )
            code.store_real(Real(builder, vector, 1 / code.shape.points), line, 0, part)
