"""Multiplying a state by a formula: a vortex, a soliton or a kick."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas import Gas
from tgpe.solver.state import State, checked_state

_OFF_GRID = np.array([0.382, 0.414, 0.449])  # in spacings; no alias has the same phase there
_MOST_LOST = 0.02


def imprinted(state: State, formula: Any) -> State:
    """Times a complex formula in x, y and z, such as "exp(1j*arctan2(y, x))"."""
    return State.from_field(
        checked_state(state).model, state.to_field() * imprint_factor(state, formula)
    )


def imprint_factor(state: State, formula: Any) -> NDArray:
    """The formula on the grid, unless it is too fine for that."""
    equation, coordinates = state.model, state.model.basis.coordinates
    equation.require_general("An imprint")
    constants = equation.constants if isinstance(equation, Gas) else {}
    tree = tree_of("imprint", formula, equation.box.axes, constants, is_complex=True)
    shift = _OFF_GRID[: equation.dimension] * equation.box.spacing
    moved = {axis: x + by for (axis, x), by in zip(coordinates.items(), shift, strict=True)}
    with np.errstate(all="ignore"):
        factor, between = value_of(tree, coordinates), value_of(tree, moved)
    if not (np.isfinite(factor).all() and np.isfinite(between).all()):
        raise ParameterError("imprint is not finite everywhere in the box.")
    # Any imprint pushes some of a warm field's shortest waves over the cutoff, so leave them out.
    is_low = equation.cutoff_shares() < (0.5 if equation.oscillator else 0.25)
    smooth = State(equation, state.amplitudes * is_low).unfolded()
    waves = smooth.model
    phases = np.exp(1j * waves.wave_vectors @ shift)
    product = smooth.to_field() * factor
    here = State.from_field(waves, product).amplitudes
    there = State.from_field(waves, State(waves, smooth.amplitudes * phases).to_field() * between)
    kept = State.from_field(equation, product).amplitudes if equation.oscillator else here
    whole = np.mean(abs(product) ** 2)
    lost = whole - np.sum(abs(kept) ** 2) + np.sum(abs(there.amplitudes / phases - here) ** 2)
    if lost > _MOST_LOST * whole:
        raise ParameterError(
            "The imprint is not resolved: it sends atoms beyond the cutoff. Raise "
            f"{equation.cutoff_key}, or take a weaker kick or a wider edge."
        )
    return factor
