"""Calling machine code by its address from a compiled loop.

Unlike a ctypes function, that can be cached on disk.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from tgpe.solver.kernels.jit import inline


@intrinsic
def call(_context: Any, address: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Of a function of four pointers or integers, which returns nothing."""

    def emit(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(arguments[0], signature.as_pointer()), arguments[1:])

    return types.void(*[types.int64] * 5), emit


@intrinsic
def pointer(_context: Any, address: Any, element: Any) -> Any:
    """To elements of that numba type, for `carray`."""

    def emit(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], target.get_value_type(signature.return_type))

    return types.CPointer(element.instance_type)(types.int64, element), emit


@inline
def address(array: NDArray, first: int, second: int) -> int:
    """The address of array[first, second]."""
    return types.int64(array.ctypes.data) + first * array.strides[0] + second * array.strides[1]


@inline
def evaluate(
    entry: tuple[int, int, int, int], amplitudes: NDArray, out: NDArray, time: float
) -> None:
    """The force at that time, by the `entry` of an `Evaluator`."""
    if entry[2]:
        call(entry[2], entry[3], 0, 0, np.float64(time).view(np.int64))
    call(entry[0], types.int64(amplitudes.ctypes.data), types.int64(out.ctypes.data), entry[1], 0)


@inline
def fill(entry: tuple[int, int], time: float) -> None:
    """Run a compiled formula for that time, by the `entry` of its `Program`."""
    if entry[0]:
        call(entry[0], entry[1], 0, 0, np.float64(time).view(np.int64))
