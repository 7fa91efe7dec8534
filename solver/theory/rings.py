"""Thin vortices in a fluid of density 1, with L = ln(8R/ξ) − a. Totals, not per volume."""

import math

from tgpe.solver.model import VOLUME, Model

CORE_CONSTANT = 0.615


def _logarithm(model: Model, radius: float) -> float:
    return math.log(8 * radius / model.coherence_length) - CORE_CONSTANT


def ring_speed(model: Model, radius: float) -> float:
    return model.alpha * _logarithm(model, radius) / radius


def ring_momentum(model: Model, radius: float) -> float:
    return 2 * math.pi**2 * (2 * model.alpha) * radius**2


def ring_energy(model: Model, radius: float) -> float:
    return 2 * math.pi**2 * (2 * model.alpha) ** 2 * radius * (_logarithm(model, radius) - 1)


def ring_radius(model: Model, speed: float) -> float | None:
    """The radius of the ring of that speed, or None if no thin ring moves like that."""
    from scipy.special import lambertw  # slow to import

    # With R = R₀·exp(L), the speed is (α/R₀)·L·exp(−L); large rings are the branch L > 1.
    scale = model.coherence_length * math.exp(CORE_CONSTANT) / 8
    reduced = abs(speed) * scale / model.alpha
    if not 0 < reduced < 1 / math.e:
        return None
    return scale * math.exp(-lambertw(-reduced, -1).real)


def thin_ring_slope(model: Model, counterflow: float) -> float | None:
    """ΔF·𝒩/V, where ΔF = H − w·P of the ring that moves at the counterflow w."""
    radius = ring_radius(model, counterflow)
    if radius is None:
        return None
    barrier = ring_energy(model, radius) - abs(counterflow) * ring_momentum(model, radius)
    return barrier * model.mode_count / VOLUME if barrier > 0 else None


def rough_arrhenius_slope(model: Model, counterflow: float) -> float:
    """For planning: the thin ring's plus a core's. At 32³, within 6% of the saddle's to 0.8c."""
    core = 2 * math.pi**2 * (2 * model.alpha) ** 2 * model.coherence_length
    core *= math.sqrt(max(0.0, 1 - (counterflow / model.sound_speed) ** 2))
    return (thin_ring_slope(model, counterflow) or 0.0) + core * model.mode_count / VOLUME


def kelvin_slowdown(model: Model, temperature: float, radius: float) -> float:
    """The paper's law for (u_i − v_L)/u_i: 2θ/(πρξ(2α)²L), from 2πR/ξ waves in equipartition."""
    theta = temperature * VOLUME / model.mode_count
    stiffness = math.pi * model.coherence_length * (2 * model.alpha) ** 2
    return 2 * theta / (stiffness * _logarithm(model, radius))


def lattice_self_velocity(model: Model, shear: float) -> float:
    """How fast the lattice moves along z once each line is shifted along y by sign × `shear`.

    The shift gives the fluid a mean flow −4κ·shear/(2π)², with the circulation κ = 4πα. On a
    square lattice the lines feel half of it. First order in the shift.
    """
    return -2 * model.alpha * shear / math.pi
