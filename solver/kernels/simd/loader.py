"""Get the codelets' machine code, from the disk cache or the compiler, into this process."""

import contextlib
import hashlib
import os
import pickle
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs
from llvmlite import binding as llvm

from tgpe.common.files import replacing
from tgpe.solver.kernels.simd.cpu import host_cpu, target_machine
from tgpe.solver.kernels.simd.emitter import Shape
from tgpe.solver.kernels.simd.library import entry_points

_LOADING = threading.Lock()


class CompileError(RuntimeError):
    """The vector kernel cannot be built on this machine."""


def load_codelets(shape: Shape) -> dict[str, int]:
    """The address of each entry point, valid until the process ends."""
    with _LOADING:
        engine = _engine(shape)
        return {name: engine.get_function_address(name) for name in entry_points(shape)}


@cache
def _engine(shape: Shape) -> llvm.ExecutionEngine:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(shape)))
    engine.finalize_object()
    return engine


def _cache_file(shape: Shape) -> Path:
    """Named after all that the code depends on: unlike nodes may share a home folder."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    key = repr((shape, host_cpu(), llvm.get_process_triple(), llvmlite.__version__, sources))
    folder = os.environ.get("TGPE_CACHE_DIR") or platformdirs.user_cache_dir("tgpe")
    return Path(folder, f"kernel-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin")


def _object_code(shape: Shape) -> bytes:
    path = _cache_file(shape)
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        checksum, code = stored[:32], stored[32:]
        if checksum == hashlib.sha256(code).digest():  # damaged code would crash the process
            return code
    code = _compile(shape)
    # With a read-only home, each process compiles.
    with contextlib.suppress(OSError), replacing(path) as draft:
        draft.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def _compile(shape: Shape) -> bytes:
    command = [sys.executable, "-P", "-m", "tgpe.solver.kernels.simd.compiler"]
    try:
        result = subprocess.run(
            command, input=pickle.dumps(shape), capture_output=True, check=False
        )
    except OSError as error:
        raise CompileError(f"The vector kernel's compiler did not start: {error}.") from error
    if result.returncode:
        reason = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise CompileError(f"The vector kernel did not compile: {reason or result.returncode}.")
    return result.stdout
