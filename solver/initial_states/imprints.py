"""Changing a gas's state: quantum noise, or an imprint."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas import gas_of
from tgpe.solver.state import State

_OFF_GRID = np.array([0.382, 0.414, 0.449])  # in spacings; no alias has the same phase there
_MOST_LOST = 0.02


def wigner_state(state: State, rng: np.random.Generator | int | None = None) -> State:
    """With complex Gaussian noise of half an atom in each kept plane wave."""
    gas = gas_of(state.model, "wigner_state")
    noise = np.random.default_rng(rng).standard_normal(2 * gas.mode_count).view(complex)
    return State(gas, state.amplitudes + noise / math.sqrt(4 * gas.volume))


def imprinted(state: State, formula: Any) -> State:
    """Times a complex formula in x, y and z, such as "exp(1j*arctan2(y, x))"."""
    gas = gas_of(state.model, "imprinted")
    return State.from_field(gas, state.to_field() * imprint_factor(state, formula))


def imprint_factor(state: State, formula: Any) -> NDArray:
    """The formula on the grid, unless it is too fine for that."""
    gas = gas_of(state.model, "imprinted")
    tree = tree_of("imprint", formula, gas.box.axes, gas.constants, is_complex=True)
    shift = _OFF_GRID[: gas.dimension] * gas.box.spacing
    moved = {axis: x + by for (axis, x), by in zip(gas.coordinates.items(), shift, strict=True)}
    with np.errstate(all="ignore"):
        factor, between = value_of(tree, gas.coordinates), value_of(tree, moved)
    if not (np.isfinite(factor).all() and np.isfinite(between).all()):
        raise ParameterError("imprint is not finite everywhere in the box.")
    # Any imprint pushes some of a warm field's shortest waves over the cutoff, so leave them out.
    smooth = state.amplitudes * (gas.modes.k2 < gas.kmax**2 / 4)
    phases = np.exp(1j * gas.wave_vectors @ shift)
    product = State(gas, smooth).to_field() * factor
    kept = State.from_field(gas, product).amplitudes
    again = State.from_field(gas, State(gas, smooth * phases).to_field() * between).amplitudes
    whole = np.mean(abs(product) ** 2)
    lost = whole - np.sum(abs(kept) ** 2) + np.sum(abs(again / phases - kept) ** 2)
    if lost > _MOST_LOST * whole:
        raise ParameterError(
            "The imprint is not resolved: it sends atoms beyond the cutoff. Raise resolution, "
            "or take a weaker kick or a wider edge."
        )
    return factor


def with_vacuum(state: State, rng: np.random.Generator) -> State:
    """A Wigner sample from a coarser grid, with fresh noise in the modes that it lacks."""
    gas = gas_of(state.model, "A Wigner sample")
    is_filled = abs(state.amplitudes) ** 2 * gas.volume > 1e-4
    is_new = gas.modes.k2 > gas.modes.k2[is_filled].max(initial=-1.0) * (1 + 1e-9)
    return State(gas, np.where(is_new, wigner_state(state, rng).amplitudes, state.amplitudes))


def attenuated(state: State, factor: Any, rng: np.random.Generator) -> State:
    """A Wigner sample times a factor of at most 1 in size, with half an atom of noise as before.

    Noise takes the place of what is lost, as at a beam splitter, and enters from beyond the cutoff.
    """
    gas, kept = gas_of(state.model, "A Wigner sample"), abs(factor) ** 2
    if np.max(kept) > 1 + 1e-9:
        raise ParameterError(
            "A Wigner sample cannot gain atoms, as its noise would grow too. Leave atoms out, and "
            "keep the imprint's size at 1 or less."
        )
    outside, fresh = rng.standard_normal((2, *gas.shape, 2)) @ [1, 1j]
    outside -= State.from_field(gas, outside).to_field()
    noise = factor * outside + np.sqrt(np.maximum(1 - kept, 0)) * fresh
    size = math.sqrt(gas.box.points / (4 * gas.volume))
    return State.from_field(gas, factor * state.to_field() + size * noise)
