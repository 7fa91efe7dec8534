"""How far a thermal field has come on the likeliest way up to a saddle."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import GrandPotential, aligned, dot, overlap
from tgpe.solver.barriers.saddle import Pass, SaddleFinder
from tgpe.solver.barriers.symmetries import Motion
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe import SPGPE

# Sound forgets its course in a warm gas, however weak the bath is.
WEAKEST_DAMPING = 0.05
_OVERDAMPED = 30.0  # the SPGPE then takes the way of the SGLE
_FIRST_DROP, _LAST_HEIGHT, _WIDEST_DROP = 0.005, 0.01, 0.05  # shares of the barrier
_PUSH = 1e-6  # off the saddle: the sound that it makes is nothing by the first bead
_ALIKE = 0.95  # the overlap of the slopes at neighbouring beads
_MOST_BEADS, _MOST_LOOKS = 400, 20_000
_MOST_TURNS = 64
_STEEPER = 2.0  # short of a bead, since its plane tells less there
_MOST_GAIN = 0.15  # beyond a bead, where the next ones know better
_LEAD = 0.07  # over the rough measure, if the saddle changes the overlaps by 1
_LOCATING = 0.35  # of the barrier, below the saddle: that bead tells where a nucleus sits
# By the rough measure. A field that is past the saddle by some other way is not back at its start.
_PAST, _UNDER_WAY, _ARRIVED = 1.2, 0.5, 1.6


class Progress:
    """The share of the barrier that noise need no longer supply: 0 at the start, 1 at the saddle.

    The likeliest way up is the way down, played backward. At weak damping that gathers sound before
    anything else shows. Each bead on it has a plane across the energy's slope, and a field on that
    plane is as far as the bead. Between them, it goes by the theory of small waves. The field is
    taken with the saddle wherever a shift or a turn brings that nearest.

    A burst of sound may cross a plane far from its bead. So the progress never leads by much over
    a rough measure: how the field's overlaps with the two minima have changed, which ends at 2.
    """

    def __init__(
        self, finder: SaddleFinder, found: Pass, damping: float, *, holds_atoms: bool = False
    ) -> None:
        potential, symmetries = finder.potential, finder.symmetries
        broken = symmetries.broken_by(found.saddle)
        self._ends = np.conj([finder.start, found.beyond])
        self._sizes = np.linalg.norm(self._ends, axis=1)
        self._likeness = overlap(finder.start, found.beyond)
        self._differ_in_shape = 1 - self._likeness > (np.ptp(self._sizes) / self._sizes.max()) ** 2
        self._balances = list(map(self._balance, (finder.start, found.saddle, found.beyond)))
        # A small nucleus changes the overlaps by less than the noise does.
        self._lead = _LEAD / (self._balances[1] - self._balances[0]) ** 2
        beads = _way_up(finder, found, max(damping, WEAKEST_DAMPING), follows_sound=not broken)
        bottom, barrier = potential(finder.start), finder.height(found)
        self._left = np.sqrt([1 - (potential(x) - bottom) / barrier for x in beads])
        self._most_gains = np.append(np.inf, np.full(len(beads) - 1, _MOST_GAIN))
        basis, offsets, patterns = potential.equation.basis, [], []
        for bead in beads:
            slope = potential.equation.volume / barrier * potential.slope(bead)
            slope -= holds_atoms * dot(bead, slope) / dot(bead, bead) * bead
            offsets.append(dot(slope, bead))
            # Long waves turn the phase at little cost, so it is read where the slope is.
            halfway = basis.to_grid(bead + aligned(finder.start, bead))
            gauge = basis.from_grid(abs(basis.to_grid(slope)) * halfway)
            patterns += [slope, gauge * np.sign(np.vdot(gauge, bead))]
        self._offsets = np.array(offsets)
        self._patterns = np.conj(_images(finder, patterns, broken)).astype(np.complex64)
        middle = 2 * int(abs(self._left**2 - _LOCATING).argmin())
        self._locators = self._patterns[:, middle : middle + 2].copy()
        axes = [x.axes[0] for x in broken if len(x.axes) == 1]
        self._shifts = _Shifts(potential.equation, axes) if axes else None

    def _balance(self, amplitudes: NDArray) -> float:
        """From −1 in the start to 1 beyond. Heat shrinks a condensate, so it prefers shapes."""
        overlaps, sizes = abs(self._ends @ amplitudes), self._sizes
        if not self._differ_in_shape:
            return float(1 - 2 * (overlaps[0] / sizes[0] - sizes[1]) / (sizes[0] - sizes[1]))
        before, beyond = overlaps / sizes
        alike = self._likeness
        return float((beyond - before) / (beyond + before) * (1 + alike) / (1 - alike))

    def of(self, amplitudes: NDArray, previous: float = 0.0) -> float:
        """`previous` is that of the last look."""
        at_start, at_saddle, at_end = self._balances
        beyond = self._balance(amplitudes) - at_saddle
        overall = 1 + beyond / (at_end - at_saddle if beyond > 0 else at_saddle - at_start)
        if overall > _ARRIVED:
            return overall
        ahead = self._along_slopes(amplitudes.astype(np.complex64)) - self._offsets
        gains = np.minimum(np.minimum(ahead, _STEEPER * ahead) / self._left, self._most_gains)
        left = float((self._left - gains).min())
        progress = min(1 - left**2 if left > 0 else 1 - left, overall + self._lead, _ARRIVED)
        # After a slip the planes tell nothing, and the field must not pass for one at rest.
        is_away = overall > min(_UNDER_WAY + self._lead, _PAST)
        if is_away and previous > 1:
            return max(progress, previous, overall)
        if overall > _PAST or (is_away and previous >= _UNDER_WAY):
            return max(progress, _UNDER_WAY)
        return progress

    def _along_slopes(self, field: NDArray) -> NDArray:
        """For each bead, in the image of the way that the field is furthest along."""
        if not self._shifts:
            return _in_phase(self._patterns @ field).max(axis=0)
        best = (self._shifts.best(pair * field) for pair in self._locators)
        image, (_, phases) = max(enumerate(best), key=lambda pair: pair[1][0])
        return _in_phase(self._patterns[image] @ (phases * field))


def _in_phase(overlaps: NDArray) -> NDArray:
    """Along the last axis, each overlap with a slope is followed by one that tells the phase."""
    slopes, gauges = overlaps[..., ::2], overlaps[..., 1::2]
    return (slopes * gauges.conj()).real / abs(gauges)


class _Shifts:
    """For a saddle that may sit anywhere along these axes."""

    def __init__(self, equation: Equation, axes: list[int]) -> None:
        from scipy.sparse import csr_array  # slow to import

        self._shape = tuple(equation.shape[axis] for axis in axes)
        numbers = [equation.modes.numbers[axis] for axis in axes]
        places = np.ravel_multi_index(numbers, self._shape, mode="wrap")
        entries = np.ones(places.size, np.float32), (places, np.arange(places.size))
        self._gather = csr_array(entries, (math.prod(self._shape), places.size))
        self._numbers = [np.unique(x, return_inverse=True) for x in numbers]

    def best(self, products: NDArray) -> tuple[float, NDArray]:
        """The highest overlap under any shift, and that shift's phases.

        `products` are the field's amplitudes times those of a slope, and of its gauge.
        """
        from scipy.fft import fftn

        spread = (self._gather @ products.T).reshape(*self._shape, 2)
        sums = _in_phase(fftn(spread, axes=range(len(self._shape)), overwrite_x=True))[..., 0]
        best: Any = np.unravel_index(sums.argmax(), self._shape)
        phases = np.ones(1, np.complex64)
        for axis, (place, (numbers, which)) in enumerate(zip(best, self._numbers, strict=True)):
            line = sums[(*best[:axis], slice(None), *best[axis + 1 :])]
            before, top, after = line.take([place - 1, place, place + 1], mode="wrap").tolist()
            bend = 2 * top - before - after  # a parabola finds the top between the points
            shift = (place + ((after - before) / (2 * bend) if bend > 0 else 0.0)) / len(line)
            phases = phases * np.exp(-2j * np.pi * shift * numbers).astype(np.complex64)[which]
        return float(sums[best]), phases


def _way_up(
    finder: SaddleFinder, found: Pass, damping: float, *, follows_sound: bool
) -> list[NDArray]:
    """Beads from the saddle down. Unless it `follows_sound`, they go by their height alone."""
    potential, basis = finder.potential, finder.potential.equation.basis

    def reversed_in_time(amplitudes: NDArray) -> NDArray:
        return basis.from_grid(basis.to_grid(amplitudes).conj())

    bottom, top = potential(finder.start), potential(found.saddle)
    floor = max(bottom, potential(found.before))
    curvature = -dot(found.unstable, potential.curvature(found.saddle)(found.unstable))
    first = math.sqrt(_PUSH * (top - bottom) / (potential.equation.volume * curvature))
    here = found.saddle - first * found.unstable
    stepper = SPGPE(
        State(potential.equation, reversed_in_time(here)),
        chemical_potential=potential.chemical_potential,
        damping=damping,
        counterflow=-potential.speed,
    )
    beads: list[NDArray] = []
    height, slope = top, potential.slope(here)
    interval = 0.3 * potential.equation.hbar / (potential.depth * math.hypot(1, damping))
    for count in range(_MOST_LOOKS):
        stepper.advance(interval * (1 + count / 1000))
        here = reversed_in_time(stepper.amplitudes)
        lower, turned = potential(here), potential.slope(here)
        if lower - floor < _LAST_HEIGHT * (top - bottom):
            break
        has_turned = (
            follows_sound and 0 < len(beads) < _MOST_BEADS and overlap(slope, turned) < _ALIKE
        )
        drop = min(_WIDEST_DROP * (top - bottom), top - height, (height - bottom) / 3)
        if has_turned or height - lower > max(drop, _FIRST_DROP * (top - bottom)):
            beads.append(here)
            height, slope = lower, turned
    return beads


def _images(
    finder: SaddleFinder, patterns: list[NDArray], broken: list[Motion]
) -> list[list[NDArray]]:
    """The patterns for each saddle that a turn makes of this one."""
    turn = next((x for x in broken if len(x.axes) == 2), None)
    if turn is None:
        return [patterns]
    turned, top = finder.symmetries.turned, patterns[0]
    fine = (n for n in (8, 16, 32) if overlap(turned(top, turn, np.pi / n), top) > _ALIKE)
    angles = np.linspace(0, 2 * np.pi, next(fine, _MOST_TURNS), endpoint=False).tolist()
    return [[turned(x, turn, angle) for x in patterns] for angle in angles]


def counterflow_progress(saddle: SteadyState) -> Progress:
    """For the uniform fluid under the SGLE, which holds its density."""
    model, top = saddle.state.model, saddle.state.amplitudes
    start = State.uniform(model, saddle.chemical_potential / model.interaction).amplitudes
    potential = GrandPotential(model, saddle.chemical_potential, saddle.speed)
    finder = SaddleFinder(potential, start)
    _, unstable = potential.softest(top, finder.symmetries.flat_directions(top), None, 1e-6)
    return Progress(finder, finder.with_ends(top, unstable, start), _OVERDAMPED, holds_atoms=True)
