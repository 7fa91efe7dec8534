"""Thin vortices in a fluid of density 1, with L = ln(8R/ξ) − a. Totals, not per volume."""

import math

from tgpe.solver.model import Model
from tgpe.solver.vortices.thin_ring import CORE_CONSTANT, ring_momentum, ring_radius


def _logarithm(model: Model, radius: float) -> float:
    return math.log(8 * radius / model.coherence_length) - CORE_CONSTANT


def ring_speed(model: Model, radius: float) -> float:
    return model.alpha * _logarithm(model, radius) / radius


def ring_energy(model: Model, radius: float) -> float:
    return 2 * math.pi**2 * (2 * model.alpha) ** 2 * radius * (_logarithm(model, radius) - 1)


def thin_ring_slope(model: Model, counterflow: float) -> float | None:
    """ΔF·𝒩/V, where ΔF = H − w·P of the ring that moves at the counterflow w."""
    radius = ring_radius(model, counterflow)
    if radius is None or model.dimension != 3:
        return None
    barrier = ring_energy(model, radius) - abs(counterflow) * ring_momentum(model, radius)
    return barrier * model.mode_count / model.volume if barrier > 0 else None


def kelvin_slowdown(model: Model, temperature: float, radius: float) -> float:
    """The paper's law for (u_i − v_L)/u_i: 2θ/(πρξ(2α)²L), from 2πR/ξ waves in equipartition."""
    theta = temperature * model.volume / model.mode_count
    stiffness = math.pi * model.coherence_length * (2 * model.alpha) ** 2
    return 2 * theta / (stiffness * _logarithm(model, radius))


def lattice_self_velocity(model: Model, shear: float) -> float:
    """How fast the lattice moves along z once each line is shifted along y by sign × `shear`.

    The shift gives the fluid a mean flow −4κ·shear/(2π)², with the circulation κ = 4πα. On a
    square lattice the lines feel half of it. First order in the shift.
    """
    return -2 * model.alpha * shear / math.pi
