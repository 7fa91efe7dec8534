"""A study: one experiment at some parameter points, each with a number of realizations."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.storage.storage import Storage
from tgpe.catalog.text import as_key, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import INPUT_FIELD, Experiment
from tgpe.ensembles.planning.axes import axes_of, size, validated
from tgpe.ensembles.planning.input_fields import InputFields
from tgpe.ensembles.planning.study_file import find_study, read_study
from tgpe.ensembles.planning.user_experiments import source_id, user_experiment

MOST_RUNS = 1_000_000
_KEYS = ("name", "description", "experiment", "realizations", "seed", "parameters")

StudySource = str | os.PathLike[str] | Mapping[str, Any]


class PlannedRun(NamedTuple):
    """One run to be."""

    run_id: str
    experiment: Experiment
    seed: int
    realization: int
    source_id: str | None  # of a user's experiment


@dataclass(frozen=True)
class Study:
    name: str
    points: tuple[Experiment, ...]
    realizations: int
    seed: int
    definition: dict[str, Any]
    input_fields: dict[str, NDArray]

    def __len__(self) -> int:
        return len(self.points) * self.realizations

    def runs(self) -> Iterator[PlannedRun]:
        """All points in turn, so that a part of the study is a fair sample of the whole."""
        firsts = [point.identity(self.seed, 0) for point in self.points]
        source = source_id(type(self.points[0]))
        for realization in range(self.realizations):
            for point, first in zip(self.points, firsts, strict=True):
                run_id = first.of_realization(realization).run_id
                yield PlannedRun(run_id, point, self.seed, realization, source)


def load_study(
    source: StudySource, storage: Storage, settings: Mapping[str, Any] | None = None
) -> Study:
    """Read and check a study. `settings` replace its keys, or parameters in all its tables."""
    changes = _python_values(settings or {})
    if isinstance(source, Mapping):
        return _study("study", _python_values(source), changes, InputFields(Path(), storage))
    path = find_study(source)
    try:
        return _study(path.stem, read_study(path), changes, InputFields(path.parent, storage))
    except StudyError as error:
        named = str(error).startswith((str(path), "Cannot read"))
        raise StudyError(str(error) if named else f"{source}: {error}") from None


def _python_values(value: Any) -> Any:
    """NumPy's vectors and scalars, tuples and ranges as the values that a file would hold."""
    if isinstance(value, Mapping):
        return {key: _python_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_python_values(item) for item in value]
    return (
        value.tolist() if isinstance(value, np.ndarray | np.generic) and value.ndim < 2 else value
    )


def _study(
    default_name: str, definition: dict[str, Any], settings: dict[str, Any], inputs: InputFields
) -> Study:
    definition = definition | {key: settings.pop(key) for key in _KEYS if key in settings}
    kind = experiment_of(definition, inputs.folder)
    tables = definition.get("parameters", {})
    tables = tables if isinstance(tables, list) else [tables]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise StudyError("parameters must be a table: put the line [parameters] above them.")
    for key in settings.keys() - kind.model_fields.keys():
        hint = suggestion(key, [*kind.model_fields, *_KEYS])
        raise StudyError(f"There is no key {key!r} to set. {hint}")
    definition["parameters"] = tables = [table | settings for table in tables]
    for key in {key for table in tables for key in table}.intersection(_KEYS):
        raise StudyError(f"{key} is no parameter: move it above the line [parameters].")

    realizations = _whole_number(definition, "realizations", default=1, least=1)
    grids = [axes_of(kind, table) for table in tables]
    count = realizations * sum(math.prod(map(size, grid.values())) for grid in grids)
    if count > MOST_RUNS:
        shown = f"{count:,}" if count < 1e15 else "over 10¹⁵"
        raise StudyError(
            f"This study has {shown} runs, and the limit is {MOST_RUNS:,}. "
            "Take fewer realizations or coarser axes."
        )
    points: dict[Experiment, None] = {}
    for grid in grids:
        for combination in itertools.product(*grid.values()):
            values = dict(zip(grid, combination, strict=True))
            for key in kind.marked(INPUT_FIELD).intersection(values):
                values = inputs.resolve(key, values)
            points[validated(kind, values)] = None
    name = definition.get("name", default_name)
    if type(name) not in (str, int) or not str(name).strip():
        raise StudyError('name must be some text, such as name = "my-study".')
    seed = _whole_number(definition, "seed", default=0, least=0)
    return Study(str(name).strip(), tuple(points), realizations, seed, definition, inputs.fields)


def experiment_of(definition: dict[str, Any], folder: Path) -> type[Experiment]:
    given = definition.get("experiment", "")
    name = as_key(str(given))
    is_own = isinstance(given, type) or ":" in name
    kind = (
        user_experiment(given if isinstance(given, type) else str(given), folder)
        if is_own
        else EXPERIMENTS.get(name)
    )
    for key in definition.keys() - _KEYS:
        if kind and key in kind.model_fields:
            raise StudyError(f"{key} is a parameter: move it below the line [parameters].")
        raise StudyError(f"A study has no key {key!r}. {suggestion(key, _KEYS)}")
    if not name:
        raise StudyError(f'Add a line experiment = "…", with one of: {", ".join(EXPERIMENTS)}.')
    if kind is None:
        raise StudyError(f"There is no experiment {name!r}. {suggestion(name, EXPERIMENTS)}")
    return kind


def _whole_number(definition: dict[str, Any], key: str, *, default: int, least: int) -> int:
    value = definition.get(key, default)
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if type(value) not in (int, float) or not least <= value < 2**63 or value % 1:
        raise StudyError(f"{key} = {value!r} must be one whole number, from {least} to 2^63 − 1.")
    return int(value)
