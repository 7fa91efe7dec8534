"""What the row of a run says of the run that it continues, its parent."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from tgpe.catalog.run_store.rows import Row

PARENT = "parent_"
OF_RUN = "run:"  # a parameter with this before an id stands for that run's final field
_WHICH = ("id", "realization", "seed")
# How a run was stepped and recorded, which leaves its final field what it is.
_METHOD = (
    *("time_step", "precision", "store_field"),
    *("record", "record_interval", "snapshot_times", "coarse_graining"),
)


class Ancestry(NamedTuple):
    """`labels` tell which run it was, and `parameters` what it was like."""

    parameters: Row
    labels: Row


def ancestry_from(parent: Row) -> Ancestry:
    """`family_id` is shared by all runs that go back to the same noise, and so are correlated."""
    names = ["experiment", *parent["parameter_names"].split(",")]
    parameters = {PARENT + name: parent[name] for name in names if parent.get(name) is not None}
    older = {PARENT + name: value for name, value in parent.items() if is_label(name)}
    own = {"id": parent["run_id"], "realization": parent["realization"], "seed": parent["seed"]}
    labels = {PARENT + name: value for name, value in own.items()} | older
    return Ancestry(
        parameters, labels | {"family_id": parent.get("family_id", parent["stream_id"])}
    )


def own_name(column: str) -> str:
    """`temperature` for `parent_parent_temperature`."""
    while column.startswith(PARENT):
        column = column.removeprefix(PARENT)
    return column


def is_label(column: str) -> bool:
    return column.startswith(PARENT) and own_name(column) in _WHICH


def is_parents_method(column: str) -> bool:
    return column.startswith(PARENT) and own_name(column) in _METHOD


def named_parent(value: object) -> str | None:
    """The id in a value such as `run:1a2b…`."""
    is_link = isinstance(value, str) and value.startswith(OF_RUN) and len(value) == len(OF_RUN) + 32
    return str(value).removeprefix(OF_RUN) if is_link else None


def automatic_names(columns: Iterable[Any], cells_of: Callable[[str], Iterable[Any]]) -> set[str]:
    """The keys chosen for each of these gases or their parents, which only follow others."""
    found = set()
    for column in (name for name in map(str, columns) if own_name(name) == "automatic_keys"):
        cells = [{*str(cell).split(",")} for cell in cells_of(column)]
        names = set.intersection(*cells) if cells else set()
        if "basis" in names:  # either basis has a key that the other lacks
            names |= {"cutoff_energy", "kmax"}
        found |= {column, *(column.removesuffix("automatic_keys") + name for name in names)}
    return found
