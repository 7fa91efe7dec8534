"""What a reader must know of an experiment without its code: its kind, parameters and results.

Readers go by these declarations, and never by an experiment's name. Those of the shipped
experiments come with tgpe, and those of a user's are kept in the catalog.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from enum import StrEnum, auto
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

SHIPPED_FILE = resources.files(__package__) / "shipped_experiments.json"
# The keys that each release gave the experiments that also take constants of the user's.
_RELEASED_FILE = resources.files(__package__) / "released_experiments.json"

KIND = "tgpe_kind"  # the column in which a user's experiment tells which of ours it builds on
KIND_COLUMNS = ("experiment", "source_id", KIND)


class System(StrEnum):
    """What a run's keys and numbers mean."""

    BOX = auto()  # the paper's units, in a box of side 2π with its corner at the origin
    GAS = auto()  # ħ = m = 1 or SI, as `units` says, in a box of `box_length` around the origin


class Protocol(StrEnum):
    """What a run does with its system."""

    EVOLVE = auto()  # its results belong to the end of its `duration`
    SAMPLE = auto()  # they are means over an equilibrium
    ESCAPE = auto()
    RATE = auto()
    SADDLE = auto()
    MODES = auto()
    OTHER = auto()


class Declaration(NamedTuple):
    """`physical` are the parameters that are not off the stream.

    `defaults` are those of each parameter's first release, without the derived ones. `units` are
    those of the parameters in SI: one, or one for each number of axes. Releases up to 0.2.0
    declared nothing after `results`.
    """

    experiment: str
    version: int
    physical: list[str]
    off_stream: list[str]
    defaults: dict[str, Any]
    results: list[str]
    system: str = System.BOX
    protocol: str = Protocol.OTHER
    units: Mapping[str, list[str]] = {}

    @property
    def parameters(self) -> set[str]:
        return {*self.physical, *self.off_stream}

    def unit(self, name: str, axes: int) -> str:
        units = self.units.get(name) or [""]
        return units[min(axes, len(units)) - 1]


@cache
def shipped_declarations() -> list[Declaration]:
    return [Declaration(**one) for one in json.loads(SHIPPED_FILE.read_text(encoding="utf-8"))]


@cache
def released_declarations() -> list[Declaration]:
    return [Declaration(**one) for one in json.loads(_RELEASED_FILE.read_text(encoding="utf-8"))]


def results_of(declarations: Collection[Declaration]) -> set[str]:
    """The names that are results, and in none of these a parameter too."""
    results = {name for one in declarations for name in one.results}
    return results.difference(*(one.parameters for one in declarations))


class Kind(NamedTuple):
    """Which experiment made a run. A user's may have a name that tgpe took later."""

    experiment: str
    is_shipped: bool
    system: str = System.BOX
    protocol: str = Protocol.OTHER

    @property
    def is_gas(self) -> bool:
        return self.system == System.GAS

    def among(self, declarations: Iterable[Declaration]) -> list[Declaration]:
        """Its own, in their order."""
        return [
            one
            for one in declarations
            if (one.experiment, one.system) == (self.experiment, self.system)
            and (self.is_shipped or one not in shipped_declarations())
        ]

    def shipped_bases(self) -> list[Declaration]:
        """The shipped experiment that it is, or builds on. Their names mean the same in it."""
        if self.is_shipped or self.protocol == Protocol.OTHER:
            return self.among(shipped_declarations())
        own = self.system, self.protocol
        return [one for one in shipped_declarations() if (one.system, one.protocol) == own]


def kind_label(system: str, protocol: str) -> dict[str, str]:
    """What a user's experiment adds to each of its rows."""
    is_plain = (system, protocol) == (System.BOX, Protocol.OTHER)
    return {} if is_plain else {KIND: f"{system}/{protocol}"}


def kind_of(row: Mapping[Any, Any]) -> Kind:
    """From the `KIND_COLUMNS` of a run's row, or of a row in a user's table."""
    name = str(row.get("experiment"))
    if isinstance(label := row.get(KIND), str):
        system, _, protocol = label.partition("/")
        return Kind(name, False, system, protocol)
    if not isinstance(row.get("source_id"), str):
        for one in shipped_declarations():
            if one.experiment == name.lower():
                return Kind(one.experiment, True, one.system, one.protocol)
    return Kind(name, False)
