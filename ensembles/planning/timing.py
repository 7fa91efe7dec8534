"""What one evaluation of an equation takes on this machine, with its share of a step."""

import math
import time
from typing import Any

import numpy as np

from tgpe.common.formulas import Tree
from tgpe.solver.basis.box import ASPECTS
from tgpe.solver.basis.grids import serves
from tgpe.solver.equation import Equation
from tgpe.solver.gas import Gas
from tgpe.solver.state import State
from tgpe.solver.steppers.runge_kutta import SETTINGS, RungeKutta
from tgpe.solver.steppers.schemes import NOISY_RK4

_PROBE_SIDES = {1: 4096, 2: 512, 3: 64}  # of the grid that stands in for a large one
_LARGE = 8  # times the points of that
_BEYOND_THE_CACHE = 1.5  # what a large grid loses by its traffic with memory
_SECONDS_TIMED = 0.04
_TIMED: dict[Any, float] = {}


def weight_of(equation: Equation) -> float:
    """An evaluation's time goes roughly as this."""
    points = equation.box.points
    return points * math.log(points) / (96 if equation.symmetric else 3)


def seconds_per_evaluation(equation: Equation) -> float:
    """The points of a sweep share one timing, unless their grids or kinds of formula differ."""
    box, forms = equation.box, tuple(map(_form, equation.formulas))
    cutoff = round(8 * equation.kmax / box.nyquist_wavenumber)
    key: tuple = (
        box.shape,
        cutoff,
        equation.projector,
        equation.precision,
        equation.symmetric,
        forms,
    )
    key += (equation.oscillator and equation.modes.sizes,)
    if key not in _TIMED:
        if (
            equation.oscillator
            or box.points <= _LARGE * _PROBE_SIDES[box.dimension] ** box.dimension
        ):
            _TIMED[key] = _timed(equation)
        else:
            growth = weight_of(equation) / weight_of(small := _smaller(equation))
            _TIMED[key] = _BEYOND_THE_CACHE * growth * _timed(small)
    return _TIMED[key]


def _form(tree: Tree) -> Any:
    if isinstance(tree, tuple):
        return tuple(map(_form, tree))
    return tree if isinstance(tree, str) else None


def _smaller(equation: Equation) -> Equation:
    """The same terms, kernel and share of kept modes, in a box with equal sides."""
    side = _PROBE_SIDES[equation.dimension] * (2 if equation.symmetric else 1)
    if not all(map(serves, equation.shape)):
        side = side * 7 // 8
    shrunk = side / equation.resolution
    changes = dict.fromkeys(ASPECTS, 1.0) | {"resolution": side}
    if isinstance(equation, Gas):  # it keeps its spacing, so that its formulas are as smooth
        return equation.changed(
            **changes, box_length=shrunk * equation.box_length, potential_table=None
        )
    return equation.changed(**changes, kmax=shrunk * equation.kmax)


def _timed(equation: Equation) -> float:
    """Over steps so short that a uniform field stays as it is.

    With its bath and noise, the scheme's work lies between that of the TGPE and of a sampler.
    """
    settings = [float(name in ("damping", "temperature")) for name in SETTINGS]
    field = (
        State(equation, np.ones(equation.mode_count))
        if equation.oscillator
        else State.uniform(equation)
    )
    integrator = RungeKutta(equation, field.amplitudes, settings, "dop853", 1.0)
    substeps, rng = integrator.substeps(NOISY_RK4, 0.0, 1e-12, 0.0), np.random.default_rng(0)
    integrator.take(substeps, 0, 1, rng)  # it may have to compile
    integrator.evaluations, count, began = 0, 2, time.thread_time()
    while (seconds := time.thread_time() - began) < _SECONDS_TIMED:
        integrator.take(substeps, 0, count, rng)
        count *= 2
    return seconds / integrator.evaluations
