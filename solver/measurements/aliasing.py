"""How much of a force is an artefact of the grid.

A cutoff at half the grid's highest wavenumber keeps aliases out of a cubic force, but not out of
any other. On a grid that is moved by half a spacing, the strongest of them change their sign.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.basis.box import AXES
from tgpe.solver.basis.oscillator import Oscillator
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.equation import Equation
from tgpe.solver.formulas.calculus import powers_in, varying_part
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations


def can_alias(equation: Equation) -> bool:
    """Whether the grid may fail to give the part of the force that depends on the density."""
    return any(
        not equation.basis.is_dealiased or power != (1.0, ()) or names_in(factor) - {"t"}
        for formula in (equation.given_mean_field, equation.given_decay_rate)
        for power, factor in powers_in(varying_part(formula, DENSITY), DENSITY).items()
        if factor != 0
    )


def aliases_and_force(equation: Equation, amplitudes: NDArray, time: float) -> tuple[float, float]:
    """The rms of the aliases in the nonlinear part of P[(U − ½iħΓ)ψ], and that of this part."""
    basis, local, half = equation.basis, equation.local, equation.box.spacing / 2
    pull, loss = (varying_part(x, DENSITY) for x in (local.mean_field, local.decay_rate or 0.0))
    if equation.oscillator:
        return _on_more_nodes(equation, amplitudes, pull, loss, time)
    values = {x: local.values[x] for x in (names_in(pull) | names_in(loss)) - {DENSITY, "t"}}
    moved = {
        name: x + half if name in AXES else by_fourier(x, x.shape, [0.5] * x.ndim).real
        for name, x in values.items()
    }

    def force(amplitudes: NDArray, values: dict[str, NDArray]) -> NDArray:
        psi = basis.to_grid(amplitudes)
        own = {DENSITY: occupations(psi).astype(float) + LEAST_DENSITY["float64"], "t": time}
        with np.errstate(all="ignore"):
            real, imaginary = (value_of(formula, values | own) for formula in (pull, loss))
        return basis.from_grid((real - 0.5j * equation.hbar * imaginary) * psi)

    phases = np.exp(1j * half * sum(equation.modes.components))
    here, there = force(amplitudes, values), force(amplitudes * phases, moved) / phases
    return float(np.linalg.norm(here - there)) / 2, float(np.linalg.norm(here + there)) / 2


def _on_more_nodes(
    equation: Equation, amplitudes: NDArray, pull: Tree, loss: Tree, time: float
) -> tuple[float, float]:
    """The same in the oscillator basis, from a rule with about half as many nodes again."""
    own = equation.oscillator
    assert own

    def force(basis: Oscillator) -> NDArray:
        tables = {k: basis.at_nodes(x) for k, x in equation.local.values.items() if k not in AXES}
        psi = basis.to_nodes(amplitudes)
        density = occupations(psi).astype(float) + LEAST_DENSITY["float64"]
        values = tables | basis.nodes | {DENSITY: density, "t": time}
        with np.errstate(all="ignore"):
            real, imaginary = (value_of(formula, values) for formula in (pull, loss))
        return basis.from_nodes((real - 0.5j * equation.hbar * imaginary) * psi)

    finer = force(_with_more_nodes(own, own.spare_nodes))
    return float(np.linalg.norm(force(own) - finer)), float(np.linalg.norm(finer))


@lru_cache(maxsize=2)
def _with_more_nodes(basis: Oscillator, spare_nodes: float) -> Oscillator:
    return replace(basis, spare_nodes=spare_nodes + 4 + max(basis.modes.sizes) ** (2 / 3))
