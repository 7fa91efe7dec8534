"""Closed forms for the barrier ΔF = H − wP in a fluid of density 1, and the wait that follows."""

import math

from tgpe.solver.model import Model
from tgpe.solver.vortices.thin_ring import thin_ring_slope


def open_fluid_barrier(model: Model, counterflow: float, dimension: int) -> float:
    """Of the nucleus of that dimension, in an unbounded fluid of that dimension.

    The soliton's is exact. The pair's joins the limits of a wide pair and of a wave near the speed
    of sound. The ring's is the thin ring's plus a core's: at 32³, within 6% of the true one
    up to 0.8c.
    """
    depth = math.sqrt(max(0.0, 1 - (counterflow / model.sound_speed) ** 2))
    circulation = 2 * model.alpha
    if dimension == 1:
        mach = math.sqrt(1 - depth**2)
        energy, momentum = 4 / 3 * depth**3, 2 * (math.asin(depth) - mach * depth)
        return circulation * model.sound_speed * (energy - mach * momentum)
    if dimension == 2:
        return 2 * math.pi * circulation**2 * (math.atanh(min(depth, 1 - 1e-15)) - depth)
    thin = (thin_ring_slope(model, counterflow) or 0.0) * model.volume / model.mode_count
    return thin + 2 * math.pi**2 * circulation**2 * model.coherence_length * depth


def rough_arrhenius_slope(model: Model, counterflow: float) -> float:
    """For planning: ΔF·𝒩/V of the cheapest nucleus, which may span the box's short sides."""
    across = sorted(model.lengths[:-1])
    barrier = min(
        open_fluid_barrier(model, counterflow, model.dimension - spanned)
        * math.prod(across[:spanned])
        for spanned in range(model.dimension)
    )
    return barrier * model.mode_count / model.volume


def rough_log_wait(model: Model, temperature: float, counterflow: float) -> float:
    """For planning: ln of the mean wait for an escape, give or take 3. From runs at 32³ and 64³.

    Its prefactor is left out in other dimensions, where it is near 1.
    """
    slope = rough_arrhenius_slope(model, counterflow)
    return slope / temperature - 6.3 * slope**0.45 * (model.dimension == 3)
