"""From a `[parameters]` table to its points: lists and ranges are axes, and axes multiply."""

import math
import typing
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from tgpe.catalog.text import as_key, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.base import Experiment

_RANGE_KEYS = ("from", "to", "step")


@dataclass(frozen=True)
class Range:
    """Counted before it is listed, and in decimals so that it meets zero and its end exactly."""

    start: Decimal
    step: Decimal
    count: int

    def __iter__(self) -> Iterator[float]:
        return (float(self.start + index * self.step) for index in range(self.count))


def size(axis: Sequence[Any] | Range) -> int:
    return axis.count if isinstance(axis, Range) else len(axis)


def axes_of(kind: type[Experiment], table: dict[str, Any]) -> dict[str, Sequence[Any] | Range]:
    axes: dict[str, Sequence[Any] | Range] = {}
    for name, value in table.items():
        if name not in kind.model_fields:
            hint = suggestion(name, kind.model_fields)
            raise StudyError(f"The experiment {kind.name} has no parameter {name!r}. {hint}")
        if isinstance(value, dict):
            value = _range(name, value)
        if _takes(kind.model_fields[name].annotation, tuple) or not isinstance(value, list | Range):
            value = [value]
        if not size(value):
            raise StudyError(f"{name} is an empty list, which gives no runs. Give it a value.")
        axes[name] = value
    return axes


def _range(name: str, table: dict[str, Any]) -> Range:
    example = "{ from = 0.4, to = 0.6, step = 0.05 }"
    for key in table.keys() - _RANGE_KEYS:
        raise StudyError(f"The range of {name} has no key {key!r}. {suggestion(key, _RANGE_KEYS)}")
    numbers = [table.get(key, math.nan) for key in _RANGE_KEYS]
    if not all(type(number) in (int, float) and math.isfinite(number) for number in numbers):
        raise StudyError(f"The range of {name} needs three numbers, as in {example}.")
    start, stop, step = (Decimal(repr(number)) for number in numbers)
    if step == 0 or (stop - start) * step < 0:
        raise StudyError(
            f"The range of {name} is empty: steps of {step} do not lead from {start} to {stop}."
        )
    return Range(start, step, int((stop - start) / step + Decimal("1e-9")) + 1)


def _takes(annotation: Any, kind: Any) -> bool:
    """Whether `kind` is the annotation or one of its alternatives."""
    if kind in (annotation, typing.get_origin(annotation)):
        return True
    return any(_takes(part, kind) for part in typing.get_args(annotation))


def validated(kind: type[Experiment], values: dict[str, Any]) -> Experiment:
    """The experiment with these parameters, or one line on the first that is wrong."""
    plain = {name: _plain(kind, name, value) for name, value in values.items()}
    try:
        return kind.model_validate(plain)
    except ValidationError as error:
        raise StudyError(_explain(kind, error.errors()[0])) from None


def _plain(kind: type[Experiment], name: str, value: Any) -> Any:
    field = kind.model_fields[name]
    if isinstance(value, bool) and not _takes(field.annotation, bool):
        raise StudyError(f"{name} = {str(value).lower()} is not allowed. {field.description}")
    if isinstance(value, str) and field.default is None and as_key(value) == "auto":
        return None
    if isinstance(value, str) and _takes(field.annotation, typing.Literal):
        return as_key(value)
    return list(value) if isinstance(value, Range) else value


def _explain(kind: type[Experiment], error: Any) -> str:
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    name, value = error["loc"][0], error["input"]
    if error["type"] == "missing":
        return (
            f"{name} is missing: add it under [parameters]. {kind.model_fields[name].description}"
        )
    problem = error["msg"].replace("Input should", "it must").partition(", unable")[0]
    if isinstance(value, str) and "," in value:
        problem += " (write 0.5, or [0.4, 0.5] for several)"
    return f"{name} = {value!r} is not allowed: {problem}."
