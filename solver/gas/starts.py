"""Changing a gas's state: quantum noise, or an imprint."""

import math
from typing import Any

import numpy as np

from tgpe.common.formulas import value_of
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas.model import gas_of
from tgpe.solver.state import State


def wigner_state(state: State, rng: np.random.Generator | int | None = None) -> State:
    """With complex Gaussian noise of half an atom in each kept plane wave."""
    gas = gas_of(state.model, "wigner_state")
    noise = np.random.default_rng(rng).standard_normal(2 * gas.mode_count).view(complex)
    return State(gas, state.amplitudes + noise / math.sqrt(4 * gas.volume))


def imprinted(state: State, formula: Any) -> State:
    """Times a complex formula in x, y and z, such as "exp(1j*arctan2(y, x))"."""
    gas = gas_of(state.model, "imprinted")
    tree = tree_of("imprint", formula, gas.box.axes, gas.constants, is_complex=True)
    with np.errstate(all="ignore"):
        factor = value_of(tree, gas.coordinates)
    if not np.isfinite(factor).all():
        raise ParameterError("imprint is not finite everywhere in the box.")
    return State.from_field(gas, state.to_field() * factor)
