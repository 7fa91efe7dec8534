"""A run's row: its heading, parameters, results and provenance, with no name used twice."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.kinds import KIND, kind_of
from tgpe.common.wording import shortened

Row = dict[str, Any]
CUBE = (1.0, 1.0, 1.0)  # its aspects

HEADING = ("run_id", "experiment", "realization", "seed")
FIELD_LIST, EXTRAS = "field_stores", "tgpe:extras"  # beside the row, in the store's attributes
# Not stored: an older row gains it, to list its constants whose names mean something else by now.
NAMESAKES = "tgpe_constants"


@dataclass(frozen=True)
class Heading:
    """Which run it is, and all its parameters. `labels` tell where its first field came from."""

    run_id: str
    experiment: str
    realization: int
    seed: int
    parameters: Mapping[str, Any]
    labels: Mapping[str, Any] = field(default_factory=dict)

    def columns(self) -> Row:
        parameters = {name: _listed(value) for name, value in self.parameters.items()}
        labels = {name: value for name, value in self.labels.items() if name not in parameters}
        return {name: getattr(self, name) for name in HEADING} | parameters | labels


@dataclass(frozen=True)
class Provenance:
    """How a run was made."""

    warnings: str
    automatic_time_step: bool
    mode_count: int
    kernel: str
    threads: int
    evaluations: int
    wall_time: float
    finished_at: str
    cpu: str
    tgpe_version: str
    versions: str
    method_version: int
    lineage_id: str
    stream_id: str
    path: str
    source_id: str | None  # of a user's experiment


PROVENANCE = tuple(one.name for one in fields(Provenance))
# Queries and fits rely on these. Any other provenance makes way for a parameter of its name.
RESERVED = frozenset(
    {*HEADING, "study", "parameter_names", FIELD_LIST, EXTRAS, "warnings", "automatic_time_step"}
    | {"method_version", "lineage_id", "stream_id", "source_id", KIND, NAMESAKES}
)


def make_row(heading: Heading, results: Row, provenance: Provenance) -> Row:
    for name, value in results.items():
        if name in heading.parameters or name in RESERVED or name in PROVENANCE:
            raise UnstorableError(
                f"Its result {name} has the name of a parameter or column: rename it."
            )
        require_storable(f"Its result {name}", value)
    row = heading.columns() | results | {"parameter_names": ",".join(heading.parameters)}
    for name, value in vars(provenance).items():
        if value is not None:
            row[free_name(name, row, "tgpe_")] = value
    return row


def free_name(name: str, taken: Collection[str], prefix: str) -> str:
    while name in taken:
        name = prefix + name
    return name


def require_storable(subject: str, value: Any) -> None:
    """A cell holds a number, a truth value, text, nothing, or a list of such."""
    if isinstance(value, list | tuple):
        for item in value:
            require_storable(subject, item)
    elif problem := _problem(value):
        raise UnstorableError(f"{subject} = {shortened(value)} cannot be stored: {problem}.")


def _problem(value: Any) -> str | None:
    if isinstance(value, complex):
        return "give its real and imaginary parts a name each"
    if isinstance(value, float):
        return None if math.isfinite(value) else "a number must be finite"
    if isinstance(value, int):
        return None if -(2**63) <= value < 2**63 else "it needs over 63 bits, so make it text"
    if isinstance(value, str):
        return None if value == encodable(value) else "it is not valid Unicode"
    return None if value is None else "make it a number, true or false, or text"


def encodable(text: str) -> str:
    """With an escape for each byte that came undecoded from a file's name."""
    return text.encode(errors="backslashreplace").decode()


def is_row(row: Row) -> bool:
    """Whether it has what the index needs."""
    texts = ("run_id", "experiment", "lineage_id", "parameter_names")
    has_texts = all(isinstance(row.get(name), str) for name in texts)
    return has_texts and type(row.get("method_version")) is int


def _listed(value: Any) -> Any:
    return [_listed(item) for item in value] if isinstance(value, tuple | list) else value


def aspects_of(row: Row) -> tuple[float, ...]:
    """The sides of its box over 2π. A cube's experiment may have its own use for some names."""
    dimension, *aspects = (row.get(n) for n in ("dimension", "aspect_x", "aspect_y", "aspect_z"))
    numbers = [x for x in aspects if isinstance(x, int | float) and x > 0]
    if dimension in (1, 2, 3) and len(numbers) == 3:
        return tuple(numbers[: int(dimension)])
    return CUBE


def side_of(row: Mapping[Any, Any]) -> float | None:
    """The `box_length` of a gas, whose box lies around the origin."""
    return row.get("box_length") if kind_of(row).is_gas else None


def namesakes_in(row: Mapping[Any, Any]) -> list[str]:
    return text.split(",") if isinstance(text := row.get(NAMESAKES), str) else []


def constant_units(text: Any) -> dict[str, str]:
    """The SI unit of each of the user's constants, from the cell of that name."""
    pairs = (part.partition(":") for part in text.split(",")) if isinstance(text, str) else ()
    return {name.strip(): unit.strip() for name, _, unit in pairs if name}
