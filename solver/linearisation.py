"""How an equation's force changes with a small change of the field."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.equation import Equation

_STEP = 1e-8  # of the field's norm: the root of float64's rounding
_CENTRAL_STEP = 3e-6  # its cube root, for a change that is spread as widely as the field


def linearised_force(
    equation: Equation, amplitudes: NDArray, *, precise: bool = False
) -> Callable[[NDArray], NDArray]:
    """δψ → P[Uδψ + 2U′ψ·Re(ψ*δψ)] around these amplitudes, in float64, to about seven digits.

    It is a difference of two forces. So it costs one evaluation of the tuned kernel, and serves
    every term and basis. It is linear over the real numbers only, and symmetric there. A
    `precise` one takes two evaluations, for about ten digits.
    """
    force, size = equation.force(amplitudes), math.sqrt(np.vdot(amplitudes, amplitudes).real)

    def applied(change: NDArray) -> NDArray:
        step = _STEP * size / (math.sqrt(np.vdot(change, change).real) or 1.0)
        difference = equation.force(amplitudes + step * change)
        difference -= force
        difference *= 1 / step
        return difference

    def centred(change: NDArray) -> NDArray:
        step = _CENTRAL_STEP * size / (math.sqrt(np.vdot(change, change).real) or 1.0)
        difference = equation.force(amplitudes + step * change)
        difference -= equation.force(amplitudes - step * change)
        difference *= 0.5 / step
        return difference

    return centred if precise else applied
