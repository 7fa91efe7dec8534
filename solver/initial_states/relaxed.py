"""The stationary state that is nearest to a field, be it a minimum or not.

A descent finds minima, but loses a free vortex or a soliton. Newton's method keeps those, but may
pass a shallow minimum for the saddle beside it. So both are tried, and compared with the field.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.initial_states.least_residual import least_residual
from tgpe.solver.initial_states.newton import TOLERANCE, SteadyProblem, SteadyState
from tgpe.solver.state import State
from tgpe.solver.vortices.lines import vortex_length
from tgpe.solver.vortices.points import point_vortices
from tgpe.solver.vortices.winding import winding_number

_STAGES, _FIRST_STEPS = 11, 8  # each stage of a descent is twice as long as the last
_STRIDE = 0.1  # of the field: a longer step could leap a barrier
_QUIET = 3e-2  # the residual of a field that has lost its sound
_SETTLED = 1e-6  # that from which Newton's method finishes a descent
_SAME, _NEAR = 1e-3, 0.1  # distances
_FAR_NEARER = 0.1  # of a minimum's distance, for a saddle to be taken in its place
_ONE_PHASE = 0.99  # the length of the atoms' mean phase factor, with no node and no flow

_Problem = Callable[[State], SteadyProblem]


class _Pattern(NamedTuple):
    """What an imprint is meant to leave in a field."""

    winding: int = 0
    charge: int = 0
    has_vortices: bool = False
    has_one_phase: bool = True

    def is_kept_in(self, other: "_Pattern") -> bool:
        """A flow may be added, as a counterflow does around an obstacle."""
        return self[:3] == other[:3] and (
            any(self[:3]) or self.has_one_phase or not other.has_one_phase
        )


def relaxed_state(
    state: State, chemical_potential: float | None = None, speed: float = 0.0
) -> SteadyState:
    """At that μ, or else with the field's atoms, in a frame that moves at `speed`.

    It is the minimum below the field if that keeps its winding, its vortices and its nodes, unless
    a saddle is far nearer. It fails if all that it finds have lost those, and are far away.
    """
    if not state.amplitudes.any():
        raise ParameterError("A field with no atoms has no stationary state near it.")
    given = state.model
    exact = given if given.precision == "float64" else given.changed(precision="float64")
    problem = partial(SteadyProblem, chemical_potential=chemical_potential, speed=speed)
    found = _nearest(State(exact, state.amplitudes), problem, chemical_potential is None)
    return replace(found, state=State(given, found.state.amplitudes))


def _nearest(start: State, problem: _Problem, holds_atoms: bool) -> SteadyState:
    path = list(_descent(problem(start)))
    if path[0].residual < TOLERANCE:
        return path[0]
    quiet = next((n for n, x in enumerate(path) if x.residual < _QUIET), len(path) - 1)
    pattern = _pattern(start)

    def distance(steady: SteadyState) -> float:
        return _distance(start, steady.state)

    def is_alike(steady: SteadyState) -> bool:
        return pattern.is_kept_in(_pattern(steady.state))

    minimum = _solved(problem, path[-1].state) if path[-1].residual < _QUIET else None
    is_kept = minimum is not None and is_alike(minimum)
    if minimum and is_kept and _distance(minimum.state, path[quiet].state) < _SAME:
        return minimum
    found = [minimum] if minimum else []
    guesses = _guesses(path, quiet, problem, holds_atoms)
    for guess in islice(guesses, 1 if is_kept else None):
        if (saddle := _solved(problem, guess)) is None:
            continue
        if not is_kept and is_alike(saddle):
            return saddle
        found.append(saddle)
    if not found:
        raise ConvergenceError(
            "The start relaxes to no stationary state. Change its imprint, or raise "
            f"{start.model.cutoff_key} if its cores are hardly resolved."
        )
    nearest = min(found, key=distance)
    if minimum and is_kept:
        return nearest if distance(nearest) < _FAR_NEARER * distance(minimum) else minimum
    if distance(nearest) < _NEAR or pattern == _Pattern():
        return nearest
    loss = _loss(pattern, nearest.state)
    raise ConvergenceError(
        f"No stationary state is near the start: as it relaxes, it {loss}. Imprint a slower flow, "
        "or put each vortex and soliton where it can stay at rest."
    )


def _descent(problem: SteadyProblem) -> Iterator[SteadyState]:
    """The start, and then the field after ever more steps."""
    yield (steady := problem.steady_state)
    for stage in range(_STAGES):
        if steady.residual < TOLERANCE:
            return
        problem.descend(_SETTLED, _FIRST_STEPS << stage, _STRIDE)
        yield (steady := problem.steady_state)
        if not steady.residual > _SETTLED:
            return


def _guesses(
    path: list[SteadyState], quiet: int, problem: _Problem, holds_atoms: bool
) -> Iterator[State]:
    """For Newton's method: the field once it is `quiet`, and then one that no descent has moved."""
    yield path[quiet].state
    yield least_residual(path[0], problem(path[0].state).energy_scale, holds_atoms=holds_atoms)


def _solved(problem: _Problem, guess: State) -> SteadyState | None:
    try:
        return problem(guess).solve("stationary state")
    except ConvergenceError:
        return None


def _distance(one: State, other: State) -> float:
    """From 0 for the same field, whatever its phase, to 1 for an orthogonal or a far larger one."""
    a, b = one.amplitudes, other.amplitudes
    return float(1 - (2 * abs(np.vdot(a, b)) / (np.vdot(a, a) + np.vdot(b, b)).real) ** 2)


def _pattern(state: State) -> _Pattern:
    psi, dimension = state.to_field(), state.model.dimension
    if abs(np.sum(psi * abs(psi))) > _ONE_PHASE * np.sum(abs(psi) ** 2):
        return _Pattern()
    signs = point_vortices(state).signs if dimension == 2 else np.empty(0)
    has_vortices = vortex_length(state) > 0 if dimension == 3 else signs.size > 0
    return _Pattern(winding_number(state), int(signs.sum()), has_vortices, False)


def _loss(pattern: _Pattern, state: State) -> str:
    left = _pattern(state)
    if pattern.has_vortices and left[1:3] != pattern[1:3]:
        return "loses its vortices" if not left.has_vortices else "changes its vortices"
    if left.winding != pattern.winding:
        return f"goes from a winding of {pattern.winding} to {left.winding}"
    return "gains vortices" if left.has_vortices else "loses the nodes or the flow of its imprint"
