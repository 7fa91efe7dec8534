"""A study: one experiment at some parameter points, each with a number of realizations."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tgpe.catalog.run_store.rows import Heading, encodable
from tgpe.catalog.storage.storage import Storage
from tgpe.common.limits import MOST_RUNS
from tgpe.common.user_text import as_key, meant_name
from tgpe.common.validation import WholeNumber, checked
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import INPUT_FIELD, Experiment
from tgpe.ensembles.planning.axes import axes_of, size, validated
from tgpe.ensembles.planning.input_fields import InputFields
from tgpe.ensembles.planning.study_file import find_study, read_study
from tgpe.ensembles.planning.toml_file import as_in_a_file
from tgpe.ensembles.planning.user_experiments import source_id, user_experiment

StudySource = str | os.PathLike[str] | Mapping[str, Any]


_Name = Annotated[str, BeforeValidator(lambda x: encodable(x) if isinstance(x, str) else x)]
_Tables = Annotated[list[dict], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]


class _Keys(BaseModel):
    """What a study may hold."""

    model_config = ConfigDict(coerce_numbers_to_str=True, str_strip_whitespace=True)

    name: _Name = Field(min_length=1, description='some text, such as name = "my-study"')
    description: Any = ""
    experiment: Any
    realizations: WholeNumber = Field(1, ge=1, description="one whole number, 1 or more")
    seed: WholeNumber = Field(0, ge=0, lt=2**63, description="one whole number, from 0 to 2^63 − 1")
    parameters: _Tables = Field(
        [{}], min_length=1, description="a table: put the line [parameters] above them"
    )


_KEYS = tuple(_Keys.model_fields)


class PlannedRun(NamedTuple):
    run_id: str
    experiment: Experiment
    seed: int
    realization: int
    source_id: str | None  # of a user's experiment

    def heading(self, **used: Any) -> Heading:
        """`used` are the parameters that only the run itself has settled."""
        parameters = self.experiment.parameters() | used
        return Heading(self.run_id, self.experiment.name, self.realization, self.seed, parameters)


@dataclass(frozen=True)
class Study:
    name: str
    points: tuple[Experiment, ...]
    realizations: int
    seed: int
    definition: dict[str, Any]
    input_fields: dict[str, NDArray]
    source_id: str | None

    def __len__(self) -> int:
        return len(self.points) * self.realizations

    @property
    def kind(self) -> type[Experiment]:
        return type(self.points[0])

    def runs(self) -> Iterator[PlannedRun]:
        """All points in turn, so that a part of the study is a fair sample of the whole."""
        firsts = [point.identity(self.seed, 0) for point in self.points]
        for realization in range(self.realizations):
            for point, first in zip(self.points, firsts, strict=True):
                run_id = first.of_realization(realization).run_id
                yield PlannedRun(run_id, point, self.seed, realization, self.source_id)


def load_study(
    source: StudySource, storage: Storage, settings: Mapping[str, Any] | None = None
) -> Study:
    """Read and check a study. `settings` replace its keys, or parameters in all its tables."""
    changes = as_in_a_file(settings or {})
    if isinstance(source, Mapping):
        return _study("study", as_in_a_file(source), changes, InputFields(Path(), storage))
    path = find_study(source)
    try:
        definition = as_in_a_file(read_study(path))
        return _study(path.stem, definition, changes, InputFields(path.parent, storage))
    except StudyError as error:
        if not str(error).startswith((str(path), "Cannot read")):
            error.args = (f"{source}: {error}",)
        raise


def _study(
    default_name: str, definition: dict[str, Any], settings: dict[str, Any], inputs: InputFields
) -> Study:
    chosen = {as_key(key): x for key, x in settings.items() if as_key(key) == "experiment"}
    kind = experiment_of(definition | chosen, inputs.folder)
    changed: dict[str, Any] = {}
    for typed, value in settings.items():
        if not (key := meant_name(typed, [*kind.model_fields, *_KEYS])):
            hint = suggestion(typed, [*kind.model_fields, *_KEYS])
            raise StudyError(f"There is no key {shortened(typed)} to set. {hint}")
        (definition if key in _KEYS else changed)[key] = value
    keys = checked(_Keys, {"name": default_name} | definition, StudyError)
    definition["parameters"] = tables = [_named(kind, t) | changed for t in keys.parameters]

    grids = [axes_of(kind, table) for table in tables]
    count = keys.realizations * sum(math.prod(map(size, grid.values())) for grid in grids)
    if count > MOST_RUNS:
        shown = f"{count:,}" if count < 1e15 else "over 10¹⁵"
        raise StudyError(
            f"This study has {shown} runs, and the limit is {MOST_RUNS:,}. "
            "Take fewer realizations or coarser axes."
        )
    points: dict[Experiment, None] = {}
    for grid in grids:
        field_names = kind.marked(INPUT_FIELD).intersection(grid)
        for combination in itertools.product(*grid.values()):
            values = dict(zip(grid, combination, strict=True))
            for key in field_names:
                values = inputs.resolve(key, values)
            points[validated(kind, values)] = None
    counts = keys.realizations, keys.seed
    return Study(keys.name, tuple(points), *counts, definition, inputs.fields, source_id(kind))


def _named(kind: type[Experiment], table: dict[str, Any]) -> dict[str, Any]:
    """With each parameter spelt as its experiment spells it."""
    named: dict[str, Any] = {}
    for typed, value in table.items():
        name = meant_name(typed := str(typed), kind.model_fields)
        if (name or as_key(typed)) in _KEYS:
            raise StudyError(f"{typed} is no parameter: move it above the line [parameters].")
        if name is None:
            hint = suggestion(as_key(typed), kind.model_fields)
            raise StudyError(
                f"The experiment {kind.name} has no parameter {shortened(typed)}. {hint}"
            )
        if name in named:
            raise StudyError(f"{name} is given twice, once as {typed!r}. Remove one.")
        named[name] = value
    return named


def experiment_of(definition: dict[str, Any], folder: Path) -> type[Experiment]:
    given = definition.get("experiment", "")
    name = as_key(str(given))
    is_own = isinstance(given, type) or ":" in name
    kind = (
        user_experiment(given if isinstance(given, type) else str(given), folder)
        if is_own
        else EXPERIMENTS.get(name)
    )
    for key in map(str, definition.keys() - _KEYS):
        if kind and meant_name(key, kind.model_fields):
            raise StudyError(f"{key} is a parameter: move it below the line [parameters].")
        raise StudyError(f"A study has no key {shortened(key)}. {suggestion(key, _KEYS)}")
    if not name:
        raise StudyError(f'Add a line experiment = "…", with one of: {", ".join(EXPERIMENTS)}.')
    if kind is None:
        hint = suggestion(name, EXPERIMENTS)
        raise StudyError(f"There is no experiment {shortened(name)}. {hint}")
    return kind
