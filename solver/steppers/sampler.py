"""What the SGLE and HMC share: a bath, and the μ that a field implies in it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tgpe.solver.bath import Bath
from tgpe.solver.errors import ParameterError
from tgpe.solver.measurements.ringing import require_harmless_ringing
from tgpe.solver.measurements.thermometer import implied_chemical_potential
from tgpe.solver.state import State
from tgpe.solver.steppers.base import Stepper, as_reals
from tgpe.solver.totals import occupations

Settings = tuple[float, float, str | None, float | None]  # those of `Bath.checked`, as given
_NAMES = ("temperature", "counterflow", "hold", "hold_at")


def _setting(name: str) -> Any:
    return property(
        lambda sampler: getattr(sampler.bath, name),
        lambda sampler, value: sampler.change_bath(name, value),
    )


class Sampler(Stepper):
    """`hold` is `"chemical_potential"` or `"atoms"`, or in a uniform fluid `"density"` or
    `"pressure"`, and `hold_at` is its value. By default a `Model` holds the density 1, and a `Gas`
    the atoms of its first state.
    """

    __slots__ = ("_bath", "_energies", "_first_atoms", "_rng", "_settings", "chemical_potential")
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
        self._model = model = state.model
        self._first_atoms = model.volume * float(occupations(state.amplitudes).sum(dtype=float))
        self._take_bath(settings)
        bath = self._bath
        super().__init__(state, time_step, default_step(bath))
        self._rng = np.random.default_rng(rng)
        self.chemical_potential = bath.cold_chemical_potential
        if bath.hold == "atoms":
            self._hold_atoms()
        elif bath.is_steered and np.delete(self._amplitudes, model.modes.zero).any():
            self.chemical_potential = implied_chemical_potential(
                model, bath.mode_energies(), self._amplitudes, self._force, bath.heat
            )

    @property
    def bath(self) -> Bath:
        return self._bath

    def advance(self, duration: float, *, exact: bool = True) -> State:
        state = super().advance(duration)
        if not self._model.is_cubic:
            require_harmless_ringing(self._model, state.amplitudes)
        return state

    def change_bath(self, name: str, value: Any) -> None:
        raise AttributeError(
            f"{type(self).__name__} is tuned for its {name}: make a new one from this `state`."
        )

    def _changed_settings(self, name: str, value: Any) -> Any:
        return tuple((dict(zip(_NAMES, self._settings, strict=True)) | {name: value}).values())

    def _take_bath(self, settings: Settings) -> None:
        self._bath = bath = Bath.checked(self._model, *settings, self._first_atoms)
        self._settings = settings
        self._energies = np.repeat(bath.mode_energies(), 2).astype(self._model.real_type)

    def _hold_atoms(self) -> None:
        """Scale the field to them, and bring its force and its μ up to date."""
        values = as_reals(self._amplitudes)
        if not (density := float(np.einsum("i,i", values, values, dtype=float))):
            raise ParameterError("This state is empty, so it cannot be scaled to the held atoms.")
        values *= math.sqrt(self._bath.hold_at / (self._model.volume * density))
        self._evaluate()
        self.chemical_potential = self._canonical_chemical_potential()

    def _canonical_chemical_potential(self) -> float:
        """Its mean at held atoms is the slope of the free energy in their number.

        That is equipartition among all modes but the one which their number takes away.
        """
        bath, values = self._bath, as_reals(self._amplitudes)
        gradient = self._energies * values + as_reals(self._force)
        work = float(np.einsum("i,i", values, gradient, dtype=float))
        return (work - bath.heat + bath.mode_heat) * self._model.volume / bath.hold_at
