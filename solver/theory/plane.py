"""The Berezinskii–Kosterlitz–Thouless point of a weakly coupled plane with a sharp cutoff.

The constants are those of Prokof'ev, Ruebenacker and Svistunov, Phys. Rev. Lett. 87, 270402.
"""

import math

from tgpe.solver.model import Model

_DENSITY_CONSTANT, _POTENTIAL_CONSTANT = 380.0, 13.2


def thermal_density(model: Model, temperature: float) -> float:
    """ρ_T, which is one atom per thermal wavelength squared: about T/(c·ξ·kmax)²."""
    return temperature * model.volume / model.mode_count / (8 * math.pi * model.alpha**2)


def _logarithm(model: Model, temperature: float, constant: float) -> float:
    # (ξ·kmax)² of the disc that has this box's modes per area.
    cutoff = 4 * math.pi * model.mode_count / model.volume * model.coherence_length**2
    return math.log(constant * cutoff / (2 * math.pi * thermal_density(model, temperature)))


def critical_density(model: Model, temperature: float) -> float:
    return thermal_density(model, temperature) * _logarithm(model, temperature, _DENSITY_CONSTANT)


def critical_chemical_potential(model: Model, temperature: float) -> float:
    scale = 2 * model.sound_speed**2 * thermal_density(model, temperature)
    return scale * _logarithm(model, temperature, _POTENTIAL_CONSTANT)
