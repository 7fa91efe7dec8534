"""What the SGLE and HMC share: a bath, and the μ that they start from."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tgpe.solver.bath import Bath
from tgpe.solver.measurements.thermometer import implied_chemical_potential
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper

Settings = tuple[float, float, str, float | None]  # the arguments of `Bath.checked`, as given
_NAMES = ("temperature", "counterflow", "hold", "hold_at")


def _setting(name: str) -> Any:
    return property(
        lambda sampler: getattr(sampler.bath, name),
        lambda sampler, value: sampler.change_bath(name, value),
    )


class Sampler(Stepper):
    __slots__ = ("_bath", "_rng", "_settings", "chemical_potential")
    changing = (*Stepper.changing, "chemical_potential", "_settings")

    temperature, counterflow, hold, hold_at = map(_setting, _NAMES)

    def __init__(
        self,
        state: State,
        settings: Settings,
        time_step: float | None,
        default_step: Callable[[Bath], float],
        rng: np.random.Generator | int | None,
    ) -> None:
        self._settings = settings
        self._bath = bath = Bath.checked(state.model, *settings)
        super().__init__(state, time_step, default_step(bath))
        self._rng = np.random.default_rng(rng)
        self.chemical_potential = bath.cold_chemical_potential
        has_waves = np.delete(self._amplitudes, state.model.modes.zero).any()
        if has_waves and bath.hold != "chemical_potential":
            self.chemical_potential = implied_chemical_potential(
                bath.model,
                bath.mode_energies(),
                self._amplitudes,
                self._force,
                bath.temperature,
            )

    @property
    def bath(self) -> Bath:
        return self._bath

    def change_bath(self, name: str, value: Any) -> None:
        given = dict(zip(_NAMES, self._settings, strict=True))
        settings: Any = tuple((given | {name: value}).values())
        Bath.checked(self._model, *settings)
        self._take_settings(name, settings)

    def _take_settings(self, changed: str, settings: Settings) -> None:
        raise AttributeError(
            f"{type(self).__name__} is tuned for its {changed}: make a new one from this `state`."
        )
