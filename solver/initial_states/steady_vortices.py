"""The steady vortex states. They are found in float64, whatever the model's precision."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.initial_states.newton import SteadyProblem, SteadyState
from tgpe.solver.model import Model, model_of
from tgpe.solver.state import State
from tgpe.solver.totals import measure, occupations
from tgpe.solver.vortices.thin_ring import ring_momentum, ring_radius

# Below this a ring has lost its zeros, and above it the ring meets its images.
SMALLEST_RADIUS_IN_CORES = 2.5
LARGEST_RADIUS = 2.4  # for a side of 2π
_RELAXED = 1e-4  # the residual at which a descent ends, over ξ·k of the longest wave
_FOR_A_GAS = "ground_state, and then imprinted"
NUCLEI = {1: "soliton", 2: "vortex pair", 3: "ring"}


def _largest_radius(model: Model) -> float:
    return LARGEST_RADIUS * min(model.box.aspects[:-1])


def check_radius(model: Model, radius: float) -> None:
    xi, largest = model.coherence_length, _largest_radius(model)
    if not SMALLEST_RADIUS_IN_CORES * xi <= radius * (1 + 1e-12) <= largest * (1 + 2e-12):
        raise ParameterError(
            f"A ring of radius {radius / xi:.3g}ξ does not fit: with ξ = {xi:.3g} this box holds "
            f"rings from {SMALLEST_RADIUS_IN_CORES}ξ to {largest / xi:.3g}ξ."
        )


def slowest_speed(model: Model) -> float:
    """Below it, k = 0 is lower than the next mode along the flow."""
    return model.alpha / model.box.aspects[-1]


def check_speed(model: Model, speed: float) -> None:
    if not slowest_speed(model) < abs(speed) < model.sound_speed:
        what, last = NUCLEI[model.dimension], model.box.axes[-1]
        limit = "α" if model.box.aspects[-1] == 1 else f"α/aspect_{last}"
        raise ParameterError(
            f"No {what} moves at {speed:g}: in this box a {what} is faster than {limit} = "
            f"{slowest_speed(model):.3g}, and slower than sound, c = {model.sound_speed:g}."
        )


def steady_lattice(model: Model) -> SteadyState:
    """Four straight lines along x, of alternating sign, at y and z = π/2 and 3π/2."""
    model_of(model, "steady_lattice", _FOR_A_GAS).require_cube("The vortex lattice")
    _, y, z = _positions(model)
    start = _with_cores(model, np.cos(y) + 1j * np.cos(z), slope=1)
    return relaxed(start).solve("vortex lattice")


def steady_ring(
    model: Model, *, radius: float | None = None, speed: float | None = None
) -> SteadyState:
    """The ring around the box's centre that moves along z, of given `radius` or `speed`.

    `radius` is that of the thin ring with the same momentum; the zeros lie within a few percent.
    """
    if model_of(model, "steady_ring", _FOR_A_GAS).dimension != 3:
        raise ParameterError(f"A vortex ring needs dimension = 3, not {model.dimension}.")
    if (radius is None) == (speed is None):
        raise ParameterError("Give the ring either a radius or a speed.")
    if radius is not None:
        check_radius(model, radius)
        return _relaxed_ring(model, radius).solve(f"ring of radius {radius:.3g}")
    assert speed is not None
    check_speed(model, speed)
    return nucleus_of_speed(model, speed)


def nucleus_dimension(state: State) -> int:
    """Along how many axes it varies: 3 for a ring, 2 for a pair and 1 for a soliton."""
    filled = occupations(state.amplitudes)
    return sum(bool(filled[k != 0].sum() > 1e-12) for k in state.model.modes.components)


def nucleus_of_speed(model: Model, speed: float) -> SteadyState:
    """The ring, or in two dimensions the vortex pair."""
    what = NUCLEI[model.dimension]
    found = moving_at(_near_speed(model, abs(speed)), speed, what)
    if nucleus_dimension(found.state) < model.dimension:
        raise ConvergenceError(
            f"The {what} of speed {speed:g} spreads across the box: take a speed further from "
            "its limits, or a wider box."
        )
    return found


def moving_at(start: State, speed: float, what: str) -> SteadyState:
    """From a state that moves at about |speed|."""
    if speed < 0:
        start = State(start.model, start.amplitudes[::-1].conj())
    found = SteadyProblem(start, speed=speed).solve(f"{what} of speed {speed:g}")
    if measure(found.state).momentum * speed < 1e-3 * measure(start).momentum * speed:
        raise ConvergenceError(
            f"The {what} of speed {speed:g} dissolves: it is too close to sound."
        )
    return found


def nearly_steady_ring(model: Model, radius: float) -> tuple[State, float]:
    """The ring and its speed to a few parts in 1000, by descent alone: much sooner than Newton."""
    ring = _relaxed_ring(model, radius, 10).steady_state
    return ring.state, ring.speed


def relaxed(start: State, momentum: float | None = None, looseness: float = 1.0) -> SteadyProblem:
    """After a descent that brings Newton's method within reach.

    The backflow must spread through the whole box, and its longest waves are the softest.
    """
    softest = min(0.2, start.model.coherence_length * start.model.box.smallest_wavenumber)
    problem = SteadyProblem(start, momentum=momentum)
    problem.descend(looseness * _RELAXED * softest, 150 + math.ceil(10 / softest))
    return problem


def _positions(model: Model) -> tuple[NDArray, ...]:
    return np.meshgrid(*model.box.positions().values(), indexing="ij")


def _with_cores(model: Model, zeros: NDArray, slope: float) -> State:
    """A field of density 1 with the zeros and phase of `zeros`, whose gradient there is `slope`."""
    model.require_general("This steady state")
    exact = model.changed(precision="float64")
    field = zeros / np.sqrt(abs(zeros) ** 2 + 2 * (slope * model.coherence_length) ** 2)
    amplitudes = State.from_field(exact, field).amplitudes
    return State(exact, amplitudes / math.sqrt((abs(amplitudes) ** 2).sum()))


def _relaxed_ring(model: Model, radius: float, looseness: float = 1.0) -> SteadyProblem:
    """In two dimensions the radius is half of the pair's separation."""
    offsets = [x - side / 2 for x, side in zip(_positions(model), model.lengths, strict=True)]
    aspect = model.box.aspects[-1]
    zeros = sum(x**2 for x in offsets) - radius**2
    zeros = zeros - 2j * radius * aspect * np.sin(offsets[-1] / aspect)
    impulse = (
        ring_momentum(model, radius) if model.dimension == 3 else 8 * np.pi * model.alpha * radius
    )
    return relaxed(_with_cores(model, zeros, 2 * radius), impulse / model.volume, looseness)


