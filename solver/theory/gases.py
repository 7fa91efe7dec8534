"""The paper's estimates for a real, weakly interacting Bose gas, in SI units."""

import math
from dataclasses import dataclass

from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.vortices.thin_ring import CORE_CONSTANT

_HBAR, _BOLTZMANN = 1.054571817e-34, 1.380649e-23
_ZETA_THREE_HALVES = 2.612375348685488


@dataclass(frozen=True)
class BoseGas:
    """Atoms of `mass` (kg) and `scattering_length` (m), at `number_density` (1/m³).

    A wave is in equipartition, and so classical, while ħω < k_B·T. k_eq is where the two are
    equal, and T* is the temperature at which k_eq reaches 2π/ξ. Radii are in m, temperatures in K.
    """

    mass: float
    number_density: float
    scattering_length: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_positive(name, value)

    @property
    def coherence_length(self) -> float:
        """ξ = ħ/√(2mμ), in m."""
        return 1 / math.sqrt(8 * math.pi * self.number_density * self.scattering_length)

    @property
    def critical_temperature(self) -> float:
        """That of the ideal gas."""
        spacing = (_ZETA_THREE_HALVES / self.number_density) ** (1 / 3)
        return 2 * math.pi * _HBAR**2 / (_BOLTZMANN * self.mass * spacing**2)

    @property
    def _mu_in_kelvin(self) -> float:
        return (_HBAR / self.coherence_length) ** 2 / (2 * self.mass * _BOLTZMANN)

    def _reduced(self, temperature: float) -> float:
        return require_positive("temperature", temperature, or_zero=True) / self._mu_in_kelvin

    def _logarithm(self, radius: float) -> float:
        if not radius >= self.coherence_length:
            raise ParameterError(f"A ring's radius must exceed ξ = {self.coherence_length:.3g} m.")
        return math.log(8 * radius / self.coherence_length) - CORE_CONSTANT

    def phonon_equipartition_wavenumber(self, temperature: float) -> float:
        """k_eq in 1/m, for Bogoliubov's ħω = μ·kξ·√(2 + k²ξ²)."""
        reduced = self._reduced(temperature)
        return reduced / math.sqrt(math.hypot(1, reduced) + 1) / self.coherence_length

    def phonon_crossover_temperature(self) -> float:
        """T* of phonons."""
        return self._mu_in_kelvin * 2 * math.pi * math.sqrt(2 + 4 * math.pi**2)

    def kelvin_equipartition_wavenumber(self, temperature: float, radius: float) -> float:
        """k_eq in 1/m, for the paper's ω = (ħ/2m)·k²·L on a ring, with L = ln(8R/ξ) − a."""
        return (
            math.sqrt(self._reduced(temperature) / self._logarithm(radius)) / self.coherence_length
        )

    def kelvin_crossover_temperature(self, radius: float) -> float:
        """T* of Kelvin waves."""
        return self._mu_in_kelvin * 4 * math.pi**2 * self._logarithm(radius)

    def _classical_share(self, temperature: float, radius: float) -> float:
        """Of the ring's 2πR/ξ Kelvin waves."""
        reach = self.kelvin_equipartition_wavenumber(temperature, radius) * self.coherence_length
        return min(1.0, reach / (2 * math.pi))

    def thermal_slowdown(self, temperature: float, radius: float) -> float:
        """Δv/u_i from the Kelvin waves below k_eq, each with the energy k_B·T."""
        atoms = self.number_density * self.coherence_length**3
        of_all = self._reduced(temperature) / (math.pi * atoms * self._logarithm(radius))
        return of_all * self._classical_share(temperature, radius)

    def quantum_slowdown(self, temperature: float, radius: float) -> float:
        """Δv/u_i from the Kelvin waves above k_eq, each with the energy ħω/2."""
        atoms = self.number_density * self.coherence_length**3
        return 2 * math.pi / (3 * atoms) * (1 - self._classical_share(temperature, radius) ** 3)
