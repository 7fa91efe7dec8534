"""The pass along x: to the grid, through the equation's pointwise stage, and back."""

from llvmlite import ir

from tgpe.solver.kernels.simd.codelets import forward, inverse
from tgpe.solver.kernels.simd.emitter import INT64, Emitter

TABLES_AHEAD = 64  # by so many vectors, tables are fetched before their use


def x_stage(
    code: Emitter, row: ir.Value, tables: ir.Value, scratch: ir.Value, stage: ir.Value
) -> None:
    """Replace the x-spectrum of ψ by that of the stage's result.

    At the address `stage` lie two more: that of the scalars, and that of a general stage's loop.
    The cubic stage leaves its scalar to `strips.empty_strip`, as there are fewer modes than points.
    """
    form, builder = code.shape.stage, code.builder
    addresses = builder.inttoptr(stage, code.pointer_type)
    scalars = builder.inttoptr(code.read(addresses, INT64, 0), code.pointer_type)
    coupling = code.load_real(scalars, 0)
    for place, (x, psi) in enumerate(inverse(code, lambda k: code.load(row, k))):
        if form == "cubic":
            psi *= psi.squared_modulus()
        elif form == "potential":
            if place % 2:
                code.prefetch(tables, (TABLES_AHEAD + place) // 2)
            psi *= psi.squared_modulus().times_plus(coupling, code.load_real(tables, *divmod(x, 2)))
        code.store(psi, scratch, x)
    if form == "general":
        loop = builder.inttoptr(code.read(addresses, INT64, 1), code.function.type)
        builder.call(loop, [scratch, tables, scalars, INT64(code.size)])
    for k, amplitude in forward(code, lambda x: code.load(scratch, x)):
        code.store(amplitude, row, k)