def _near_speed(model: Model, speed: float) -> State:
    """At fixed speed a ring is a saddle, but at fixed momentum a minimum: so search the radius."""
    across, xi = math.prod(model.box.aspects[:-1]), model.coherence_length
    if model.dimension == 3:  # at the highest, half of the box's section has slipped
        low, high = 1.5 * xi, math.sqrt(2 * math.pi * across)
        radius = min(max(ring_radius(model, speed) or 0, 2 * low), _largest_radius(model))
    else:
        low, high = 0.1 * xi, math.pi / 2 * across
        radius = min(model.alpha / speed, 0.9 * high)
    was_too_fast = set()
    for _ in range(12):
        ring = _relaxed_ring(model, radius).steady_state
        if abs(ring.speed / speed - 1) < 0.02:
            break
        low, high = (radius, high) if ring.speed > speed else (low, radius)
        guess = radius * (abs(ring.speed) / speed) ** 1.5
        # Once it has been on both sides it bisects, as near sound the guesses jump to and fro.
        was_too_fast.add(ring.speed > speed)
        radius = guess if low < guess < high and len(was_too_fast) < 2 else math.sqrt(low * high)
    return ring.state


def product_state(vortices: State, thermal: State) -> State:
    """P[ψ_vortices·ψ_thermal] at density 1, in the thermal state's model."""
    amplitudes = State.from_field(
        thermal.model, vortices.to_field() * thermal.to_field()
    ).amplitudes
    return State(thermal.model, amplitudes / math.sqrt((abs(amplitudes) ** 2).sum(dtype=float)))
