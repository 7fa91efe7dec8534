"""Machine code that fills arrays with the values of formulas at a given time.

Arrays have the axes [slab, y, x, lane] of a kernel, and length 1 along those that they do not vary
on. What does not depend on t is worked out once, by NumPy. What varies along fewer axes than its
surroundings gets a small array and a loop of its own. Only the rest is computed at every point.
"""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.basis.transforms import aligned_zeros
from tgpe.solver.formulas.shortcuts import with_shortcuts
from tgpe.solver.kernels.calls import fill
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.simd.emitter import INT64, Emitter
from tgpe.solver.kernels.simd.functions import Functions
from tgpe.solver.kernels.simd.in_process import compiled

_HIGHEST_WHOLE_POWER = 256


class Program:
    """`values` has an array for each name but t. `entry` is for `calls.fill`, and is zero if no
    output depends on t. Outputs that do not are filled at once."""

    def __init__(
        self, outputs: Sequence[tuple[Tree, NDArray]], values: Mapping[str, NDArray]
    ) -> None:
        self._values, self._lanes = values, outputs[0][1].shape[-1]
        self._arrays: list[NDArray] = []
        self._loops: list[tuple[Tree, int]] = []  # in their trees, an integer is an array's place
        for tree, out in outputs:
            if "t" in names_in(tree):
                self._add_loop(with_shortcuts(tree, values), out)
            else:
                out[...] = self._constant(tree)
        # The addresses, and then the bits of the time that was filled in last: a NaN's at first.
        self._table = np.array([*(array.ctypes.data for array in self._arrays), -1], np.int64)
        self.entry = 0, 0
        if self._loops:
            self._code = compiled(self._write, self._lanes, "float64")
            self.entry = self._code.address, self._table.ctypes.data

    def __call__(self, time: float) -> None:
        if self._loops:
            _fill(self.entry, float(time))

    def _constant(self, tree: Tree) -> NDArray:
        with np.errstate(all="ignore"):
            return value_of(tree, self._values)

    def _shape(self, tree: Tree) -> tuple[int, ...]:
        shapes = (self._values[name].shape for name in names_in(tree) - {"t"})
        return np.broadcast_shapes((1, 1, 1, self._lanes), *shapes)

    def _keep(self, array: NDArray) -> int:
        self._arrays.append(array)
        return len(self._arrays) - 1

    def _add_loop(self, tree: Tree, out: NDArray) -> int:
        self._loops.append((self._split(tree, out.shape), place := self._keep(out)))
        return place

    def _split(self, tree: Tree, shape: tuple[int, ...]) -> Tree:
        if tree == "t":
            return tree
        moves = "t" in names_in(tree)
        if not moves or self._shape(tree) != shape:
            own = aligned_zeros(self._shape(tree), np.dtype(float))
            if moves:
                return self._add_loop(tree, own)
            own[...] = self._constant(tree)
            return self._keep(own)
        name, *parts = tree
        last = parts[-1]
        if name == "power" and isinstance(last, float) and abs(last) <= _HIGHEST_WHOLE_POWER:
            if last == 0.5:
                return "sqrt", self._split(parts[0], shape)
            if last.is_integer():
                return name, self._split(parts[0], shape), last
        return name, *(self._split(part, shape) for part in parts)

    def _write(self, code: Emitter, table: ir.Value, _: Any, __: Any, time: ir.Value) -> None:
        emit, functions = code.builder, Functions(code)
        last_time = code.item(table, INT64, len(self._arrays))
        with emit.if_then(emit.icmp_signed("==", emit.load(last_time), time)):
            emit.ret_void()
        emit.store(time, last_time)
        starts: dict[int, ir.Value] = {}
        time = code.in_every_lane(emit.bitcast(time, code.element))
        indices: list[ir.Value] = []

        def pointer(place: int, kind: ir.Type) -> ir.Value:
            array, address = self._arrays[place], starts[place]
            for index, size, stride in zip(indices, array.shape, array.strides, strict=False):
                address = code.linear(index, stride if size > 1 else 0, address)
            return emit.inttoptr(address, kind.as_pointer())

        def computed(tree: Tree) -> ir.Value:
            if not isinstance(tree, tuple):
                return time if tree == "t" else emit.load(pointer(tree, code.vector_type), align=8)
            if isinstance(tree[-1], float):
                return functions.whole_power(computed(tree[1]), int(tree[2]))
            return functions.apply(tree[0], *map(computed, tree[1:]))

        for tree, place in self._loops:
            with contextlib.ExitStack() as loops:
                out = self._arrays[place]
                starts.update({n: code.read(table, INT64, n) for n in (place, *_places_in(tree))})
                indices[:] = [
                    loops.enter_context(code.loop(0, size)) if size > 1 else INT64(0)
                    for size in out.shape[:3]
                ]
                value = computed(tree)
                if out.itemsize == 4:
                    value = emit.fptrunc(value, ir.VectorType(ir.FloatType(), self._lanes))
                emit.store(value, pointer(place, value.type), align=4)


def _places_in(tree: Tree) -> list[int]:
    if isinstance(tree, tuple):
        return [place for part in tree[1:] for place in _places_in(part)]
    return [tree] if isinstance(tree, int) else []


@jit
def _fill(entry: tuple[int, int], time: float) -> None:
    fill(entry, time)
