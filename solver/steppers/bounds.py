"""The longest step that an equation allows, from the fastest rates of its terms and its bath."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, value_of
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.calculus import collected, derivative, from_powers, powers_in
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.measurements.ringing import require_harmless_ringing
from tgpe.solver.steppers.base import as_reals
from tgpe.solver.steppers.runge_kutta import RungeKutta
from tgpe.solver.steppers.schemes import EVALUATIONS, NOISY_RK4
from tgpe.solver.steppers.updates import MEAN_DENSITY
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

# Radians that the fastest mode may turn in a step. These keep the energy drift of a thermal fluid
# below 1e-4 per 10 time units at 32³.
TURN_OF_A_STEP = {"dop853": 1.7, "adams": 0.36, "rk4": 0.1}
# The damping's fastest rate times a substep. With noise, these bias an equilibrium by about 0.1%.
_QUIET_RELAXING, _NOISY_RELAXING, _NOISY_RK4_RELAXING = 1.5, 0.08, 0.35
# Radians in a step, short of those at which empty modes grow: π for a pair k and −k that the fluid
# couples, and DOP853's own limit of 5.9 where V is highest.
_STABLE_TURN, _STABLE_POTENTIAL_TURN = 3.0, 4.5
_STEPS_AT_FULL_LENGTH = 10_000
_SCHEDULE_SAMPLES = (np.arange(64) + 0.5) / 64
_JUST_INSIDE = 1e-9  # of a span, as a jump at its end is not its own


class Rates(NamedTuple):
    """The highest energies of the equation over ħ, and the bath's extremes, during some time."""

    kinetic: float
    potential: float  # the range of V
    interaction: float  # the size of the rest of U, or of n·∂U/∂n, where the atoms are
    bath: float = 0.0  # what μ and the counterflow add to the damping's fastest rate
    least_damping: float = 0.0
    most_damping: float = 0.0
    is_noisy: bool = False
    loss: float = 0.0

    @property
    def fastest(self) -> float:
        return self.kinetic + self.potential + 2 * self.interaction + self.loss

    @property
    def relaxing(self) -> float:
        return self.most_damping * (self.fastest + self.bath)


def cheapest_step(rates: Rates, method: str = "dop853") -> tuple[str, float]:
    """A scheme, and a step that suits any field.

    Runge–Kutta drains the modes that turn fastest outside the integrating factor, where V is
    highest. That must stay far below what the bath gives and takes.
    """
    fastest, outside, turn = rates.fastest, rates.potential + rates.loss, TURN_OF_A_STEP["dop853"]
    relaxing = rates.relaxing / (_NOISY_RELAXING if rates.is_noisy else _QUIET_RELAXING)
    step = TURN_OF_A_STEP[method] / turn / max(fastest / turn, outside, relaxing)
    if not (rates.is_noisy and rates.least_damping > 0):
        return method, step
    turn = min(1.0, 1.5 * rates.least_damping**0.2)  # its drain goes as turn⁵
    low_step = 2 / max(fastest / turn, 2 * outside / turn, rates.relaxing / _NOISY_RK4_RELAXING)
    is_cheaper = EVALUATIONS[NOISY_RK4] / low_step < EVALUATIONS[method] / step
    return (NOISY_RK4, low_step) if is_cheaper else (method, step)


def lasting_share(step: float, time: float) -> float:
    """With no bath, the errors of a rough field's energy add up, at a rate that goes as step⁸.

    So DOP853's step shrinks to this share as the run goes on, and their sum stays near 0.1%.
    """
    return max(1.0, time / (_STEPS_AT_FULL_LENGTH * step)) ** (-1 / 7)


def stable_step(rates: Rates) -> float:
    """DOP853's longest for a smooth field, whose fastest modes are empty and need only stay so."""
    in_the_fluid = (rates.kinetic + 2 * rates.interaction) / _STABLE_TURN
    in_the_walls = (rates.potential + rates.interaction) / _STABLE_POTENTIAL_TURN
    turning = max(in_the_fluid, in_the_walls) + rates.loss / _STABLE_TURN
    return 0.0 if rates.is_noisy else 1 / max(turning, rates.relaxing / _QUIET_RELAXING)


def warm_shift(interaction: float, depth: float, heat: float, kinetic: float) -> float:
    """Roughly g|ψ|² in a bath whose μ is `depth` above the potential, with T·𝒩/volume = `heat`."""
    gap = kinetic / 3 - depth  # of a typical mode; then n·(gap + 2gn) = heat
    cloud = (math.sqrt(gap**2 + 8 * abs(interaction) * heat) - gap) / 4
    return max(depth, 0) + 2 * cloud * bool(interaction)


