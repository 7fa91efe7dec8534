"""A thin ring in a fluid of density 1, with L = ln(8R/ξ) − a. Totals, not per volume."""

import math

from tgpe.solver.model import Model

CORE_CONSTANT = 0.615


def ring_momentum(model: Model, radius: float) -> float:
    return 2 * math.pi**2 * (2 * model.alpha) * radius**2


def ring_radius(model: Model, speed: float) -> float | None:
    """The radius of the ring of that speed, or None if no thin ring moves like that."""
    from scipy.special import lambertw  # slow to import

    # With R = R₀·exp(L), the speed is (α/R₀)·L·exp(−L); large rings are the branch L > 1.
    scale = model.coherence_length * math.exp(CORE_CONSTANT) / 8
    reduced = abs(speed) * scale / model.alpha
    if not 0 < reduced < 1 / math.e:
        return None
    return scale * math.exp(-lambertw(-reduced, -1).real)


def ring_logarithm(model: Model, radius: float) -> float:
    return math.log(8 * radius / model.coherence_length) - CORE_CONSTANT


def ring_speed(model: Model, radius: float) -> float:
    return model.alpha * ring_logarithm(model, radius) / radius


def ring_energy(model: Model, radius: float) -> float:
    return 2 * math.pi**2 * (2 * model.alpha) ** 2 * radius * (ring_logarithm(model, radius) - 1)


def thin_ring_slope(model: Model, counterflow: float) -> float | None:
    """ΔF·𝒩/V, where ΔF = H − w·P of the ring that moves at the counterflow w."""
    radius = ring_radius(model, counterflow)
    if radius is None or model.dimension != 3:
        return None
    barrier = ring_energy(model, radius) - abs(counterflow) * ring_momentum(model, radius)
    return barrier * model.mode_count / model.volume if barrier > 0 else None
