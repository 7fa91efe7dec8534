"""How heat and shear change the motion of thin vortices in a fluid of density 1."""

import math

from tgpe.solver.model import Model
from tgpe.solver.vortices.thin_ring import ring_logarithm


def kelvin_slowdown(model: Model, temperature: float, radius: float) -> float:
    """The paper's law for (u_i − v_L)/u_i: 2θ/(πρξ(2α)²L), from 2πR/ξ waves in equipartition."""
    theta = temperature * model.volume / model.mode_count
    stiffness = math.pi * model.coherence_length * (2 * model.alpha) ** 2
    return 2 * theta / (stiffness * ring_logarithm(model, radius))


def lattice_self_velocity(model: Model, shear: float) -> float:
    """How fast the lattice moves along z once each line is shifted along y by sign × `shear`.

    The shift gives the fluid a mean flow −4κ·shear/(2π)², with the circulation κ = 4πα. On a
    square lattice the lines feel half of it. First order in the shift.
    """
    return -2 * model.alpha * shear / math.pi