def rates_ahead(
    integrator: RungeKutta, start: float, span: float, *, is_quick: bool = False
) -> tuple[Rates, float]:
    """Those of its present field during that time, and the mean of U over the atoms at its start.

    If a formula `is_quick`, more times are looked at.
    """
    equation, hbar = integrator.equation, integrator.equation.hbar
    low, high = _extremes(integrator.settings, start + span * _SCHEDULE_SAMPLES)
    most = {name: max(high[name], -low[name]) for name in low}
    inner = np.arange(7, 0, -1) / 8 if is_quick else ()
    shares = (1 - _JUST_INSIDE, *inner, _JUST_INSIDE) if equation.is_driven else (0.0,)
    times = [start + share * span for share in shares]
    floors, tops = zip(*map(integrator.evaluator.potential_range, times), strict=True)
    integrator.update_force(times[-1])
    values, force = as_reals(integrator.amplitudes), as_reals(integrator.force)
    overlap = np.einsum("i,i", values, force, dtype=float)
    density = integrator.sums[MEAN_DENSITY]
    mean_field = float(overlap / density) if density else floors[-1]
    shift, loss, bottom = abs(mean_field - floors[-1]), 0.0, min(floors)
    if not has_plain_repulsion(equation):  # the parts of U may cancel in its mean
        on_grid = occupations(equation.basis.to_grid(integrator.amplitudes))
        interaction, loss = density_rates(equation, on_grid, times)
        for term, time in product(equation.terms, times):
            term.require_no_gain(equation.basis.coordinates | {DENSITY: on_grid, "t": time})
        shift = max(shift, hbar * interaction)
    if equation.is_driven or not (start and has_plain_repulsion(equation)):
        require_harmless_ringing(equation, integrator.amplitudes, times[0])
    kinetic, height = equation.highest_energy, max(tops) - bottom
    bottom += equation.basis.bottom
    if most["damping"]:
        heat = equation.thermal_energy(most["temperature"]) * equation.mode_count / equation.volume
        depth = high["chemical_potential"] - bottom
        shift = max(shift, warm_shift(most["interaction"], depth, heat, kinetic))
    bath = max(0.0, bottom - low["chemical_potential"]) + most["counterflow"] * hbar * equation.kmax
    turning = kinetic / hbar, height / hbar, shift / hbar, bath / hbar
    is_noisy = most["damping"] * most["temperature"] > 0
    return Rates(*turning, low["damping"], most["damping"], is_noisy, loss), mean_field


def _extremes(settings: Mapping[str, Tree], times: NDArray) -> tuple[dict[str, float], ...]:
    """The least and the greatest value of each."""
    low, high = {}, {}
    for name, tree in settings.items():
        if isinstance(tree, float):
            low[name] = high[name] = tree
        else:
            with np.errstate(all="ignore"):
                values = value_of(tree, {"t": times})
            low[name], high[name] = float(values.min()), float(values.max())
        if not math.isfinite(high[name] - low[name]):
            raise ParameterError(f"{name} must be finite at all times.")
        if low[name] < 0 and name in ("damping", "temperature"):
            raise ParameterError(f"{name} must be 0 or more at all times.")
    return low, high


def has_plain_repulsion(equation: Equation) -> bool:
    """Whether U is V + g·n with a constant g ≥ 0, and nothing is lost."""
    return _density_trees(equation).is_plain


def density_rates(
    equation: Equation,
    density: Any,
    times: Iterable[float],
    places: Mapping[str, NDArray] | None = None,
) -> tuple[float, float]:
    """The `interaction` and the `loss` of `Rates`, for a density over `places` or the whole grid.

    The first is a mean over the atoms. The second is the highest anywhere, since an absorbing edge
    is stiff even while it is empty.
    """
    trees, interaction, loss = _density_trees(equation), 0.0, 0.0
    if places is None:  # the grid feels a sharp shape that its points miss
        local, places = equation.local, equation.local.values
        trees = _derived(local.mean_field, local.decay_rate or 0.0)
    density = np.add(density, LEAST_DENSITY["float64"], dtype=float)
    values = {**places, DENSITY: density}
    for time in times:
        with np.errstate(all="ignore"):
            at = values | {"t": np.float64(time)}
            shift, stiffness, decay, steepening = (abs(value_of(x, at)) for x in trees[:4])
            mean = float(np.mean(np.maximum(shift, stiffness) * density) / np.mean(density))
            # A loss that grows with n is singular one decay time back, so it needs shorter steps.
            highest = float(np.max(decay / 2 + 2 * steepening))
        if not math.isfinite(mean + highest):
            raise ParameterError(
                "A term's formula is not finite somewhere in the box. Look for a division by zero, "
                "an overflow, or a root or logarithm of a negative number."
            )
        interaction, loss = max(interaction, mean), max(loss, highest)
    return interaction / equation.hbar, loss


class _DensityTrees(NamedTuple):
    """U without its potential and Γ, each followed by n times its derivative."""

    shift: Tree
    stiffness: Tree
    decay: Tree
    steepening: Tree
    is_plain: bool


def _density_trees(equation: Equation) -> _DensityTrees:
    return _derived(equation.given_mean_field, equation.given_decay_rate)


@lru_cache(maxsize=32)
def _derived(mean_field: Tree, decay_rate: Tree) -> _DensityTrees:
    def with_slope(tree: Tree) -> tuple[Tree, Tree]:
        return tree, collected(("multiply", DENSITY, derivative(tree, DENSITY)), DENSITY)

    powers = powers_in(mean_field, DENSITY)
    powers.pop((0.0, ()), None)
    decay, coupling = collected(decay_rate, DENSITY), powers.get((1.0, ()), 0.0)
    is_plain = powers.keys() <= {(1.0, ())} and isinstance(coupling, float) and coupling >= 0
    trees = *with_slope(from_powers(powers, DENSITY)), *with_slope(decay)
    return _DensityTrees(*trees, is_plain and decay == 0)
