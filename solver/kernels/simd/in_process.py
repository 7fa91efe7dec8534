"""Compiling one small function in this process, which takes milliseconds."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from llvmlite import binding as llvm
from llvmlite import ir

from tgpe.solver.kernels.simd.cpu import target_machine
from tgpe.solver.kernels.simd.emitter import Axis, Emitter, Shape

_COMPILING = threading.Lock()


class Compiled(NamedTuple):
    """The `address` is valid for as long as the `engine` lives."""

    address: int
    engine: llvm.ExecutionEngine


def compiled(write: Callable[..., None], lanes: int, precision: str) -> Compiled:
    """The function that `write` makes from an `Emitter` of such vectors, and four arguments."""
    module, axis = ir.Module("formulas"), Axis(1, 0, 0)
    shape = Shape(axis, None, axis, lanes, 0, precision, "formula")
    Emitter.defined(module, "main", write, shape, axis)
    with _COMPILING:
        return _from_source(str(module))


@lru_cache(maxsize=32)  # constants lie in arrays, so a sweep shares its code
def _from_source(source: str) -> Compiled:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), target_machine())
    engine.finalize_object()
    return Compiled(engine.get_function_address("main"), engine)
