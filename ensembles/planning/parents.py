"""The runs that `initial_state = "study:NAME"` continues, and what their children inherit."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from tgpe.catalog.bookkeeping.plans import StoredPlan, read_plans
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.format import is_catalog
from tgpe.catalog.run_store.rows import side_of
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.systems.base import System
from tgpe.ensembles.systems.box import BoxSystem
from tgpe.ensembles.systems.gas.inheritance import STORED_AS
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.ensembles.systems.given_fields import GivenField
from tgpe.solver.basis.box import Box, box_in

if TYPE_CHECKING:
    import xarray as xr

OF_STUDY = "study:"


class Parent(NamedTuple):
    """`settings` are all that a child must know before its parent has run."""

    run_id: str
    settings: dict[str, Any]

    @property
    def box(self) -> Box:
        return box_in(self.settings) or Box.checked(self.settings["resolution"])

    def passed_on(self, field: GivenField) -> GivenField:
        """Its own field, with what a child inherits."""
        system = GasSystem if STORED_AS in self.settings else BoxSystem
        return system.as_parents_field(field, self.settings)

    @classmethod
    def of_row(cls, row: Mapping[Any, Any], box: Mapping[str, Any]) -> "Parent":
        system = GasSystem if side_of(row) else BoxSystem
        return cls(row["run_id"], settings_for_children(system, row, box))

    @classmethod
    def stored(cls, run: "xr.Dataset") -> "Parent":
        box = box_in(run.attrs)
        is_meant = box and "psi" in run and box.shape == run["psi"].shape
        return cls.of_row(run.attrs, box.settings if box and is_meant else {})


def settings_for_children(
    system: type[System], row: Mapping[str, Any], box: Mapping[str, Any]
) -> dict[str, Any]:
    stores = {"store_field": row["store_field"]} if "store_field" in row else {}
    return system.settings_for_children(row) | stores | dict(box)


def with_inherited(
    system: type[System], inherits: Mapping[str, Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    """A child's keys: its parent's, but for those that it gives. On a new grid, kmax follows it."""
    own = {key.lower() for key in given}
    own.update(*(group for group in system.key_groups if own & {*group}))
    grid = given.keys() & inherits.keys() & {"resolution", "projector"}
    if any(given[key] != inherits[key] for key in grid):
        own.add("kmax")
    taken = {key: value for key, value in inherits.items() if key.lower() not in own}
    if missing := [key for key, value in taken.items() if value is None]:
        raise StudyError(
            f"The parent's {missing[0]} changes with time or with its other parameters, so this "
            f"study must give its own {missing[0]}. Time starts again at 0."
        )
    return taken | dict(given)


class Parents:
    """Studies of the same command come first, and then the catalog's latest plans."""

    def __init__(
        self,
        storage: Storage,
        beside: Callable[[str], list[Parent]] = lambda name: [],
        names_beside: Callable[[], list[str]] = list,
        run_beside: Callable[[str], Parent | None] = lambda run_id: None,
    ) -> None:
        self._storage, self._beside = storage, beside
        self._names_beside, self._run_beside = names_beside, run_beside

    def of_study(self, name: str) -> list[Parent]:
        parents = self._beside(name) or self._of_plan(self._latest_plan(name))
        if any(parent.settings.get("store_field") is False for parent in parents):
            raise StudyError(
                f"The runs of the study {name} store no field to continue from. Add "
                "store_field = true to its parameters, and run both studies."
            )
        return parents

    def of_run(self, run_id: str) -> Parent:
        if parent := self._run_beside(run_id):
            return parent
        if not is_catalog(self._storage):
            raise StudyError(f"There is no run {shortened(run_id)} here or in this command.")
        return Parent.stored(Catalog(self._storage.url).open(run_id))

    def _latest_plan(self, name: str) -> StoredPlan:
        plans = read_plans(self._storage) if is_catalog(self._storage) else []
        latest = {plan.study: plan for plan in plans}
        if name not in latest:
            known = sorted({*latest, *self._names_beside()})
            raise StudyError(
                f"There is no study {shortened(name)} in the catalog or in this command: name its "
                f"file too, or run it first. {suggestion(name, known) if known else ''}".strip()
            )
        return latest[name]

    def _of_plan(self, plan: StoredPlan) -> list[Parent]:
        if (settings := plan.links.settings_of(plan.run_ids)) is not None:
            return list(map(Parent, plan.run_ids, settings))
        # A plan of 0.1.0 has only ids.
        rows = Catalog(self._storage.url).search(run_id=plan.run_ids).to_dataframe()
        if missing := len(plan.run_ids) - len(rows):
            raise StudyError(
                f"The catalog lacks {missing} of the runs of the study {plan.study}. Name its file "
                "in the same command."
            )
        return [Parent.of_row(row, {}) for row in rows.to_dict("records")]
