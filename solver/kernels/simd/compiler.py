"""Compile the codelets of one shape to an object file on standard output.

This is a program of its own because LLVM's options are process-wide and would reach numba.
"""

import json
import sys
from typing import Any

from llvmlite import binding as llvm

from tgpe.solver.kernels.simd.emitter import Axis, Shape
from tgpe.solver.kernels.simd.library import build_module
from tgpe.solver.kernels.simd.loader import target_machine


def main() -> None:
    # Keep the depth-first order of the butterflies: the scheduler would double the spills.
    llvm.set_option("tgpe", "-enable-misched=false")
    fields: list[Any] = [Axis(*x) if isinstance(x, list) else x for x in json.loads(sys.argv[1])]
    module = llvm.parse_assembly(str(build_module(Shape(*fields))))
    module.triple = llvm.get_process_triple()
    module.verify()
    sys.stdout.buffer.write(target_machine().emit_object(module))


if __name__ == "__main__":
    main()
