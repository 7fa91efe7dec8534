"""The quantum noise of the truncated Wigner method: half an atom in each mode."""

import math
from typing import Any

import numpy as np

from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.state import State, checked_state


def wigner_state(state: State, rng: np.random.Generator | int | None = None) -> State:
    """With complex Gaussian noise of half an atom in each kept plane wave."""
    gas = _gas_of(state)
    noise = np.random.default_rng(rng).standard_normal(2 * gas.mode_count).view(complex)
    return State(gas, state.amplitudes + noise / math.sqrt(4 * gas.volume))


def with_vacuum(state: State, rng: np.random.Generator) -> State:
    """A Wigner sample from a coarser grid, with fresh noise in the modes that it lacks."""
    gas = _gas_of(state)
    is_filled = abs(state.amplitudes) ** 2 * gas.volume > 1e-4
    is_new = gas.modes.k2 > gas.modes.k2[is_filled].max(initial=-1.0) * (1 + 1e-9)
    return State(gas, np.where(is_new, wigner_state(state, rng).amplitudes, state.amplitudes))


def attenuated(state: State, factor: Any, rng: np.random.Generator) -> State:
    """A Wigner sample times a factor of at most 1 in size, with half an atom of noise as before.

    Noise takes the place of what is lost, as at a beam splitter, and enters from beyond the cutoff.
    """
    gas, kept = _gas_of(state), abs(factor) ** 2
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


def require_only_contact(gas: Gas) -> None:
    gas.require_plane_waves("A Wigner sample")
    if gas.optional_terms:
        raise ParameterError(
            f"A Wigner sample cannot have {' or '.join(gas.optional_terms[0].keys)}: its half atom "
            "in each mode would count as real atoms in it. Take a ground or a thermal start, or "
            "leave it out."
        )


def _gas_of(state: State) -> Gas:
    gas = gas_of(checked_state(state).model, "Wigner noise counts atoms, and so")
    require_only_contact(gas)
    if not gas.basis.is_dealiased:
        raise ParameterError(
            "Wigner noise fills the modes up to kmax, and with this kmax their force would alias. "
            "Leave kmax out."
        )
    return gas
