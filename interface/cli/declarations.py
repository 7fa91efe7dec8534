"""Help text from the declaration of an experiment or a fit model."""

import inspect
import typing

from pydantic import BaseModel

from tgpe.ensembles.markers import OPTIONAL


def summary(declaration: type[BaseModel]) -> str:
    return inspect.cleandoc(declaration.__doc__ or "").partition("\n")[0]


def field_rows(declaration: type[BaseModel]) -> list[tuple[str, str, str]]:
    """The name, default and meaning of each field."""
    rows = []
    for name, field in declaration.model_fields.items():
        default = "required" if field.is_required() else str(field.default).lower()
        meaning = field.description or ""
        if typing.get_origin(field.annotation) is typing.Literal:
            meaning += f" One of: {', '.join(typing.get_args(field.annotation))}."
        is_derived = field.default is None and OPTIONAL not in field.metadata
        rows.append((name, "auto" if is_derived else default, meaning))
    return sorted(rows, key=lambda row: row[1] != "required")
