"""The Gibbs ensemble that a sampler aims at."""

import math
from dataclasses import dataclass

from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError, require_choice, require_positive
from tgpe.solver.model import Model, model_of
from tgpe.solver.totals import Totals


def default_hold_at(hold: str, sound_speed: float) -> float:
    """The held quantity's value in the fluid of density 1 at T = 0."""
    values = {"density": 1.0, "pressure": sound_speed**2 / 2, "chemical_potential": sound_speed**2}
    require_choice("hold", hold, tuple(values))
    return values[hold]


@dataclass(frozen=True)
class Bath:
    """The weight exp[−(𝒩/T)(h − μ·density − w·momentum)], with μ such that `hold` = `hold_at`."""

    model: Model
    temperature: float
    counterflow: float
    hold: str
    hold_at: float

    @classmethod
    def checked(
        cls,
        model: Model,
        temperature: float,
        counterflow: float = 0.0,
        hold: str = "density",
        hold_at: float | None = None,
    ) -> "Bath":
        model = model_of(model, "This sampler", "the SPGPE or thermal_state")
        default = default_hold_at(hold, model.sound_speed)
        hold_at = default if hold_at is None else hold_at
        require_positive("temperature", temperature, or_zero=True)
        if not math.isfinite(counterflow + hold_at):
            raise ParameterError("counterflow and hold_at must be finite numbers.")
        if counterflow:
            model.require_general("A counterflow")
        if hold_at <= 0 and (hold != "chemical_potential" or temperature == 0):
            raise ParameterError(f"hold_at = {hold_at:g} leaves no fluid: hold the {hold} above 0.")
        return cls(model, float(temperature), float(counterflow), hold, float(hold_at))

    @property
    def cold_density(self) -> float:
        """The density at T = 0; at fixed μ, no less than the heat alone would bring."""
        c = self.model.sound_speed
        if self.hold == "density":
            return self.hold_at
        if self.hold == "pressure":
            return math.sqrt(2 * self.hold_at) / c
        heat = self.temperature
        return max(self.hold_at / c**2, heat / (c * math.sqrt(heat) + abs(self.hold_at)))

    @property
    def cold_chemical_potential(self) -> float:
        if self.hold == "chemical_potential":
            return self.hold_at
        return self.model.sound_speed**2 * self.cold_density

    @property
    def density_rate(self) -> float:
        """Roughly how fast the SGLE relaxes the mean density."""
        density = self.cold_density
        return 2 * self.model.beta * density + self.temperature / (self.model.alpha * density)

    def density_stiffness(self) -> float:
        """Roughly dμ/d(density) where the density is held: that of the ideal gas, plus c².

        Where the short waves are far above k_B·T, it is much less than α·`density_rate`.
        """
        model, share = self.model, self.temperature / self.model.mode_count
        energies, gap = 2 * model.alpha**2 * model.modes.k2, share / self.cold_density
        for _ in range(30):  # Newton's method for 1/density, which is nearly linear in the gap
            fillings = share / (energies + gap)
            density, response = fillings.sum(), (fillings**2).sum() / share
            gap += density * (density / self.cold_density - 1) / response
        return model.sound_speed**2 + float(1 / response)

    def mode_energies(self) -> NDArray:
        """2α²k² − 2αw·k: each mode's energy per unit of density, in the moving frame."""
        alpha, modes = self.model.alpha, self.model.modes
        return 2 * alpha * (alpha * modes.k2 - self.counterflow * modes.k_last)

    def equipartition(self, totals: Totals, chemical_potential: float) -> float:
        """G + 2Q − μ·density − w·momentum, whose mean is exactly T."""
        return (
            totals.gradient_energy
            + 2 * totals.quartic_energy
            - chemical_potential * totals.density
            - self.counterflow * totals.momentum
        )
