"""Compiling loops with numba: the settings that they share, and their place in the disk cache.

numba's own cache numbers its files in an index that processes overwrite, and it overlooks changes
in other files. So its dispatchers are given ours, through the methods that they call on any cache.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cached_property
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import caching, ccallback, codegen, compiler, registry, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock

from tgpe.solver.kernels.dependencies import described
from tgpe.solver.kernels.disk_cache import CacheEntry

Function = Callable[..., Any]

# Sums may be reordered into vector lanes, an order that is fixed for one kind of CPU.
# NaN and infinity keep their meaning, so that a blow-up is seen.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}
_NUMBA_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML")
_REVISION = 1  # raise it if this file changes the machine code in any way but by the options


def jit(function: Function) -> Any:
    """Compile on first use, and keep the code on disk. Its callees may be in any file."""
    return _Dispatcher(function, _OPTIONS)


def exact(function: Function) -> Any:
    """Like `jit`, but it rounds as it is written, wherever it is called from."""
    return _Dispatcher(function, _OPTIONS | {"fastmath": False})


def inline(function: Function) -> Any:
    """Mark a helper that is pasted into its callers. It is slow to compile unless it is short."""
    return _Dispatcher(function, _OPTIONS | {"inline": "always"})


def on_its_own(function: Function) -> Any:
    """Mark a helper that is vectorised first and inlined after, so its sums keep their order."""
    return _Dispatcher(function, _OPTIONS | {"forceinline": True})


def by_address(function: Callable[..., None]) -> Any:
    """Compile a function of four integers now, for `kernels.calls.call` or its own `.ctypes`."""
    return _Callback(function, {name: x for name, x in _OPTIONS.items() if name != "nogil"})


class _Library(codegen.JITCodeLibrary):
    """It calls its own copies of its callees, as it must when it is loaded from disk.

    Else the process that compiles would call the originals. They were optimised once less, so
    they may add in another order.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.name.startswith("_ZN") and function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Function) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Cache(caching.NullCache):
    def __init__(self, function: Function, options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    @cached_property
    def _key(self) -> str:
        """Not before the first call: the callees may be defined further down."""
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name) for name in _NUMBA_SETTINGS]
        cpu = registry.cpu_target.target_context.codegen().magic_tuple()
        with global_compiler_lock:
            return described(_REVISION, versions, settings, cpu, self._function, self._options)

    def entry(self, signature: Any) -> CacheEntry:
        arguments = sigutils.normalize_signature(signature)[0]
        return CacheEntry(self._function.__name__.strip("_<>"), self._key + described(arguments))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        stored = self.entry(signature).read()
        return stored and _Results().rebuild(context, pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # addresses, which hold only in this process
            self.entry(signature).write(serialize.dumps(_Results().reduce(result)))


class _Results(caching.CompileResultCacheImpl):
    """numba's way to pickle compiled code, without its search for a folder."""

    def __init__(self) -> None:
        pass


class _Dispatcher(registry.CPUDispatcher):
    """Compiled callers see a twin, which lacks the costly wrapper for calls from Python.

    It is not cached, so a caller's code does not depend on what was on disk when it compiled.
    """

    def __init__(self, function: Function, options: dict[str, Any]) -> None:
        if function.__closure__:  # or siblings from other processes may have the same symbol
            cells = described([cell.cell_contents for cell in function.__closure__])
            function.__qualname__ += f"_{hashlib.sha256(cells.encode()).hexdigest()[:16]}"
        options = options | {"nopython": True, "no_cfunc_wrapper": True}
        super().__init__(function, {}, options, _Compiler)
        self._cache = _Cache(function, options)

    @cached_property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        self._twin = registry.CPUDispatcher(self.py_func, {}, options, _Compiler)
        return numba.typeof(self._twin)

    def compile(self, signature: Any) -> Any:
        with self._cache.entry(signature).claimed():
            return super().compile(signature)

    def __reduce__(self) -> str:
        """By name, like a plain function."""
        return self.__qualname__


class _Callback(ccallback.CFunc):
    def __init__(self, function: Function, options: dict[str, Any]) -> None:
        arguments = (numba.int64,) * 4
        super().__init__(function, (arguments, numba.void), {}, options, _Compiler)
        self._cache = _Cache(function, options)
        with self._cache.entry(arguments).claimed():
            self.compile()
