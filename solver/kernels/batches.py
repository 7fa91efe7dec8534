"""Eight complex numbers in vector registers, as a value in a compiled loop.

A batch takes +, − and × with another, and × with a number. Between two batches the result has the
higher precision, and a number takes the batch's. Nothing is reordered, so any copy of a loop gives
the same bits. Such a loop also compiles far sooner than one that LLVM must vectorise.

Arrays must be contiguous and `padded`, and a place in them counts elements from their start.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from tgpe.solver.basis.transforms import aligned_zeros

BATCH = 8
_PARTS = range(2 * BATCH)  # real and imaginary, side by side as in NumPy
_INT32 = ir.IntType(32)
_FUSED = ("contract",)  # a product with this flag is not rounded before it is added


def padded(values: NDArray, dtype: DTypeLike | None = None) -> NDArray:
    """A copy whose rows begin on cache lines, and are filled up with zeros to whole batches."""
    *rows, size = values.shape
    copy = aligned_zeros((*rows, size + -size % BATCH), np.dtype(dtype or values.dtype))
    copy[..., :size] = values
    return copy


def gather_indices(indices: NDArray) -> NDArray:
    """Doubled, as an address can be scaled by the size of a real number but not a complex one."""
    return padded(2 * indices, np.uint32)


class _Batch(types.Type):
    def __init__(self, element: Any) -> None:
        """Of an array's real or complex elements."""
        self.real = getattr(element, "underlying_float", element)
        self.part = ir.DoubleType() if self.real == types.float64 else ir.FloatType()
        self.vector = ir.VectorType(self.part, 2 * BATCH)
        super().__init__(f"batch of {self.real}")


@register_model(_Batch)
class _BatchModel(models.PrimitiveModel):
    def __init__(self, manager: Any, batch: _Batch) -> None:
        super().__init__(manager, batch, batch.vector)


def _shuffled(builder: Any, first: ir.Value, second: ir.Value, picks: list[int]) -> ir.Value:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(picks))(picks))


def _converted(builder: Any, vector: ir.Value, batch: _Batch) -> ir.Value:
    convert = builder.fpext if batch.real == types.float64 else builder.fptrunc
    return vector if vector.type == batch.vector else convert(vector, batch.vector)


def _repeated(builder: Any, parts: list[ir.Value]) -> ir.Value:
    vector = ir.VectorType(parts[0].type, len(parts))(None)
    for place, part in enumerate(parts):
        vector = builder.insert_element(vector, part, _INT32(place))
    return _shuffled(builder, vector, vector, [n % len(parts) for n in _PARTS])


def _address(target: Any, builder: Any, kind: Any, array: ir.Value, place: ir.Value) -> ir.Value:
    return builder.gep(target.make_array(kind)(target, builder, array).data, [place])


def _read(builder: Any, address: ir.Value, part: ir.Type, count: int) -> ir.Value:
    pointer = builder.bitcast(address, ir.VectorType(part, count).as_pointer())
    return builder.load(pointer, align=4)


def _arithmetic(name: str, target: Any, builder: Any, signature: Any, operands: Any) -> ir.Value:
    batch, kind = signature.return_type, signature.args[0]
    first, second = operands[0], _converted(builder, operands[1], batch)
    if isinstance(kind, _Batch):
        first = _converted(builder, first, batch)
    elif isinstance(kind, types.Complex):
        parts = (builder.extract_value(first, n) for n in (0, 1))
        cast = partial(target.cast, builder, fromty=kind.underlying_float, toty=batch.real)
        first = _repeated(builder, list(map(cast, parts)))
    else:
        number = target.cast(builder, first, kind, batch.real)
        return builder.fmul(_repeated(builder, [number]), second, flags=_FUSED)
    if name != "fmul":
        return getattr(builder, name)(first, second, flags=_FUSED)
    reals, imags = (_shuffled(builder, first, first, [n & ~1 | i for n in _PARTS]) for i in (0, 1))
    along = builder.fmul(reals, second, flags=_FUSED)
    across = builder.fmul(imags, _shuffled(builder, second, second, [n ^ 1 for n in _PARTS]))
    less, more = (add(along, across, flags=_FUSED) for add in (builder.fsub, builder.fadd))
    return _shuffled(builder, less, more, [n + n % 2 * len(_PARTS) for n in _PARTS])


