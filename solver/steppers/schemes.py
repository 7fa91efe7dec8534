"""The Runge–Kutta schemes, and where the noise enters them.

A step is one or two substeps. Each is a Runge–Kutta step of the equation without its noise, which
comes as kicks between them. Around two substeps with Simpson's weights, that is of fourth order
wherever the equation is linear.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

METHODS = ("dop853", "adams", "rk4")  # that a user can ask for
NOISY_RK4 = "noisy rk4"
EVALUATIONS = {"dop853": 12, "adams": 2, "rk4": 4, NOISY_RK4: 8}  # of one step


class Scheme(NamedTuple):
    """Row i of `weights` gives the input of stage i + 1. The last two rows give the substep's
    result and an estimate of its error. Column i is for slope i, from 1 on.

    `nodes` are the times of the stages and of the result. `kicks[substep]` are the noise's weights
    before and after it. An error of `least_tolerance` is always accepted, and one above
    `most_tolerance` never. The kinetic energy is integrated exactly, unless the scheme
    `is_classical`.
    """

    weights: NDArray
    nodes: NDArray
    kicks: NDArray
    least_tolerance: float
    most_tolerance: float
    is_classical: bool = False


def _stacked(*rows: NDArray) -> NDArray:
    return np.insert(np.vstack(rows), 0, 0.0, axis=1)


@cache
def scheme_named(name: str) -> Scheme:
    """That of "adams" is the one that takes its first steps."""
    halves = np.array([[0.5, 0.5]])
    if name in ("rk4", NOISY_RK4):
        ends = np.array([[1, 2, 2, 1], [1, -1, -1, 1]]) / 6
        tableau = _stacked(np.diag([0.5, 0.5, 1, 0])[:3], ends), np.array([0, 0.5, 0.5, 1, 1])
        if name == NOISY_RK4:
            simpson = np.array([[1 / 3, 0], [4 / 3, 1 / 3]])
            return Scheme(*tableau, simpson, 1e-4, 0.03)
        return Scheme(*tableau, halves, 1e-4, 0.03, is_classical=True)
    from scipy.integrate import DOP853  # slow to import

    tableau = _stacked(DOP853.A[1:], DOP853.B, DOP853.E5[:-1]), np.append(DOP853.C, 1)
    return Scheme(*tableau, halves, 1e-8, 1e-4)
