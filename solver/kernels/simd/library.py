"""Which functions each kernel calls, and their LLVM module."""

from collections.abc import Callable

from llvmlite import ir

from tgpe.solver.kernels.simd import passes
from tgpe.solver.kernels.simd.cosine_codelets import COSINE_CODELETS
from tgpe.solver.kernels.simd.emitter import Emitter, Shape


def entry_points(shape: Shape) -> dict[str, Callable[..., None]]:
    if shape.family == "cosine":
        return COSINE_CODELETS
    writers = [*(write for write, _ in passes.in_order(shape)), passes.evaluate]
    return {write.__name__: write for write in writers}


def build_module(shape: Shape) -> ir.Module:
    module = ir.Module("tgpe")
    for name, write in entry_points(shape).items():
        Emitter.defined(module, name, write, shape, shape.z)
    return module
