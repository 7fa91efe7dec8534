"""Totals of a field, all per volume."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.jit import jit
from tgpe.solver.model import Model
from tgpe.solver.state import State


@dataclass(frozen=True)
class Totals:
    """With G = 2α²Σk²|A_k|² and Q = (c²/2)⟨(Pρ)²⟩: `energy` = G + Q − c²/2,
    `pressure` = (2/d)G + Q in d dimensions, `momentum` = 2αΣk|A_k|² along the last axis, and
    `condensate` = |A₀|².

    `excitation_energy` is G + (c²/2)⟨(Pρ − 1)²⟩, which equals `energy` at density 1.
    """

    density: float
    condensate: float
    momentum: float
    gradient_energy: float
    quartic_energy: float
    energy: float
    excitation_energy: float
    pressure: float

    @property
    def condensate_fraction(self) -> float:
        return self.condensate / self.density if self.density else 0.0


def measure(state: State) -> Totals:
    """The state's density, energy, pressure, momentum and condensate."""
    state.model.refuse_gas("measure, like the TGPE,", "gas.measure(state) and the SPGPE")
    return totals_of(state.model, state.amplitudes, state.model.nonlinear(state.amplitudes))


def totals_of(model: Model, amplitudes: NDArray, nonlinear: NDArray) -> Totals:
    """The totals of amplitudes whose nonlinear term is known: ⟨(Pρ)²⟩ = Re ΣA*·NL."""
    modes, c2 = model.modes, model.sound_speed**2
    density, k2_sum, k_sum, overlap = _moments(amplitudes, nonlinear, modes.k2, modes.k_last)
    gradient = 2 * model.alpha**2 * k2_sum
    quartic = c2 / 2 * overlap
    zero = complex(amplitudes[modes.zero])
    return Totals(
        density=density,
        condensate=zero.real * zero.real + zero.imag * zero.imag,
        momentum=0.0 if model.symmetric else 2 * model.alpha * k_sum,
        gradient_energy=gradient,
        quartic_energy=quartic,
        energy=gradient + quartic - c2 / 2,
        excitation_energy=gradient + quartic + c2 * (0.5 - density),
        pressure=2 / model.dimension * gradient + quartic,
    )


def occupations(amplitudes: NDArray) -> NDArray:
    return amplitudes.real**2 + amplitudes.imag**2


@jit
def _moments(
    amplitudes: NDArray, nonlinear: NDArray, k2: NDArray, k_last: NDArray
) -> tuple[float, ...]:
    density = k2_sum = k_sum = overlap = 0.0
    for j in range(amplitudes.size):
        real, imag = np.float64(amplitudes[j].real), np.float64(amplitudes[j].imag)
        occupation = real * real + imag * imag
        density += occupation
        k2_sum += k2[j] * occupation
        k_sum += k_last[j] * occupation
        overlap += real * nonlinear[j].real + imag * nonlinear[j].imag
    return density, k2_sum, k_sum, overlap
