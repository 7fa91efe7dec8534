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
