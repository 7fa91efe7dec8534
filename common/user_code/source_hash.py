"""A hash of all the code of a user's experiment or function, so that any edit is noticed.

It reads `TEXT` or `TEXT-py311-REST`. TEXT is of the experiment's own file or class. REST is of
what that uses: helpers, globals and the user's other modules. It rests on bytecode, and so is
compared only within one version of Python.
"""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def is_same_code(stored: str | None, present: str | None) -> bool:
    """As far as can be told."""
    if not (stored and present):
        return True
    old, new = stored.split("-"), present.split("-")
    return old == new if old[1:2] == new[1:2] else old[0] == new[0] or not old[0]


def is_library_file(path: str) -> bool:
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts)
    return is_installed or path.startswith((_STANDARD_LIBRARY, "<frozen"))


def hash_of_file(text: str) -> str:
    walk = _Walk("")
    walk.imports_of(text, "")
    return walk.joined(text_digest(text))


def hash_of_class(kind: Any) -> str:
    walk = _Walk(kind.__module__.partition(".")[0])
    with contextlib.suppress(Exception):  # a global may be anything; what was reached still counts
        walk.value(kind)
    for code in (kind, kind.simulate):  # a notebook keeps the source of functions alone
        with contextlib.suppress(OSError, TypeError, SyntaxError):
            return walk.joined(text_digest(inspect.getsource(code)))
    return walk.joined("")


class FunctionCode(NamedTuple):
    """`words` are the names and texts in it, and `modules` the user's own that it reaches."""

    code_id: str
    words: set[str]
    modules: set[str]


def code_of_function(function: Any) -> FunctionCode:
    """By what it uses, so that an edit of another function in its file does not count."""
    home = getattr(getattr(function, "func", function), "__module__", None) or ""
    walk = _Walk("", followed=home)
    with contextlib.suppress(Exception):
        walk.value(function)
    words = {found.strip("'") for found in walk.found}
    return FunctionCode(walk.joined("").strip("-"), words, walk.users_modules)


def users_files(code: Any, text: str | None) -> dict[str, bytes]:
    """The user's modules that some code imports, or else the `text` of its file, by their paths."""
    walk = _Walk("" if text else (getattr(code, "__module__", None) or "").partition(".")[0])
    with contextlib.suppress(Exception):
        walk.imports_of(text, "") if text else walk.value(code)
    return walk.files


class _Walk:
    """Follows names through the user's code, which may be installed if it is their `package`."""

    def __init__(self, package: str, followed: str = "") -> None:
        """The module `followed` counts only by the parts of it that are reached."""
        self._package, self._followed = package, followed
        self.files: dict[str, bytes] = {}
        self.found: list[str] = []
        self._seen: dict[int, object] = {}  # it holds them, so that no id is used again
        self._modules: set[str] = set()
        self.users_modules: set[str] = set()

    def joined(self, own: str) -> str:
        python = "py{}{}".format(*sys.version_info)
        return f"{own}-{python}-{text_digest(repr(self.found))}" if self.found else own

    def _is_users(self, module: str | None, path: str | None = None) -> bool:
        top = (module or "").partition(".")[0]
        if top == "tgpe" or top in sys.stdlib_module_names - {"__main__"}:
            return False
        path = path or getattr(sys.modules.get(module or ""), "__file__", None)
        return top == self._package or not (path and is_library_file(path))

    def module(self, name: str) -> None:
        """By its file, which is what a worker would import."""
        if name in self._modules or name == "__main__" or not self._is_users(name):
            return
        self._modules.add(name)
        if name == self._followed:
            self.users_modules.add(name)
            return
        with contextlib.suppress(ImportError, AttributeError, OSError, ValueError, SyntaxError):
            parent = name.rpartition(".")[0]
            if parent:  # finding a module imports its package, so that must be the user's
                self.module(parent)
                if parent not in self.users_modules:
                    return
            spec: Any = importlib.util.find_spec(name)
            if self._is_users(name, spec.origin or next(iter(spec.submodule_search_locations))):
                self.users_modules.add(name)
                source = Path(spec.origin or "").read_bytes()
                self.found.append(hashlib.sha256(source).hexdigest())
                is_package = spec.submodule_search_locations is not None
                self.files[name.replace(".", "/") + "/__init__" * is_package + ".py"] = source
                self.imports_of(source, spec.parent)

    def imports_of(self, source: str | bytes, package: str) -> None:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                for alias in node.names:
                    self.module(alias.name)
            elif isinstance(node, ast.ImportFrom):
                with contextlib.suppress(ImportError):
                    home = importlib.util.resolve_name(
                        "." * node.level + (node.module or ""), package
                    )
                    for alias in node.names:
                        self.module(f"{home}.{alias.name}")

    def value(self, value: Any) -> None:
        if isinstance(value, str | bytes | int | float | complex | None):
            self.found.append(repr(value))
        elif isinstance(value, set | frozenset):
            self.found.append(_plain(sorted(map(_plain, value))))
        elif isinstance(value, tuple) or id(value) not in self._seen:
            self._seen[id(value)] = value
            for part in self._parts(value):
                self.value(part)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, types.ModuleType):
            self.module(value.__name__)
            yield value.__name__
        elif isinstance(value, type | types.FunctionType):
            yield value.__qualname__
            if self._is_users(value.__module__):
                self.module(value.__module__ or "__main__")
                parts = _class_parts if isinstance(value, type) else self._function_parts
                yield from parts(value)
        elif isinstance(value, Mapping):
            yield from (len(value), *value.items())
        elif isinstance(value, list | tuple):
            yield from (len(value), *value)
        elif isinstance(value, functools.partial):
            yield value.func, value.args, value.keywords
        elif inner := [getattr(value, name) for name in _WRAPPED if hasattr(value, name)]:
            yield from inner
        elif self._is_users(type(value).__module__) and hasattr(value, "__dict__"):
            yield type(value), vars(value)
        elif hasattr(value, "__array__") and (array := np.asarray(value)).dtype != object:
            yield array.shape, hashlib.sha256(array.tobytes()).hexdigest()
        else:
            yield _plain(value)

    def _function_parts(self, function: Any) -> Iterator[Any]:
        yield function.__defaults__, function.__kwdefaults__
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # it is still empty
                yield cell.cell_contents
        waiting = [function.__code__]
        while waiting:
            code = waiting.pop()
            waiting += [x for x in code.co_consts if isinstance(x, types.CodeType)]
            constants = [x for x in code.co_consts if not isinstance(x, types.CodeType)]
            yield code.co_code, code.co_names, constants
            for step in dis.get_instructions(code):
                if step.opname == "IMPORT_NAME":
                    self.module(step.argval)
                elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    yield function.__globals__.get(step.argval)


# Where methods, properties, caches and numba keep the function that they wrap.
_WRAPPED = ("__func__", "fget", "func", "py_func", "__wrapped__")


def _class_parts(kind: Any) -> Iterator[Any]:
    yield kind.__bases__
    for name, member in sorted(vars(kind).items()):
        is_bookkeeping = name.startswith(("__", "_abc_", "model_config"))
        if not is_bookkeeping or isinstance(member, types.FunctionType):
            yield name, member
    yield _plain(getattr(kind, "__private_attributes__", None))
    yield _plain(getattr(kind, "__pydantic_fields__", None))


def _plain(value: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))
