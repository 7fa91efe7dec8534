"""The numba settings that every compiled loop shares."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered into vector lanes, an order that is fixed for one kind of CPU.
# NaN and infinity keep their meaning, so that a blow-up is seen.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "nogil": True}


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the code on disk if some folder can be written.

    numba checks only the caller's own file for changes, so keep callees in that file.
    Make a new callee `inline`: a `jit` one may order its sums differently once it is cached.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper of `jit` functions."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def on_its_own(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that is vectorised first and inlined after, so its sums keep their order."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def strict(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a helper that must round exactly as Python does."""
    return numba.njit(fastmath=False)(function)


def by_address(function: Callable[..., None]) -> Any:
    """Compile a function of four integers now, for `kernels.calls.call` or its own `.ctypes`."""
    signature = numba.void(*[numba.int64] * 4)
    options = {name: value for name, value in _OPTIONS.items() if name != "nogil"}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.cfunc(signature, **options)(function)
