"""The SPGPE's two schemes, and the step that each can take.

A leg is one Runge–Kutta step of the equation without its noise, behind an integrating factor for
the kinetic energy. The noise comes as kicks between legs. Around two legs with Simpson's weights,
that is of fourth order wherever the equation is linear.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.steppers.tgpe import tableau

_STEPS_AT_FULL_LENGTH = 10_000


class Scheme(NamedTuple):
    """`kicks[leg]` are the noise's weights before and after it. `misses` weigh the slopes to
    estimate a leg's error, which may always reach `floor` and never `ceiling`."""

    weights: NDArray
    nodes: NDArray
    misses: NDArray
    kicks: NDArray
    floor: float
    ceiling: float

    @property
    def evaluations(self) -> int:
        """Of one step."""
        return len(self.kicks) * len(self.weights)


@cache
def scheme_named(name: str) -> Scheme:
    weights, nodes = tableau(name)
    if name == "rk4":
        misses, kicks, limits = (
            np.array([1, -1, -1, 1]) / 6,
            [[1 / 3, 0], [4 / 3, 1 / 3]],
            (1e-4, 0.03),
        )
    else:
        from scipy.integrate import DOP853  # slow to import

        misses, kicks, limits = DOP853.E5[:-1].copy(), [[0.5, 0.5]], (1e-8, 1e-4)
    return Scheme(weights, np.append(0, nodes), misses, np.array(kicks), *limits)


class Rates(NamedTuple):
    """The highest energies in the equation, and the bath's extremes, over some time."""

    kinetic: float
    potential: float
    interaction: float
    bath: float  # what μ and the counterflow add to the damping's fastest rate
    least_damping: float
    most_damping: float
    is_noisy: bool

    @property
    def fastest(self) -> float:
        return self.kinetic + self.potential + 2 * self.interaction

    @property
    def relaxing(self) -> float:
        return self.most_damping * (self.fastest + self.bath)


def cheapest_step(rates: Rates) -> tuple[str, float]:
    """A scheme, and a step that keeps the bias of an equilibrium near 0.1%.

    Runge–Kutta drains the modes that turn fastest outside the integrating factor, where V is
    highest. That must stay far below what the bath gives and takes.
    """
    fastest, relaxing = rates.fastest, rates.relaxing
    high = 1 / max(fastest / 1.7, rates.potential, relaxing / (0.08 if rates.is_noisy else 1.5))
    if not (rates.is_noisy and rates.least_damping > 0):
        return "dop853", high
    turn = min(1.0, 1.5 * rates.least_damping**0.2)
    low = 2 / max(fastest / turn, 2 * rates.potential / turn, relaxing / 0.35)
    return ("rk4", low) if 8 / low < 12 / high else ("dop853", high)


def lasting_step(step: float, time: float) -> float:
    """With no bath, the errors of a rough field's energy add up, at a rate that goes as step⁸.

    So the step shrinks as the run goes on, and their sum stays near 0.1% however long that is.
    """
    return step * max(1.0, time / (_STEPS_AT_FULL_LENGTH * step)) ** (-1 / 7)


def stable_step(rates: Rates) -> float:
    """The longest for a smooth field, whose fastest modes are empty and need only stay so."""
    turning = max(rates.kinetic / 3, rates.potential / 3.5) + 2 * rates.interaction / 3
    return 0.0 if rates.is_noisy else 1 / max(turning, rates.relaxing / 1.5)


def warm_shift(interaction: float, level: float, heat: float, kinetic: float) -> float:
    """Roughly g|ψ|² in a bath at `level` above the potential, with T·𝒩/volume = `heat`."""
    gap = kinetic / 3 - level  # of a typical mode; then n·(gap + 2gn) = heat
    cloud = (math.sqrt(gap**2 + 8 * abs(interaction) * heat) - gap) / 4
    return max(level, 0) + 2 * cloud * bool(interaction)
