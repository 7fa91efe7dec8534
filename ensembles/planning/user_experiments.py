"""A user's own experiment: from a file, from an installed module, or a class itself."""

import copyreg
import inspect
import re
from pathlib import Path
from typing import Any

from tgpe.catalog.run_store.rows import RESERVED
from tgpe.common.user_code.loading import LOADED_FILES, load_named, module_of
from tgpe.common.user_code.source_hash import hash_of_class, hash_of_file
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.systems.experiment import BaseExperiment


def user_experiment(source: str | type, folder: Path) -> type[BaseExperiment]:
    """`source` is "file.py:Class", relative to `folder`, or "package.module:Class"."""
    kind = source if isinstance(source, type) else load_named(source, folder, "class", StudyError)
    if not (isinstance(kind, type) and issubclass(kind, BaseExperiment)):
        raise StudyError(f"{source} is not a subclass of tgpe.Experiment or GasExperiment.")
    if inspect.isabstract(kind):
        raise StudyError(f"{kind.__name__} needs a method simulate(self, run).")
    name = getattr(kind, "name", None)
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise StudyError(f'{kind.__name__} needs a name in lower case, such as name = "quench".')
    if EXPERIMENTS.get(name, kind) is not kind:
        raise StudyError(f"{kind.__name__} needs a name of its own: {name} is one of tgpe's.")
    if type(kind.version) is not int:
        raise StudyError(f"{kind.__name__}'s version must be a whole number, such as version = 2.")
    if taken := RESERVED & kind.model_fields.keys():
        raise StudyError(
            f"The parameter {min(taken)} of {kind.__name__} has the name of a column that every "
            "run needs: rename it."
        )
    return _portable(kind)


def _portable(kind: type[BaseExperiment]) -> type[BaseExperiment]:
    """One from a file travels as its text: to a detached driver, and on to the workers."""
    if file := LOADED_FILES.get(kind.__module__):
        copyreg.pickle(kind, lambda one: (_rebuilt, (*file, kind.__name__, dict(one))))
    return kind


def _rebuilt(text: str, path: str, name: str, values: dict[str, Any]) -> BaseExperiment:
    return _portable(getattr(module_of(text, path), name)).model_construct(**values)


def source_id(kind: type[BaseExperiment]) -> str | None:
    """A hash of the code of a user's experiment, as it is now."""
    if kind in EXPERIMENTS.values():
        return None
    file = LOADED_FILES.get(kind.__module__)
    return hash_of_class(kind) if file is None else hash_of_file(file.text)
