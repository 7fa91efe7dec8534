"""The source of a user's class or function, as files that can be loaded again."""

import ast
import contextlib
import inspect
import sys
import textwrap
from pathlib import Path
from typing import Any, NamedTuple

from tgpe.common.user_code.loading import LOADED_FILES
from tgpe.common.user_code.source_hash import users_files

_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


class Source(NamedTuple):
    """`entry` reads "file.py:name". `files` has the text of that file and of its own modules."""

    entry: str
    files: dict[str, str]


def source_of(code: Any, default_name: str) -> Source:
    """Without an entry if Python has kept no source, as for code typed at its prompt."""
    name, module = getattr(code, "__name__", ""), getattr(code, "__module__", None) or ""
    loaded = LOADED_FILES.get(module)
    modules = users_files(code, loaded and loaded.text)
    files = {path: data.decode(errors="replace") for path, data in modules.items()}
    is_at_top = getattr(code, "__qualname__", "").isidentifier()
    if loaded:
        path, text = Path(loaded.path).name, loaded.text
    elif is_at_top and (path := module.replace(".", "/") + ".py") in files:
        text = files[path]
    else:
        path, text = f"{default_name}.py", _excerpt(code, is_at_top)
    return Source(f"{path}:{name}", files | {path: text}) if text else Source("", files)


def _excerpt(code: Any, is_at_top: bool) -> str:
    """Of a script or a notebook, only what the code needs: the rest would start runs again."""
    module, pieces = sys.modules.get(getattr(code, "__module__", None) or ""), list[str]()
    if isinstance(cells := getattr(module, "In", None), list):  # IPython's history
        pieces += map(str, cells)
    with contextlib.suppress(OSError, TypeError):
        pieces += [inspect.getsource(module)] if module else []
    if not is_at_top:
        with contextlib.suppress(OSError, TypeError):
            pieces.append(textwrap.dedent(inspect.getsource(getattr(code, "func", code))))
    statements: list[tuple[ast.stmt, list[str]]] = []
    for piece in pieces:
        with contextlib.suppress(SyntaxError, ValueError):
            statements += [(node, piece.splitlines()) for node in ast.parse(piece).body]
    defining = {name: n for n, (node, _) in enumerate(statements) for name in _defined(node)}
    first = defining.get(code.__name__) if is_at_top else len(statements) - 1
    waiting, needed = [] if first is None or first < 0 else [first], set()
    while waiting:
        needed.add(place := waiting.pop())
        used = {node.id for node in ast.walk(statements[place][0]) if isinstance(node, ast.Name)}
        waiting += {defining[name] for name in used & defining.keys()} - needed
    return "\n".join(_text(*statements[place]) for place in sorted(needed))


def _defined(node: ast.stmt) -> list[str]:
    if isinstance(node, _DEFINITIONS):
        return [node.name]
    if isinstance(node, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name.partition(".")[0] for alias in node.names]
    names = ast.walk(node) if isinstance(node, ast.Assign | ast.AnnAssign) else ()
    return [x.id for x in names if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)]


def _text(node: ast.stmt, lines: list[str]) -> str:
    start = min(one.lineno for one in (node, *getattr(node, "decorator_list", ())))
    return "\n".join(lines[start - 1 : node.end_lineno]) + "\n"
