"""Towards a stationary state of any kind, from too far away for Newton's method.

A vortex or a soliton that is out of place feels a weak force, and Newton's step would move it by
more than its core is wide. A trust region leads it there in short steps, uphill or downhill.
"""

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.linearisation import linearised_force
from tgpe.solver.state import State

_MOST_STEPS, _MOST_INNER_STEPS = 150, 200
_FLAT = 1e-9  # the slope of the squared residual from which Newton's method can go on


def least_residual(guess: SteadyState, scale: float, *, holds_atoms: bool) -> State:
    """The nearby field whose steady equation has the least residual, roughly.

    `scale` is its energy scale. It keeps its μ, unless it `holds_atoms`.
    """
    from scipy.optimize import least_squares  # slow to import
    from scipy.sparse.linalg import LinearOperator

    equation, size = guess.state.model, float(np.linalg.norm(guess.state.amplitudes))
    linear = equation.mode_energies() - guess.speed * equation.mode_momenta()
    # Both the unknowns and the equations are weighted by these, so that short waves are not stiff.
    weights = np.sqrt(scale / (equation.excitation_energies() + scale))

    def field_of(unknowns: NDArray) -> NDArray:
        return size * weights * np.ascontiguousarray(unknowns[:-1]).view(complex)

    def level_of(unknowns: NDArray) -> float:
        return guess.chemical_potential + (scale * unknowns[-1] if holds_atoms else 0.0)

    def equations(force: NDArray, last: float) -> NDArray:
        return np.append((weights * force).view(float) / (size * scale), last)

    def residuals(unknowns: NDArray) -> NDArray:
        """The last is that of the atoms, whose multiplier is the last unknown."""
        field = field_of(unknowns)
        force = equation.force(field) + (linear - level_of(unknowns)) * field
        lacking = (1 - np.vdot(field, field).real / size**2) / 2
        return equations(force, lacking if holds_atoms else unknowns[-1])

    def jacobian(unknowns: NDArray) -> LinearOperator:
        field, shifted = field_of(unknowns), linear - level_of(unknowns)
        linearised = linearised_force(equation, field)

        def applied(step: NDArray) -> NDArray:
            change = field_of(step := step.ravel())
            force = linearised(change) + shifted * change
            if not holds_atoms:
                return equations(force, step[-1])
            gain = np.vdot(field, change).real / size**2
            return equations(force - scale * step[-1] * field, -gain)

        return LinearOperator((unknowns.size,) * 2, applied, applied, dtype=float)  # symmetric

    first = np.append((guess.state.amplitudes / (size * weights)).view(float), 0.0)
    with threadpool_limits(1):  # sums then have one order
        found = least_squares(
            *(residuals, first, jacobian),
            ftol=1e-4,
            gtol=_FLAT,
            max_nfev=_MOST_STEPS,
            tr_solver="lsmr",
            tr_options={"maxiter": _MOST_INNER_STEPS},
        )
    field = field_of(found.x)
    field *= size / np.linalg.norm(field) if holds_atoms else 1.0
    return State(equation, field)
