"""How far a thermal field has come on the likeliest way up to a saddle."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import dot, norm, overlap
from tgpe.solver.barriers.saddle import Pass, SaddleFinder
from tgpe.solver.barriers.symmetries import Motion
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe import SPGPE

# Sound forgets its course in a warm gas, however weak the bath is.
WEAKEST_DAMPING = 0.05
_FIRST_DROP, _LAST_HEIGHT, _WIDEST_DROP = 0.005, 0.01, 0.05  # shares of the barrier
_PUSH = 1e-6  # off the saddle: the sound that it makes is nothing by the first bead
_ALIKE = 0.95  # the overlap of the slopes at neighbouring beads
_MOST_BEADS, _MOST_LOOKS = 400, 20_000
_MOST_TURNS = 64
_STEEPER = 2.0  # short of a bead, since its plane tells less there
_MOST_GAIN = 0.15  # beyond a bead, where the next ones know better
_LEAD, _STEEP_FLOOR = 0.1, 3.0
_DOWNHILL = 1.4


class Progress:
    """The share of the barrier that noise need no longer supply: 0 at the start, 1 at the saddle.

    The likeliest way up is the way down, played backward. At weak damping that gathers sound before
    anything else shows. Each bead on it has a plane across the energy's slope, and a field on that
    plane is as far as the bead. Between them, it goes by the theory of small waves. The field is
    taken with the saddle wherever a shift or a turn brings that nearest.

    A burst of sound may cross a plane far from its bead. So the progress never leads by much over
    a rough measure: how the field's overlaps with the two minima have changed, which ends at 2.
    """

    def __init__(self, finder: SaddleFinder, found: Pass, damping: float) -> None:
        potential, symmetries = finder.potential, finder.symmetries
        broken = symmetries.broken_by(found.saddle)
        self._ends = np.array([x.conj() / norm(x) for x in (finder.start, found.beyond)])
        states = finder.start, found.saddle, found.beyond
        self._balances = [self._balance(self._ends @ x) for x in states]
        beads = _way_up(finder, found, max(damping, WEAKEST_DAMPING), follows_sound=not broken)
        bottom = potential(finder.start)
        barrier = potential(found.saddle) - bottom
        self._left = np.sqrt([1 - (potential(x) - bottom) / barrier for x in beads])
        self._most_gains = np.append(np.inf, np.full(len(beads) - 1, _MOST_GAIN))
        slopes = [potential.equation.volume / barrier * potential.slope(x) for x in beads]
        self._offsets = np.array([dot(*pair) for pair in zip(slopes, beads, strict=True)])
        # A field's size and phase are taken from its overlap with the start.
        patterns = [
            slope * np.conj(np.sign(self._ends[0] @ x))
            for slope, x in zip(slopes, beads, strict=True)
        ]
        images = _images(finder, patterns, broken)
        self._patterns = np.conj(images).astype(np.complex64)
        self._set_shifts([x.axes[0] for x in broken if len(x.axes) == 1], finder)

    def _set_shifts(self, axes: list[int], finder: SaddleFinder) -> None:
        """For a saddle that may sit anywhere along these axes."""
        from scipy.sparse import csr_array  # slow to import

        equation = finder.potential.equation
        self._shape = tuple(equation.shape[axis] for axis in axes)
        if axes:
            fullest = abs(finder.start).argmax()  # a shift also turns the start's phase
            numbers = [x - x[fullest] for x in (equation.modes.numbers[axis] for axis in axes)]
            places = np.ravel_multi_index(numbers, self._shape, mode="wrap")
            entries = np.ones(places.size, np.float32), (places, np.arange(places.size))
            self._gather = csr_array(entries, (math.prod(self._shape), places.size))

    @staticmethod
    def _balance(overlaps: NDArray) -> float:
        before, beyond = abs(overlaps)
        return float((beyond - before) / (beyond + before))

    def of(self, amplitudes: NDArray) -> float:
        overlaps, (at_start, at_saddle, at_end) = self._ends @ amplitudes, self._balances
        beyond = self._balance(overlaps) - at_saddle
        overall = 1 + beyond / (at_end - at_saddle if beyond > 0 else at_saddle - at_start)
        if overall > _DOWNHILL:
            return overall
        ahead = (
            self._along_slopes((amplitudes / np.sign(overlaps[0])).astype(np.complex64))
            - self._offsets
        )
        gains = np.minimum(np.minimum(ahead, _STEEPER * ahead) / self._left, self._most_gains)
        left = float((self._left - gains).min())
        # Far down, little of the start is left to give the planes a phase.
        least = _DOWNHILL - _STEEP_FLOOR * (_DOWNHILL - overall)
        return max(least, min(1 - left**2 if left > 0 else 1 - left, overall + _LEAD, _DOWNHILL))

    def _along_slopes(self, field: NDArray) -> NDArray:
        """For each bead, the most of all its images."""
        if not self._shape:
            return (self._patterns @ field).real.max(axis=0)
        from scipy.fft import fftn

        products = self._gather @ (self._patterns * field).reshape(-1, field.size).T
        shifted = fftn(products.reshape(*self._shape, -1), axes=range(len(self._shape))).real
        return shifted.reshape(-1, self._left.size).max(axis=0)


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
    interval = 0.3 / (potential.depth * math.hypot(1, damping))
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
    turned, top, images = finder.symmetries.turned, patterns[0], []
    fine = (n for n in (8, 16, 32) if overlap(turned(top, turn, np.pi / n), top) > _ALIKE)
    for angle in np.linspace(0, 2 * np.pi, next(fine, _MOST_TURNS), endpoint=False).tolist():
        phase = np.sign(np.vdot(turned(finder.start, turn, angle), finder.start))
        images.append([phase * turned(x, turn, angle) for x in patterns])
    return images
