"""Checking what users type with pydantic, and saying in one line what is wrong."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ValidationError

from tgpe.common.user_text import as_key
from tgpe.common.wording import shortened

Checked = TypeVar("Checked", bound=BaseModel)


def _no_truth(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


NOT_TRUTH = BeforeValidator(_no_truth)  # pydantic would take true for 1
WholeNumber = Annotated[int, NOT_TRUTH]


def checked(kind: type[Checked], values: Mapping[str, Any], error: type[Exception]) -> Checked:
    """The description of each field of `kind` completes "… must be"."""
    try:
        return kind.model_validate(values)
    except ValidationError as refusal:
        name = str(refusal.errors()[0]["loc"][0])
        given = f" = {shortened(values[name])}" if name in values else ""
        raise error(f"{name}{given} must be {kind.model_fields[name].description}.") from None


def refused_value(details: Any) -> str:
    """In pydantic's own words, from one of a `ValidationError`'s errors."""
    problem = details["msg"].replace("Input should", "it must").partition(", unable")[0]
    return f"{details['loc'][0]} = {shortened(details['input'])} is not allowed: {problem}"


def plain_keys(table: Mapping[str, Any], error: type[Exception]) -> dict[str, Any]:
    plain: dict[str, Any] = {}
    for key, item in table.items():
        if (name := as_key(str(key))) in plain:
            raise error(f"{name} is given twice, once as {key!r}. Remove one.")
        plain[name] = item
    return plain
