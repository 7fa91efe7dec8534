"""What "file.py:name" or "package.module:name" stands for."""

import ast
import filecmp
import importlib
import linecache
import sys
import traceback
import types
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from tgpe.common.limits import TYPED_FILE
from tgpe.common.user_code.source_hash import text_digest
from tgpe.common.user_code.tracebacks import described, is_ours
from tgpe.common.user_text import read_text
from tgpe.common.wording import suggestion


class LoadedFile(NamedTuple):
    text: str
    path: str


LOADED_FILES: dict[str, LoadedFile] = {}  # by the name of the module that each has become
_SIBLING_FOLDERS: list[str] = []  # those that such files have added to the path


def load_named(source: str, folder: Path, kind: str, error: type[Exception]) -> Any:
    """A file lies relative to `folder`. `kind` is "class" or "function"."""
    place, _, name = source.strip().rpartition(":")
    try:
        if place.endswith(".py"):
            path = folder / Path(place).expanduser()
            module = module_of(read_text(path, TYPED_FILE, error), str(path.absolute()))
        else:
            module = importlib.import_module(place)
    except (Exception, SystemExit) as cause:  # the user's own code
        if isinstance(cause, error):
            raise
        frames = traceback.extract_tb(cause.__traceback__)
        where = next((f", line {f.lineno}" for f in frames if f.name == "<module>"), "")
        refusal = error(f"{place}{where}: {type(cause).__name__}: {cause}")
        if where and not (isinstance(cause, ImportError) or is_ours(frames[-1])):
            refusal.add_note(described(cause)[1])
        raise refusal from None
    if not hasattr(module, name):
        wanted = type if kind == "class" else types.FunctionType
        names = [key for key, value in vars(module).items() if isinstance(value, wanted)]
        raise error(f"{place} has no {kind} {name!r}. {suggestion(name, names)}")
    return getattr(module, name)


def module_of(text: str, path: str) -> types.ModuleType:
    """From the text alone, so that a worker need not see the file."""
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)  # tracebacks
    return _executed(text, path)


@cache
def _executed(text: str, path: str) -> types.ModuleType:
    module = types.ModuleType(f"tgpe_user_{text_digest(text)}")
    sys.modules[module.__name__], LOADED_FILES[module.__name__] = module, LoadedFile(text, path)
    tree = ast.parse(text, path)
    _reach_siblings(tree, str(Path(path).parent))
    exec(compile(tree, path, "exec"), vars(module))
    return module


def _reach_siblings(tree: ast.Module, folder: str) -> None:
    """The folder joins the path only if the file imports from it; and last, to hide nothing."""
    for name in _imported_names(tree):
        if not (own := PathFinder.find_spec(name, [folder])):
            continue
        if name not in sys.modules and not find_spec(name):
            sys.path.append(folder)
            _SIBLING_FOLDERS.append(folder)
        first = getattr(PathFinder.find_spec(name, _SIBLING_FOLDERS), "origin", None)
        if first and own.origin and not filecmp.cmp(first, own.origin):
            raise ImportError(f"{first} would be taken for {own.origin}: rename one of them.")


def _imported_names(tree: ast.Module) -> set[str]:
    modules = set[str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules.add(node.module)
    return {module.partition(".")[0] for module in modules}
