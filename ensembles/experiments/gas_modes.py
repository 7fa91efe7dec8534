"""The Bogoliubov–de Gennes modes of a gas."""

from typing import Any, ClassVar, Self

from pydantic import model_validator

from tgpe.ensembles.checks.aliasing import Aliasing
from tgpe.ensembles.checks.box import BoxHolds
from tgpe.ensembles.checks.cutoff import CutoffResolves
from tgpe.ensembles.protocols.modes import ModeSearch
from tgpe.ensembles.records.fields import FIELD_RESULTS
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.systems.gas.mode_grid import grid_for_excitations
from tgpe.ensembles.systems.gas.stationary import StationaryGas
from tgpe.ensembles.systems.gas.validity import TightTrapHolds

_OF_A_RUN_IN_TIME = ("temperature", "damping", "record", "time_step")


class GasModes(ModeSearch, StationaryGas):
    """The Bogoliubov–de Gennes modes of the stationary state nearest to the imprinted start.

    It marks those that are anomalous or unstable. The gas is cold, and a `counterflow` is the
    velocity of the frame in which it is stationary. Frequencies are angular.
    """

    name = "gas_modes"
    results: ClassVar = {**ModeSearch.mode_results, **Aliasing.results, **FIELD_RESULTS}

    def state_checks(self) -> tuple[type[Check], ...]:
        return TightTrapHolds, CutoffResolves, BoxHolds, Aliasing

    def check(self, model: Any) -> None:
        super().check(model)
        if idle := [key for key in _OF_A_RUN_IN_TIME if getattr(self, key)]:
            raise ValueError(
                f"{self.name} is for a cold gas with no bath, and takes no steps in time: leave "
                f"{idle[0]} out."
            )
        if clashes := self.constants.keys() & {*self.results, "mode"}:
            raise ValueError(f"Your constant {min(clashes)} has the name of a result: rename it.")

    @model_validator(mode="after")
    def _make_room_for_modes(self) -> Self:
        vars(self).update(grid_for_excitations(self._values(), self.modes))
        model = self.physical_system().equation
        if self.modes >= model.mode_count:
            raise ValueError(
                f"modes = {self.modes} is more than this grid has. Take fewer than "
                f"{model.mode_count}, or raise {model.cutoff_key}."
            )
        return self
