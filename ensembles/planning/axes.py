"""From a `[parameters]` table to its points: lists and ranges are axes, and axes multiply."""

import re
import typing
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.run_store.rows import require_storable
from tgpe.common.limits import MOST_RUNS
from tgpe.common.user_text import as_key
from tgpe.common.validation import plain_keys, refused_value
from tgpe.common.wording import suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.planning.refusals import refusal_of
from tgpe.ensembles.systems.experiment import BaseExperiment

_RANGE_KEYS = ("from", "to", "step")
_QUANTITY = re.compile(
    r"\s*(?P<two_pi>2\s*[*×·]?\s*(?:pi|π)\s*[*×·x ]\s*)?"
    r"(?P<number>[-+]?(?>\d+\.?\d*|\.\d+)(?>[eE][-+]?\d+)?+)\s*(?P<unit>(?:[^\W\d]|1/).*?)\s*"
)


@dataclass(frozen=True)
class Range:
    """Counted before it is listed, and in decimals so that it meets zero and its end exactly."""

    start: Decimal
    step: Decimal
    count: int
    form: str = ""  # of a quantity, with {} for its number

    def __iter__(self) -> Iterator[float | str]:
        values = (float(self.start + index * self.step) for index in range(self.count))
        return (self.form.replace("{}", repr(value), 1) if self.form else value for value in values)


def size(axis: Sequence[Any] | Range) -> int:
    return axis.count if isinstance(axis, Range) else len(axis)


def axes_of(kind: type[BaseExperiment], table: dict[str, Any]) -> dict[str, Sequence[Any] | Range]:
    axes: dict[str, Sequence[Any] | Range] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            value = _range(name, plain_keys(value, StudyError))
        field = kind.model_fields.get(name)  # a gas has the user's constants too
        if (field and _takes(field.annotation, tuple)) or not isinstance(value, list | Range):
            if isinstance(value, Range) and value.count > MOST_RUNS:
                raise StudyError(f"The range of {name} is longer than the limit of {MOST_RUNS:,}.")
            value = [value]
        if not size(value):
            raise StudyError(f"{name} is an empty list, which gives no runs. Give it a value.")
        axes[name] = value
    return axes


class _RangeTable(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    start: int | float = Field(alias="from")
    to: int | float
    step: int | float


def _range(name: str, table: dict[str, Any]) -> Range:
    if unknown := sorted(table.keys() - _RANGE_KEYS):
        hint = suggestion(unknown[0], _RANGE_KEYS)
        raise StudyError(f"The range of {name} has no key {unknown[0]!r}. {hint}")
    table, form = _without_unit(name, table)
    try:
        start, stop, step = (Decimal(repr(x)) for _, x in _RangeTable.model_validate(table))
    except ValidationError:
        example = "{ from = 0.4, to = 0.6, step = 0.05 }"
        raise StudyError(f"The range of {name} needs three numbers, as in {example}.") from None
    if step == 0 or (stop - start) * step < 0:
        raise StudyError(
            f"The range of {name} is empty: steps of {step} do not lead from {start} to {stop}."
        )
    return Range(start, step, int((stop - start) / step + Decimal("1e-9")) + 1, form)


def _without_unit(name: str, table: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """A gas's range may have one, as in "10 nK" or "2*pi*10 Hz". A zero needs none."""
    found = {key: _QUANTITY.fullmatch(x) for key, x in table.items() if isinstance(x, str)}
    units = {key: _form(match) for key, match in found.items() if match}
    is_bare = any(value != 0 for key, value in table.items() if key not in units)
    if units and (is_bare or len(set(units.values())) > 1):
        example = '{ from = "10 nK", to = "50 nK", step = "5 nK" }'
        raise StudyError(f"The range of {name} needs one unit throughout, as in {example}.")
    numbers = {key: float(match["number"]) for key, match in found.items() if match}
    return table | numbers, next(iter(units.values()), "")


def _form(match: re.Match[str]) -> str:
    return ("2*pi*{} " if match["two_pi"] else "{} ") + match["unit"]


def _takes(annotation: Any, kind: Any) -> bool:
    """Whether `kind` is the annotation or one of its alternatives."""
    if kind in (annotation, typing.get_origin(annotation)):
        return True
    return any(_takes(part, kind) for part in typing.get_args(annotation))


def validated(kind: type[BaseExperiment], values: dict[str, Any]) -> BaseExperiment:
    """The experiment with these parameters, or one line on the first that is wrong."""
    plain = {name: _plain(kind, name, value) for name, value in values.items()}
    try:
        point = kind.model_validate(plain)
        if kind not in EXPERIMENTS.values():
            for name, value in point.parameters().items():
                require_storable(name, value)
    except ValidationError as error:
        raise StudyError(_explain(kind, error.errors()[0])) from None
    except UnstorableError as error:
        raise StudyError(str(error)) from None
    except Exception as error:
        raise refusal_of(kind, plain, error) from None
    return point


def _plain(kind: type[BaseExperiment], name: str, value: Any) -> Any:
    if type(value) in (int, float) or name not in kind.model_fields:
        return value
    field = kind.model_fields[name]
    if isinstance(value, bool) and not _takes(field.annotation, bool):
        raise StudyError(f"{name} = {str(value).lower()} is not allowed. {field.description}")
    if isinstance(value, str) and field.default is None and as_key(value) == "auto":
        return None
    if isinstance(value, str) and _takes(field.annotation, typing.Literal):
        return as_key(value)
    return list(value) if isinstance(value, Range) else value


def _explain(kind: type[BaseExperiment], error: Any) -> str:
    if error["type"] == "value_error" or not error["loc"]:
        return str(error["ctx"]["error"])
    name, value = error["loc"][0], error["input"]
    if error["type"] == "missing" and name in kind.model_fields:
        meaning = kind.model_fields[name].description or ""
        return f"{name} is missing: add it under [parameters]. {meaning}".strip()
    is_listed = isinstance(value, str) and "," in value
    hint = " (write 0.5, or [0.4, 0.5] for several)" if is_listed else ""
    return f"{refused_value(error)}{hint}."
