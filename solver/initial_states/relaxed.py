"""The stationary state that is nearest to a field, be it a minimum or not."""

import contextlib
from dataclasses import replace

import numpy as np

from tgpe.solver.errors import ConvergenceError
from tgpe.solver.initial_states.newton import TOLERANCE, SteadyProblem, SteadyState
from tgpe.solver.state import State

_ROUGHLY = 3e-2  # the residual from which Newton's method is tried
_NEAR = 0.9  # the overlap of its solution with the field that it set out from


def relaxed_state(
    state: State, chemical_potential: float | None = None, speed: float = 0.0
) -> SteadyState:
    """At that μ, or else with the field's atoms, in a frame that moves at `speed`.

    A descent takes the sound out of the field, and Newton's method finishes before an instability
    has grown.
    """
    exact = state.model.changed(precision="float64")
    held = {"chemical_potential": chemical_potential, "speed": speed}
    descent = SteadyProblem(State(exact, state.amplitudes), **held)  # type: ignore[arg-type]
    for steps in 8 * 2 ** np.arange(11):
        descent.descend(TOLERANCE, steps, 0.1)
        if (rough := descent.steady_state).residual > _ROUGHLY:
            continue
        with contextlib.suppress(ConvergenceError):
            found = SteadyProblem(rough.state, **held).solve("stationary state")  # type: ignore[arg-type]
            a, b = found.state.amplitudes, rough.state.amplitudes
            if abs(np.vdot(a, b)) > _NEAR * max(np.vdot(a, a).real, np.vdot(b, b).real):
                return replace(found, state=State(state.model, a))
    raise ConvergenceError("The start relaxes to no stationary state. Change its imprint.")
