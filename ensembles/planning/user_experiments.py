"""A user's own experiment: from a file, from an installed module, or a class itself."""

import copyreg
import importlib
import inspect
import linecache
import re
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any

from tgpe.catalog.run_store.rows import RESERVED
from tgpe.common.limits import TYPED_FILE
from tgpe.common.user_text import read_text
from tgpe.common.wording import suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.planning.mishaps import described
from tgpe.ensembles.planning.source_hash import hash_of_class, hash_of_file, text_digest

_TEXTS: dict[str, str] = {}  # of the files that have been loaded, by their module's name


def user_experiment(source: str | type, folder: Path) -> type[Experiment]:
    """`source` is "file.py:Class", relative to `folder`, or "package.module:Class"."""
    kind = source if isinstance(source, type) else _imported(source, folder)
    if not (isinstance(kind, type) and issubclass(kind, Experiment)):
        raise StudyError(f"{source} is not a subclass of tgpe.Experiment.")
    if inspect.isabstract(kind):
        raise StudyError(f"{kind.__name__} needs a method simulate(self, run).")
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise StudyError(f'{kind.__name__} needs a name in lower case, such as name = "quench".')
    if EXPERIMENTS.get(name, kind) is not kind:
        raise StudyError(f"{kind.__name__} needs a name of its own: {name} is one of tgpe's.")
    if type(kind.version) is not int:
        raise StudyError(f"{kind.__name__}'s version must be a whole number, such as version = 2.")
    for taken in sorted(RESERVED & kind.model_fields.keys()):
        raise StudyError(
            f"The parameter {taken} of {kind.__name__} has the name of a column that every run "
            "needs: rename it."
        )
    return kind


def _imported(source: str, folder: Path) -> Any:
    place, _, name = source.strip().rpartition(":")
    try:
        if place.endswith(".py"):
            path = folder / Path(place).expanduser()
            module = _module_of(read_text(path, TYPED_FILE, StudyError), str(path.absolute()))
        else:
            module = importlib.import_module(place)
    except StudyError:
        raise
    except (Exception, SystemExit) as error:  # the user's own code
        frames = traceback.extract_tb(error.__traceback__)
        where = next((f", line {f.lineno}" for f in frames if f.name == "<module>"), "")
        refusal = StudyError(f"{place}{where}: {type(error).__name__}: {error}")
        if where and not isinstance(error, ImportError):
            refusal.add_note(described(error)[1])
        raise refusal from None
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise StudyError(f"{place} has no class {name!r}. {suggestion(name, classes)}")
    return getattr(module, name)


def _module_of(text: str, path: str) -> types.ModuleType:
    """Its experiments travel to the workers as this text, so that they need not see the file."""
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)  # tracebacks
    return _executed(text, path)


@cache
def _executed(text: str, path: str) -> types.ModuleType:
    module = types.ModuleType(f"tgpe_user_{text_digest(text)}")
    sys.modules[module.__name__], _TEXTS[module.__name__] = module, text
    exec(compile(text, path, "exec"), vars(module))
    for name, kind in vars(module).items():
        if isinstance(kind, type) and kind.__module__ == module.__name__:
            copyreg.pickle(kind, lambda one, name=name: (_rebuilt, (text, path, name, vars(one))))  # type: ignore[misc]
    return module


def _rebuilt(text: str, path: str, name: str, values: dict[str, Any]) -> Experiment:
    return getattr(_module_of(text, path), name).model_construct(**values)


def source_id(kind: type[Experiment]) -> str | None:
    """A hash of the code of a user's experiment, as it is now."""
    if kind in EXPERIMENTS.values():
        return None
    text = _TEXTS.get(kind.__module__)
    return hash_of_class(kind) if text is None else hash_of_file(text)
