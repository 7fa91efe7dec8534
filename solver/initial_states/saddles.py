"""The saddle between the fluid at rest and the one that the counterflow carries along."""

import contextlib
import itertools
import math
from dataclasses import replace

import numpy as np

from tgpe.solver.basis.box import ASPECTS
from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.initial_states.steady_vortices import (
    check_speed,
    moving_at,
    nucleus_dimension,
    nucleus_of_speed,
    relaxed,
)
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.totals import measure
from tgpe.solver.vortices.barriers import open_fluid_barrier


def barrier_of(saddle: SteadyState) -> float:
    """ΔF: its total H − wP, above the uniform state."""
    totals = measure(saddle.state)
    return saddle.state.model.volume * (totals.energy - saddle.speed * totals.momentum)


def steady_saddle(model: Model, speed: float) -> SteadyState:
    """The lowest steady state that moves at that speed: a ring, a vortex pair or a dark soliton.

    It can be uniform across the box, and so be that of a lower dimension. That happens where a ring
    would nearly fill the box.
    """
    check_speed(model, speed)
    last, found = model.dimension - 1, []
    for count in range(model.dimension):
        for across in itertools.combinations(range(last), count):
            with contextlib.suppress(ConvergenceError, ParameterError):
                if barrier_of(saddle := _varying_along(model, (*across, last), speed)) > 0:
                    found.append(saddle)
    if not any(nucleus_dimension(saddle.state) == model.dimension for saddle in found):
        # A far higher one is unstable across the box, and cannot stand in for one that was missed.
        highest = 1.5 * open_fluid_barrier(model, speed, model.dimension)
        found = [saddle for saddle in found if barrier_of(saddle) < highest]
    if not found:
        raise ConvergenceError(
            f"No saddle was found at the speed {speed:g} in a box of {model.box}. It may be too "
            "close to the limits of that speed, or ξ·kmax may be too small to resolve its core."
        )
    return min(found, key=barrier_of)


def _varying_along(model: Model, axes: tuple[int, ...], speed: float) -> SteadyState:
    aspects = [*(model.box.aspects[axis] for axis in axes), 1, 1]
    exact = model.changed(precision="float64")
    lower = exact.changed(dimension=len(axes), **dict(zip(ASPECTS, aspects, strict=False)))
    saddle = _soliton(lower, speed) if len(axes) == 1 else nucleus_of_speed(lower, speed)
    others = tuple(set(range(model.dimension)) - set(axes))
    field = np.broadcast_to(np.expand_dims(saddle.state.to_field(), others), model.shape)
    return replace(saddle, state=State.from_field(exact, field))


def _soliton(model: Model, speed: float) -> SteadyState:
    """On a ring, a backflow makes up for its step of the phase, and carries it along."""
    from scipy.optimize import brentq  # slow to import

    (length,), c = model.lengths, model.sound_speed
    # The step of the phase is twice this angle.
    angle = brentq(
        lambda a: c * math.cos(a) + 4 * model.alpha * a / length - abs(speed), 0, math.pi / 2
    )
    x, depth = model.box.positions()["x"] - length / 2, math.sin(angle)
    dip = 1j * math.cos(angle) + depth * np.tanh(depth * x / math.sqrt(2) / model.coherence_length)
    start = State.from_field(model, dip * np.exp(2j * angle * x / length))
    start.amplitudes /= math.sqrt(measure(start).density)
    return moving_at(relaxed(start, measure(start).momentum).steady_state.state, speed, "soliton")
