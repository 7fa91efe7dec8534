"""Which codelets each kernel needs, and their LLVM module."""

from collections.abc import Callable

from llvmlite import ir

from tgpe.solver.kernels.simd.codelets import FOURIER_CODELETS, Codelet, Shape
from tgpe.solver.kernels.simd.cosine_codelets import COSINE_CODELETS

CODELETS: dict[str, dict[str, Callable[..., None]]] = {
    **{name: {w.__name__: w for w in writers} for name, writers in FOURIER_CODELETS.items()},
    "cosine": COSINE_CODELETS,
}


def build_module(shape: Shape) -> ir.Module:
    module = ir.Module("tgpe")
    for name, write in CODELETS[shape.family].items():
        code = Codelet(module, name, shape)
        write(code, *code.function.args)
        code.builder.ret_void()
    return module
