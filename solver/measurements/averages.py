"""The public measurements. Each takes a state, or many to average over, of one model."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.measurements.one_body import Coherence, Shells
from tgpe.solver.measurements.two_body import Currents, SquaredDensity
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.totals import occupations

States = State | Iterable[State]
Tool = TypeVar("Tool")


def _series(
    states: States, make: Callable[[Model], Tool], read: Callable[[Tool, NDArray], Any]
) -> tuple[Tool, NDArray]:
    """No state is kept, so they may come from a generator."""
    rest = iter(states if isinstance(states, Iterable) else [states])
    if not isinstance(first := next(rest, None), State):
        raise ParameterError("Give a State, or a list of them. State.from_field makes one.")
    tool, records = make(first.unfolded().model), []
    for state in chain([first], rest):
        if not isinstance(state, State) or state.model.fingerprint != first.model.fingerprint:
            raise ParameterError("These are not all states of one model: measure them apart.")
        if not (state.amplitudes.any() and np.isfinite(state.amplitudes).all()):
            raise ParameterError("The field must hold finite numbers, and not only zeros.")
        records.append(read(tool, state.unfolded().amplitudes))
    return tool, np.array(records)


def momentum_distribution(states: States) -> tuple[NDArray, NDArray]:
    """k, and n(k): the mean |A_k|² of one mode, in shells as wide as the smallest wavenumber."""
    shells, sums = _series(states, Shells, Shells.sums)
    return shells.k, sums[:, 0].mean(axis=0) / shells.counts


def g1(states: States) -> tuple[NDArray, NDArray]:
    """r, and g₁(r) = Re⟨ψ*(x)ψ(x + r)⟩/⟨|ψ|²⟩ over all directions, to half the longest side."""
    coherence, series = _series(states, Coherence, Coherence.of)
    return coherence.r, series.mean(axis=0) / series[:, 0].mean()


def g2(states: States) -> float:
    """g₂(0) = ⟨|ψ|⁴⟩/⟨|ψ|²⟩²: 1 for a pure condensate, and 2 for an ideal thermal gas."""

    def read(squares: SquaredDensity, amplitudes: NDArray) -> tuple[float, float]:
        return squares.of(amplitudes), occupations(amplitudes).sum(dtype=float)

    squared, density = _series(states, SquaredDensity, read)[1].mean(axis=0)
    return float(squared / density**2)


def correlation_length(states: States) -> float:
    """ℓ of n(k) ∝ 1/(1 + k²ℓ²) at kℓ ≤ 2, so that g₁ decays as exp(−r/ℓ).

    Beyond a sixth of the box it only tells that the field is coherent across it.
    """
    shells, sums = _series(states, Shells, Shells.sums)
    if not sums[:, 1].any():
        return np.inf
    if (length := shells.correlation_length(sums)) is None:
        raise ParameterError(
            "n(k) has no peak at k = 0, so it gives no correlation length. If the fluid is at "
            "rest, average over more states."
        )
    return length.value


def superfluid_density(states: States, temperature: float) -> float:
    """The longitudinal less the transverse current correlation as k → 0.

    The states must be samples of the equilibrium at that temperature. One sample's noise is of
    the order of the density, so it takes thousands.
    """
    require_positive("temperature", temperature)

    def currents_of(model: Model) -> Currents:
        nonlocal temperature
        if model.box.side:  # a gas's temperature is that of one mode
            temperature *= model.mode_count / model.volume
        return Currents(model)

    currents, series = _series(states, currents_of, Currents.of)
    return currents.superfluid_density(series, temperature).value