def _result_type(first: Any, second: Any) -> _Batch | None:
    if not isinstance(second, _Batch):
        return None
    return first if isinstance(first, _Batch) and first.real == types.float64 else second


for _name, _operator in {"fadd": operator.add, "fsub": operator.sub, "fmul": operator.mul}.items():
    type_callable(_operator)(lambda _context: _result_type)
    lower_builtin(_operator, _Batch, _Batch)(partial(_arithmetic, _name))
lower_builtin(operator.mul, types.Number, _Batch)(partial(_arithmetic, "fmul"))


@intrinsic
def load(_context: Any, array: Any, place: Any) -> Any:
    """From that place on. The array may be real."""
    batch, _ = _Batch(array.dtype), _arithmetic  # so that the disk cache sees changes of that too

    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> ir.Value:
        address = _address(target, builder, array, *arguments)
        if isinstance(array.dtype, types.Complex):
            return _read(builder, address, batch.part, 2 * BATCH)
        reals = _read(builder, address, batch.part, BATCH)
        return _shuffled(builder, reals, reals.type(None), [n // 2 + n % 2 * BATCH for n in _PARTS])

    return batch(array, types.int64), emit


@intrinsic
def store(_context: Any, array: Any, place: Any, batch: Any) -> Any:
    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        vector = _converted(builder, arguments[2], _Batch(array.dtype))
        address = _address(target, builder, array, *arguments[:2])
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=4)

    return types.void(array, types.int64, batch), emit


@intrinsic
def gather(_context: Any, table: Any, start: Any, indices: Any, place: Any) -> Any:
    """table[start + index], for the indices from that place on, which are `gather_indices`."""
    batch = _Batch(table.dtype)

    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> ir.Value:
        row = _address(target, builder, table, *arguments[:2])
        row = builder.bitcast(row, batch.part.as_pointer())
        first = _address(target, builder, indices, *arguments[2:])
        places = (builder.load(builder.gep(first, [_INT32(n)])) for n in range(BATCH))
        addresses = (builder.gep(row, [builder.zext(x, ir.IntType(64))]) for x in places)
        pieces = [_read(builder, address, batch.part, 2) for address in addresses]
        while len(pieces) > 1:
            both, pairs = list(range(2 * pieces[0].type.count)), range(0, len(pieces), 2)
            pieces = [_shuffled(builder, pieces[n], pieces[n + 1], both) for n in pairs]
        return pieces[0]

    return batch(table, types.int64, indices, types.int64), emit


@intrinsic
def conjugate(_context: Any, batch: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> ir.Value:
        return builder.fmul(arguments[0], batch.vector([1.0, -1.0] * BATCH))

    return batch(batch), emit


@intrinsic
def over_i(_context: Any, batch: Any) -> Any:
    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> ir.Value:
        swapped = _shuffled(builder, arguments[0], arguments[0], [n ^ 1 for n in _PARTS])
        return builder.fmul(swapped, batch.vector([1.0, -1.0] * BATCH))

    return batch(batch), emit


@intrinsic
def widened(_context: Any, batch: Any) -> Any:
    """In float64."""
    wide = _Batch(types.float64)
    return wide(batch), lambda _target, builder, _, given: _converted(builder, given[0], wide)


@intrinsic
def zeros(_context: Any) -> Any:
    """In float64."""
    wide = _Batch(types.float64)
    return wide(), lambda *_: wide.vector(None)


@intrinsic
def total(_context: Any, batch: Any) -> Any:
    """The sum of its numbers."""

    def emit(target: Any, builder: Any, _signature: Any, arguments: Any) -> ir.Value:
        vector = _converted(builder, arguments[0], _Batch(types.float64))
        for distance in (BATCH, BATCH // 2, BATCH // 4):
            partners = _shuffled(builder, vector, vector, [n ^ distance for n in _PARTS])
            vector = builder.fadd(vector, partners)
        number = target.get_value_type(types.complex128)(None)
        for n in (0, 1):
            number = builder.insert_value(number, builder.extract_element(vector, _INT32(n)), n)
        return number

    return types.complex128(batch), emit
