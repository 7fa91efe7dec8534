"""The runs that `initial_state = "study:NAME"` continues."""

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from tgpe.catalog.bookkeeping.plans import StoredPlan, read_plans
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.format import is_catalog
from tgpe.catalog.run_store.rows import side_of
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.gas_studies import lent_by, sides_of
from tgpe.solver.basis.box import Box, box_in
from tgpe.solver.model import CUBE_PARAMETERS

if TYPE_CHECKING:
    import xarray as xr

OF_STUDY = "study:"
_NEEDED = (*CUBE_PARAMETERS, "store_field")


class Parent(NamedTuple):
    """`settings` are all that a child must know before its parent has run."""

    run_id: str
    settings: dict[str, Any]

    @property
    def model(self) -> dict[str, Any]:
        return {} if self.of_gas else {name: self.settings[name] for name in CUBE_PARAMETERS}

    @property
    def of_gas(self) -> dict[str, Any]:
        """For the `Start` of its children, if it is one."""
        if not (lent := self.settings.get("lent")):
            return {}
        side, is_si = sides_of(json.loads(lent))
        lengths = tuple((side or 0) * aspect for aspect in self.box.aspects)
        return {"lent": lent, "lengths": lengths, "has_units": is_si}

    @property
    def box(self) -> Box:
        return box_in(self.settings) or Box.checked(self.settings["resolution"])

    @classmethod
    def stored(cls, run: "xr.Dataset") -> "Parent":
        box = box_in(run.attrs)
        is_meant = box and "psi" in run and box.shape == run["psi"].shape
        own = box.settings if box and is_meant else {}
        return cls(run.attrs["run_id"], settings_for_children(run.attrs, own))


def settings_for_children(parameters: Mapping[str, Any], box: Mapping[str, Any]) -> dict[str, Any]:
    own = {name: parameters[name] for name in _NEEDED if name in parameters} | dict(box)
    return own | ({"lent": lent_by(parameters)} if side_of(parameters) else {})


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
        return [Parent(x["run_id"], settings_for_children(x, {})) for x in rows.to_dict("records")]
