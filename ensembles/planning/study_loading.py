"""From a study file or a dict to a checked study."""

import contextlib
import math
import os
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from tgpe.catalog.run_store.rows import encodable
from tgpe.catalog.storage.storage import Storage
from tgpe.common.limits import MOST_RUNS
from tgpe.common.user_text import as_key, meant_name
from tgpe.common.validation import WholeNumber, checked
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.markers import INPUT_FIELD
from tgpe.ensembles.planning.axes import axes_of, size
from tgpe.ensembles.planning.field_checks import point_with_fields
from tgpe.ensembles.planning.input_fields import InputFields, with_rings_as_arrays
from tgpe.ensembles.planning.parents import Parents
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.planning.study_file import find_study, read_study
from tgpe.ensembles.planning.toml_file import as_in_a_file
from tgpe.ensembles.planning.user_experiments import source_id, user_experiment
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.basis.box import BOX_PARAMETERS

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
_MOST_NOTES = 12  # on files, of which a sweep may have hundreds


def study_name(source: StudySource, settings: Mapping[str, Any] | None) -> str:
    """Before the study is checked. A pipe is not looked into, as it can be read only once."""
    if isinstance(source, Mapping):
        default, keys = "study", source
    else:
        path = find_study(source)
        default, keys = path.stem, read_study(path) if path.is_file() else {}
    items = [*keys.items(), *(settings or {}).items()]
    given = [value for key, value in items if as_key(str(key)) == "name"]
    return encodable(str([default, *given][-1])).strip()


def load_study(
    source: StudySource,
    storage: Storage,
    settings: Mapping[str, Any] | None = None,
    parents: Parents | None = None,
) -> Study:
    """Read and check a study. `settings` replace its keys, or parameters in all its tables."""
    changes, parents = as_in_a_file(settings or {}), parents or Parents(storage)
    if isinstance(source, Mapping):
        return _study("study", as_in_a_file(source), changes, InputFields(Path(), storage, parents))
    path = find_study(source)
    try:
        definition = as_in_a_file(read_study(path))
        return _study(path.stem, definition, changes, InputFields(path.parent, storage, parents))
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
    names = [*kind.model_fields, *_constants(kind, definition, settings, inputs)]
    for typed, value in settings.items():
        if not (key := meant_name(typed, [*names, *_KEYS])):
            _refuse_with_reason(kind, typed, names)
            hint = suggestion(typed, [*kind.model_fields, *_KEYS])
            raise StudyError(f"There is no key {shortened(typed)} to set. {hint}")
        (definition if key in _KEYS else changed)[key] = value
    keys = checked(_Keys, {"name": default_name} | definition, StudyError)
    definition["parameters"] = tables = [_named(kind, t, names) | changed for t in keys.parameters]
    for table in tables:
        for key in kind.marked(INPUT_FIELD).intersection(table):
            table[key] = with_rings_as_arrays(table[key])

    grids = [axes_of(kind, table) for table in tables]
    _require_few_enough(keys.realizations, grids)
    for grid in grids:
        for key in kind.marked(INPUT_FIELD).intersection(grid):
            grid[key] = [
                field for source in grid[key] for field in inputs.fields_for(kind, key, source)
            ]
    _require_few_enough(keys.realizations, grids)
    points = dict(
        point_with_fields(kind, dict(zip(grid, one, strict=True)), inputs.notes)
        for grid in grids
        for one in product(*grid.values())
    )
    counts = keys.realizations, keys.seed
    notes = [*dict.fromkeys(inputs.notes)][:_MOST_NOTES]
    notes += kind.system_type.notes_on(point.physical_system() for point in points)
    return Study(keys.name, points, *counts, definition, inputs.fields, source_id(kind), notes)


def _constants(
    kind: type[BaseExperiment],
    definition: dict[str, Any],
    settings: dict[str, Any],
    inputs: InputFields,
) -> list[str]:
    """Those of its own formulas, and of the formulas that it inherits."""
    tables = definition.get("parameters", [])
    defaults = {name: field.default for name, field in kind.model_fields.items()}
    own = [x for x in (tables if isinstance(tables, list) else [tables]) if isinstance(x, dict)]
    tables = [*own, settings, defaults]
    for table in own or [{}]:
        given = {as_key(str(key)): value for key, value in (table | settings).items()}
        for key in kind.marked(INPUT_FIELD):
            value = given.get(key, defaults[key])
            sources = [x for x in (value if isinstance(value, list) else [value]) if type(x) is str]
            with contextlib.suppress(StudyError):  # it is reported in its turn
                for field in (one for x in sources for one in inputs.fields_for(kind, key, x)):
                    tables.append({k: x for k, x in field.inherits.items() if k not in given})
    return kind.system_type.own_names(tables, kind.model_fields)


def _require_few_enough(realizations: int, grids: list[dict[str, Any]]) -> None:
    count = realizations * sum(math.prod(map(size, grid.values())) for grid in grids)
    if count > MOST_RUNS:
        shown = f"{count:,}" if count < 1e15 else "over 10¹⁵"
        raise StudyError(
            f"This study has {shown} runs, and the limit is {MOST_RUNS:,}. "
            "Take fewer realizations or coarser axes."
        )


def _refuse_with_reason(kind: type[BaseExperiment], typed: str, names: list[str]) -> None:
    """If there is more to say than that it is no parameter."""
    if reason := kind.system_type.why_unknown(typed, names):
        raise StudyError(reason)
    if name := meant_name(typed, BOX_PARAMETERS):
        able = ", ".join(k for k, one in EXPERIMENTS.items() if one.system_type.takes_any_box)
        is_own = kind not in EXPERIMENTS.values()
        cure = "Base it on tgpe.AnyBoxExperiment" if is_own else f"These take any box: {able}"
        raise StudyError(f"The experiment {kind.name} needs a cube, and has no {name}. {cure}.")


def _named(kind: type[BaseExperiment], table: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """With each parameter spelt as its experiment spells it."""
    named: dict[str, Any] = {}
    for typed, value in table.items():
        name = meant_name(typed := str(typed), names)
        if (name or as_key(typed)) in _KEYS:
            raise StudyError(f"{typed} is no parameter: move it above the line [parameters].")
        if name is None:
            _refuse_with_reason(kind, typed, names)
            hint = suggestion(as_key(typed), kind.model_fields)
            raise StudyError(
                f"The experiment {kind.name} has no parameter {shortened(typed)}. {hint}"
            )
        if name in named:
            raise StudyError(
                f"{name} is given twice, once as {typed!r}, and keys match in any case. Remove "
                "or rename one."
            )
        named[name] = value
    return named


def experiment_of(definition: dict[str, Any], folder: Path) -> type[BaseExperiment]:
    given = definition.get("experiment", "")
    name = as_key(str(given))
    is_own = isinstance(given, type) or ":" in name
    kind = (
        user_experiment(given if isinstance(given, type) else str(given), folder)
        if is_own
        else EXPERIMENTS.get(name)
    )
    if unknown := sorted(map(str, definition.keys() - _KEYS)):
        key = unknown[0]
        if kind and meant_name(key, kind.model_fields):
            raise StudyError(f"{key} is a parameter: move it below the line [parameters].")
        raise StudyError(f"A study has no key {shortened(key)}. {suggestion(key, _KEYS)}")
    if not name:
        raise StudyError(f'Add a line experiment = "…", with one of: {", ".join(EXPERIMENTS)}.')
    if kind is None:
        hint = suggestion(name, EXPERIMENTS)
        raise StudyError(f"There is no experiment {shortened(name)}. {hint}")
    return kind
