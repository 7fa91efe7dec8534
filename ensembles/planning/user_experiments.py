"""A user's own experiment: from a file, from an installed module, or a class itself."""

import copyreg
import hashlib
import importlib
import inspect
import re
import sys
import traceback
import types
from functools import cache
from pathlib import Path
from typing import Any

from tgpe.catalog.text import read_text, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import Experiment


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
    return kind


def _imported(source: str, folder: Path) -> Any:
    place, _, name = source.strip().rpartition(":")
    try:
        if place.endswith(".py"):
            module = _module_of(read_text(folder / Path(place).expanduser(), StudyError))
        else:
            module = importlib.import_module(place)
    except StudyError:
        raise
    except Exception as error:  # the user's own code
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.name == "<module>"
        ]
        where = f", line {lines[0]}" if lines else ""
        raise StudyError(f"{place}{where}: {type(error).__name__}: {error}") from None
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise StudyError(f"{place} has no class {name!r}. {suggestion(name, classes)}")
    return getattr(module, name)


@cache
def _module_of(text: str) -> types.ModuleType:
    """Its experiments travel to the workers as this text, so that they need not see the file."""
    module = types.ModuleType(f"tgpe_user_{_digest(text)}")
    sys.modules[module.__name__] = module
    exec(compile(text, "your experiment", "exec"), vars(module))
    for name, kind in vars(module).items():
        if isinstance(kind, type) and kind.__module__ == module.__name__:
            copyreg.pickle(kind, lambda one, name=name: (_rebuilt, (text, name, vars(one))))  # type: ignore[misc]
    return module


def _rebuilt(text: str, name: str, values: dict[str, Any]) -> Experiment:
    return getattr(_module_of(text), name).model_construct(**values)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def source_id(kind: type[Experiment]) -> str | None:
    """A hash of the code of a user's experiment, where that can be had."""
    if kind in EXPERIMENTS.values():
        return None
    if kind.__module__.startswith("tgpe_user_"):
        return kind.__module__.removeprefix("tgpe_user_")
    for code in (kind, kind.simulate):  # a notebook keeps the source of functions alone
        try:
            return _digest(inspect.getsource(code))
        except (OSError, TypeError):
            continue
    return None
