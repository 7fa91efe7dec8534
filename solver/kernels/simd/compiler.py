"""Compile the LLVM module on standard input to an object file on standard output.

This is a program of its own because LLVM's options are process-wide and would reach numba.
It imports nothing from the package, which would take longer than most kernels take to compile.
"""

import runpy
import sys
from pathlib import Path

from llvmlite import binding as llvm


def main() -> None:
    machine = runpy.run_path(str(Path(__file__).with_name("cpu.py")))["target_machine"]()
    # Keep the depth-first order of the butterflies: the scheduler would double the spills.
    llvm.set_option("tgpe", "-enable-misched=false")
    module = llvm.parse_assembly(sys.stdin.buffer.read().decode())
    module.triple = llvm.get_process_triple()
    module.verify()
    sys.stdout.buffer.write(machine.emit_object(module))


if __name__ == "__main__":
    main()
