"""A study: one experiment at some parameter points, each with a number of realizations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import Any, NamedTuple

from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.plans import Links
from tgpe.catalog.kinds import kind_label
from tgpe.catalog.run_store.ancestry import Ancestry
from tgpe.catalog.run_store.rows import Heading
from tgpe.ensembles.planning.own_gases import as_it_ran
from tgpe.ensembles.planning.parents import settings_for_children
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.ensembles.systems.given_fields import Origin
from tgpe.solver.basis.box import BOX_PARAMETERS, CUBE_SETTINGS
from tgpe.solver.gas import Gas


class PlannedRun(NamedTuple):
    """`shorter` is None unless the catalog has this run with a shorter duration. Then it has the
    ids of those that differ in nothing else, the longest first."""

    run_id: str
    experiment: BaseExperiment
    seed: int
    realization: int
    source_id: str | None  # of a user's experiment
    origin: Origin = Origin()
    shorter: tuple[str, ...] | None = None

    @property
    def awaited_id(self) -> str | None:
        """The run that must be stored before this one can start."""
        return self.origin.parent_id if self.origin.waits else None

    def heading(
        self, ancestry: Ancestry | None = None, own_gas: Gas | None = None, **used: Any
    ) -> Heading:
        """`used` are the parameters that only the run itself has settled."""
        point = self.experiment
        own, columns = as_it_ran(point, own_gas) if own_gas else (point.parameters(), {})
        own |= used
        known = {"parent_id": self.origin.parent_id, "initial_file": self.origin.file}
        inherited, labels = ancestry or ({}, {name: x for name, x in known.items() if x})
        parameters = own | {name: x for name, x in inherited.items() if name not in own}
        which = self.run_id, self.experiment.name, self.realization, self.seed
        if self.source_id is not None:
            columns |= kind_label(point.system_type.name, point.protocol_name)
        return Heading(*which, parameters, labels | columns)


@dataclass(frozen=True)
class Study:
    name: str
    points: dict[BaseExperiment, Origin]
    realizations: int
    seed: int
    definition: dict[str, Any]
    input_fields: dict[str, NDArray]
    source_id: str | None
    notes: Sequence[str] = ()  # for the user to hear before it runs

    def __len__(self) -> int:
        return len(self.points) * self.realizations

    @property
    def kind(self) -> type[BaseExperiment]:
        return type(next(iter(self.points)))

    @property
    def has_only_cubes(self) -> bool:
        return not any(map(_box_of, self.points))

    def runs(self) -> Iterator[PlannedRun]:
        """All points in turn, so that a part of the study is a fair sample of the whole."""
        firsts = [point.identity(self.seed, 0) for point in self.points]
        for realization in range(self.realizations):
            for (point, origin), first in zip(self.points.items(), firsts, strict=True):
                run_id = first.of_realization(realization).run_id
                yield PlannedRun(run_id, point, self.seed, realization, self.source_id, origin)

    @cached_property
    def settings_for_children(self) -> list[dict[str, Any]]:
        """Of each point. Of the shipped experiments, only those with `store_field` have a field."""
        unless_set = {"store_field": False} if self.source_id is None else {}
        system, name = self.kind.system_type, {"experiment": self.kind.name}
        return [
            unless_set | settings_for_children(system, name | point.parameters(), _box_of(point))
            for point in self.points
        ]

    def links(self, run_ids: Sequence[str]) -> Links:
        """`run_ids` are those of `runs`."""
        places: dict[tuple, int] = {}
        at = [places.setdefault(tuple(x.items()), len(places)) for x in self.settings_for_children]
        links = Links({}, list(map(dict, places)), {})
        for run_id, (origin, place) in zip(
            run_ids, cycle(zip(self.points.values(), at, strict=True)), strict=False
        ):
            if origin.waits and origin.parent_id:
                links.parents[run_id] = origin.parent_id
            if place:
                links.setting_of[run_id] = place
        return links


def _box_of(point: BaseExperiment) -> dict[str, Any]:
    """Its settings, unless it is a cube."""
    if not point.system_type.takes_any_box:
        return {}
    settings = {name: vars(point)[name] for name in BOX_PARAMETERS}
    return {} if settings == CUBE_SETTINGS and not point.system_type.has_own_lengths else settings
