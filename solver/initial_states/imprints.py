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
    smooth = state.amplitudes * (equation.modes.k2 < equation.kmax**2 / 4)
    phases = np.exp(1j * equation.wave_vectors @ shift)
    product = State(equation, smooth).to_field() * factor
    kept = State.from_field(equation, product).amplitudes
    again = State.from_field(
        equation, State(equation, smooth * phases).to_field() * between
    ).amplitudes
    whole = np.mean(abs(product) ** 2)
    lost = whole - np.sum(abs(kept) ** 2) + np.sum(abs(again / phases - kept) ** 2)
    if lost > _MOST_LOST * whole:
        raise ParameterError(
            "The imprint is not resolved: it sends atoms beyond the cutoff. Raise resolution, "
            "or take a weaker kick or a wider edge."
        )
    return factor
