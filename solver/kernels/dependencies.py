"""A text that changes with anything that numba would compile into a function.

It is made from the bytecode and the values in memory. So it is the same in any copy of the
package, and it stays true if the files change under a running process. It follows names, so a
function that uses an overloaded operator must also name the code behind it.
"""

import dis
import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.registry import cpu_target

_LIBRARIES = ("numba", "numpy", "llvmlite")  # their versions stand for their code


def described(*values: Any) -> str:
    """Of functions, with all that they refer to, and of constants and numba's types."""
    cpu_target.typing_context.refresh()  # it learns of the latest overloads
    return "\n".join(_parts(values, set()))


def _parts(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    inner: Any = ()
    match value:
        case FunctionType() if value not in seen and not _is_of_library(value):
            seen.add(value)
            yield f"{value.__module__}.{value.__qualname__}"
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = list(_globals_used(value.__code__, value.__globals__))
            inner = value.__code__, value.__defaults__, cells, used, _overloads(value)
        case CodeType():
            yield repr((value.co_code, value.co_names, value.co_varnames, value.co_argcount))
            inner = value.co_consts
        case tuple() | list() | dict():
            yield f"{len(value)} {getattr(value, '_fields', '')}"
            inner = value.items() if isinstance(value, dict) else value
        case set() | frozenset():
            yield repr(sorted(map(repr, value)))
        case np.ndarray():
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        case types.BaseTuple():  # its name lacks the names of the fields
            yield str(value)
            inner = getattr(value, "instance_class", None), *value.types
        case type() | FunctionType():
            yield f"{value.__module__}.{value.__qualname__} {getattr(value, '_fields', '')}"
            inner = getattr(value, "_field_defaults", {}).items()
        case ModuleType():
            yield value.__name__
        case _ if hasattr(value, "__wrapped__"):  # a compiled function, or an intrinsic
            inner = value.__wrapped__, getattr(value, "targetoptions", None)
        case _:
            yield repr(value)
    for part in inner:
        yield from _parts(part, seen)


def _is_of_library(function: FunctionType) -> bool:
    return function.__module__.partition(".")[0] in _LIBRARIES


def _globals_used(code: CodeType, names: dict[str, Any]) -> Iterator[Any]:
    """Their values, and those of attributes such as `module.CONSTANT`."""
    last = None
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield (last := names.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(last, ModuleType | type):
            yield (last := getattr(last, step.argval, None))
        elif step.opname != "EXTENDED_ARG":
            last = None
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_used(constant, names)


def _overloads(function: FunctionType) -> list[Any]:
    """What `numba.extending.overload` compiles in its place. numba has no public way to ask."""
    try:
        templates = cpu_target.typing_context.resolve_value_type(function).templates
    except ValueError:
        return []
    return [template._overload_func for template in templates]  # noqa: SLF001
