"""Get the codelets' machine code, from the disk cache or the compiler, into this process."""

import re
import subprocess
import sys
import threading
from functools import cache
from pathlib import Path

import llvmlite
from llvmlite import binding as llvm

from tgpe.solver.kernels.disk_cache import CacheEntry
from tgpe.solver.kernels.simd.cpu import host_cpu, target_machine
from tgpe.solver.kernels.simd.emitter import Shape
from tgpe.solver.kernels.simd.library import build_module, entry_points

_LOADING = threading.Lock()
_COMPILER = Path(__file__).with_name("compiler.py")
_IMPORT = re.compile(r"^from (tgpe[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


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


def _sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """Of a module and of all ours that it imports, but for the packages' own files."""
    path = getattr(sys.modules.get(module), "__file__", None)
    if path and module not in found and not path.endswith("__init__.py"):
        found[module] = Path(path).read_text(encoding="utf-8")
        for origin, names in _IMPORT.findall(found[module]):
            for name in (origin, *(f"{origin}.{x}" for x in re.findall(r"\w+", names))):
                _sources(name, found)
    return found


# Read now: the files may change while this process goes on with the code that it has imported.
_SOURCES = _sources(__name__, {"compiler": _COMPILER.read_text(encoding="utf-8")})


def _object_code(shape: Shape) -> bytes:
    key = shape, host_cpu(), llvm.get_process_triple(), llvmlite.__version__, _SOURCES
    entry = CacheEntry("kernel", repr(key))
    with entry.claimed():
        if (code := entry.read()) is None:
            entry.write(code := _compile(shape))
    return code


def _compile(shape: Shape) -> bytes:
    command, source = [sys.executable, "-P", str(_COMPILER)], str(build_module(shape)).encode()
    try:
        result = subprocess.run(command, input=source, capture_output=True, check=False)
    except OSError as error:
        raise CompileError(f"The vector kernel's compiler did not start: {error}.") from error
    if result.returncode:
        reason = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise CompileError(f"The vector kernel did not compile: {reason or result.returncode}.")
    return result.stdout
