"""How the radius of a thin ring in a fluid of density 1 follows from its momentum or speed."""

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
