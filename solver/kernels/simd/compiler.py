"""Compile the codelets of the shape on standard input to an object file on standard output.

This is a program of its own because LLVM's options are process-wide and would reach numba.
"""

import pickle
import sys

from llvmlite import binding as llvm

from tgpe.solver.kernels.simd.cpu import target_machine
from tgpe.solver.kernels.simd.library import build_module


def main() -> None:
    # Keep the depth-first order of the butterflies: the scheduler would double the spills.
    llvm.set_option("tgpe", "-enable-misched=false")
    module = llvm.parse_assembly(str(build_module(pickle.load(sys.stdin.buffer))))
    module.triple = llvm.get_process_triple()
    module.verify()
    sys.stdout.buffer.write(target_machine().emit_object(module))


if __name__ == "__main__":
    main()
