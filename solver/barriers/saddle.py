"""Finding the lowest saddle between two minima, with no guess."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import GrandPotential, aligned, dot, norm, overlap
from tgpe.solver.barriers.string import respaced, sunk
from tgpe.solver.barriers.symmetries import Symmetries
from tgpe.solver.errors import ConvergenceError, ParameterError

_BEADS, _ROUNDS, _ZOOMS = 13, 20, 2
_PHASES = 36, 600  # the fewest and the most to survey
_MOST_PHASES, _STEPS_OF_A_SURVEY = 6, 12
_BISECTIONS = 12
_NUDGE = 0.03  # of the way between the ends; it breaks their symmetries
_MOST_CLIMBS, _STEPS_OF_A_CLIMB, _MOST_KICKS, _MOST_LEGS = 100, 30, 6, 8
_RESIDUAL, _ROUGH_RESIDUAL, _RESIDUAL_AT_REST = 1e-8, 1e-6, 1e-7
_FLAT = 1e-7  # a curvature, over the fluid's energy
SAME_HEIGHT, _HIGHEST = 1e-3, 2.0  # of the lowest barrier: for its equal, and for one to be kept
_SAME = 1 - 1e-4  # the overlap of two descents to one minimum
_SAME_PLACE = 0.05  # of the way from the start


class Pass(NamedTuple):
    """A `saddle`, its `unstable` direction, and the minima that lie before and beyond it.

    That direction points to the one `beyond`.
    """

    saddle: NDArray
    unstable: NDArray
    before: NDArray
    beyond: NDArray


class NotMetastableError(ParameterError):
    """The start is no minimum."""


class SaddleFinder:
    """For the barrier around the stationary `start`, which must be a minimum.

    `slowest` is the curvature of its softest direction.
    """

    def __init__(self, potential: GrandPotential, start: NDArray) -> None:
        self.potential, self.start = potential, start
        self.symmetries = Symmetries(potential.equation, start, potential.depth)
        flat = self.symmetries.flat_directions(start)
        self.slowest, _ = potential.softest(start, flat, None, 1e-7)
        self._rng = np.random.default_rng(0)
        if self.slowest < _FLAT * potential.depth:
            raise NotMetastableError(
                "The start is not metastable: a bath carries it away with no barrier, as it does a "
                "dark soliton or a vortex that nothing pins. Pin it, or take a slower flow. "
                'To time its decay, use experiment = "gas_escape".'
            )

    def minimum_near(self, amplitudes: NDArray) -> NDArray:
        """Where a descent ends, once it is nudged off any symmetry."""
        nudged = amplitudes + 1e-3 * norm(amplitudes) * self._noise(amplitudes)
        return self.potential.descended(nudged, tolerance=_RESIDUAL_AT_REST).state.amplitudes

    def is_same(self, first: NDArray, second: NDArray) -> bool:
        """Whether two minima are one, but for a symmetry that can move them."""
        potential = self.potential
        scale = potential.equation.volume * potential.depth * dot(self.start, self.start)
        if abs(potential(first) - potential(second)) > 1e-9 * scale:
            return False
        is_vacuum = norm(first) < 1e-3 * norm(self.start)
        return is_vacuum or overlap(first, second) > _SAME or bool(self.symmetries.broken_by(first))

    def passes_toward(self, target: NDArray) -> list[Pass]:
        """The lowest way over the highest ridge, and then its rivals.

        The way ends at that minimum, or at the first that lies below the start.
        """
        ridges, here, level = [], self.start, self.potential(self.start)
        for _ in range(_MOST_LEGS):
            ridges.append(found := self._ways_out(here, target))
            here = found[0].beyond
            if self.is_same(here, target) or self.potential(here) < level:
                passes = max(ridges, key=lambda ridge: self.height(ridge[0]))
                return [x for x in passes if self.height(x) < _HIGHEST * self.height(passes[0])]
        raise ConvergenceError(
            f"The way to the target leads through over {_MOST_LEGS} other states. Give a nearer "
            "one as target_imprint."
        )

    def height(self, found: Pass) -> float:
        """Above the start."""
        return self.potential(found.saddle) - self.potential(self.start)

    def _ways_out(self, here: NDArray, target: NDArray) -> list[Pass]:
        """The passes that border on `here`, from the lowest on.

        A far target opens several nodes at once, and a near one may hide its own mirror image. So
        it aims at both.
        """
        passes, neighbour = self._passes(here, target), self._neighbour(here, target)
        if not self.is_same(neighbour, target):
            passes += self._passes(here, neighbour)
        own: list[Pass] = []
        for found in (x for x in passes if self.is_same(x.before, here)):
            if not any(self._is_same_saddle(found.saddle, x.saddle, here) for x in own):
                own.append(found)
        if not own:
            raise ConvergenceError(
                "No saddle with one unstable direction was found between the start and the target. "
                "Give a nearer target_imprint, or raise the resolution."
            )
        return sorted(own, key=self.height)

    def _neighbour(self, here: NDArray, target: NDArray) -> NDArray:
        """The minimum just across the edge of the basin of `here`, on a way to the target."""
        detour = _NUDGE * norm(target - here) * self._noise(here)
        way, inside, outside = aligned(target, here) - here, 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (inside + outside) / 2
            field = here + share * way + math.sin(math.pi * share) * detour
            minimum = self.potential.descended(field, tolerance=_RESIDUAL_AT_REST).state.amplitudes
            if self.is_same(minimum, here):
                inside = share
            else:
                outside, target = share, minimum
        return target

    def _nearness(self, here: NDArray, minimum: NDArray) -> tuple[bool, float, float]:
        """States of different windings have no overlap, and are then told by their height."""
        gap = abs(self.potential(minimum) - self.potential(here))
        return self.is_same(minimum, here), round(overlap(minimum, here), 1), -gap

    def _passes(self, here: NDArray, target: NDArray) -> list[Pass]:
        passes: list[Pass] = []
        sliding: list[float] = []  # the tops of strings whose saddle stands for all its images
        for top, end in self._far_ends(here, target):
            if any(abs(top - other) < 10 * SAME_HEIGHT * abs(top) for other in sliding):
                continue
            for beads in self._strings(here, end):
                with contextlib.suppress(ConvergenceError):
                    saddle, unstable = self._climbed(*self._top_of(beads))
                    if self.symmetries.broken_by(saddle):
                        sliding.append(top)
                    if not any(self._is_same_saddle(saddle, x.saddle, here) for x in passes):
                        passes.append(self.with_ends(saddle, unstable, here))
        return [found for found in passes if not self.is_same(found.beyond, here)]

    def _is_same_saddle(self, first: NDArray, second: NDArray, here: NDArray) -> bool:
        rise = self.potential(first) - self.potential(here)
        if abs(self.potential(first) - self.potential(second)) > SAME_HEIGHT * abs(rise):
            return False
        apart, far = (norm(aligned(x, first) - first) for x in (second, here))
        return apart < _SAME_PLACE * far or bool(self.symmetries.broken_by(first))

    def _far_ends(self, here: NDArray, target: NDArray) -> list[tuple[float, NDArray]]:
        """The target with each phase at which the way is lowest, after that way's rough top.

        The phase decides where a node opens on the way.
        """
        healing_lengths = max(self.potential.equation.lengths) * math.sqrt(self.potential.depth)
        count = 12 * round(np.clip(healing_lengths, *_PHASES) / 12)
        ends = np.exp(2j * np.pi * np.arange(count) / count)[:, None] * aligned(target, here)
        tops = np.array([self._rough_top(here, end) for end in ends]) - self.potential(here)
        lows = np.flatnonzero((tops <= np.roll(tops, 1)) & (tops <= np.roll(tops, -1)))
        return [(float(tops[x]), ends[x]) for x in lows[np.argsort(tops[lows])][:_MOST_PHASES]]

    def _rough_top(self, here: NDArray, end: NDArray) -> float:
        """A node on the straight way is broad, and feels a narrow link only once it has sunk."""
        potential, held = self.potential, [end - here, 1j * (end - here)]
        beads = np.linspace(here, end, 7)[1:-2]
        sunken = (potential.descended(x, _STEPS_OF_A_SURVEY, 0.1, held).state for x in beads)
        return max(potential(state.amplitudes) for state in sunken)

    def _strings(self, here: NDArray, end: NDArray) -> Iterator[NDArray]:
        """A node across a channel may break up to either side."""
        shares = np.linspace(0, 1, _BEADS)[:, None]
        nudge = _NUDGE * norm(end - here) * np.sin(np.pi * shares) * self._noise(here)
        for sign in (1, -1)[: self.potential.equation.dimension]:
            yield np.linspace(here, end, _BEADS) + sign * nudge

    def _noise(self, amplitudes: NDArray) -> NDArray:
        """Of long waves where the atoms are, with the length 1."""
        potential, basis = self.potential, self.potential.equation.basis
        waves = self._rng.standard_normal(2 * amplitudes.size).view(complex)
        waves /= (potential.equation.excitation_energies() + potential.depth / 4) ** 2
        noise = basis.from_grid(abs(basis.to_grid(amplitudes)) * basis.to_grid(waves))
        return noise / norm(noise)

    def _top_of(self, beads: NDArray) -> tuple[NDArray, NDArray]:
        """The highest bead, and the string's direction there. It zooms in on a short barrier."""
        for _ in range(1 + _ZOOMS):
            beads = sunk(self.potential, beads, _ROUNDS)
            top = 1 + int(np.argmax([self.potential(bead) for bead in beads[1:-1]]))
            found = beads[top], beads[top + 1] - beads[top - 1]
            beads = respaced(beads[max(0, top - 2) : top + 3], _BEADS, self.potential.stiffness)
        return found

    def _climbed(self, here: NDArray, direction: NDArray) -> tuple[NDArray, NDArray]:
        """The saddle near that field, and its one unstable direction."""
        potential, reach = self.potential, 2 * norm(direction)
        for _ in range(_MOST_KICKS):
            here, direction = self._stationary(here, direction, reach)
            flat = [*self.symmetries.flat_directions(here), direction]
            second, other = potential.softest(here, flat, None, 1e-7)
            if second > -_FLAT * potential.depth:
                return here, direction
            here = here + reach * other
        raise ConvergenceError("Every saddle here has several unstable directions.")

    def _stationary(
        self, here: NDArray, direction: NDArray, reach: float
    ) -> tuple[NDArray, NDArray]:
        """It climbs along the softest direction, and descends along all others."""
        potential, last = self.potential, 0.0
        for count in range(_MOST_CLIMBS):
            flat = self.symmetries.flat_directions(here)
            curvature, softest = potential.softest(here, flat, direction)
            direction = math.copysign(1, dot(softest, direction)) * softest
            slope = potential.slope(here)
            for tangent in flat:  # a grid keeps a turn's symmetry only nearly
                slope = slope - dot(tangent, slope) / dot(tangent, tangent) * tangent
            residual = norm(slope) / (norm(here) * potential.depth)
            # A core on a plateau slides on for ever, with no change to the barrier.
            enough = _RESIDUAL if count < _MOST_CLIMBS / 2 else _ROUGH_RESIDUAL
            if residual < enough and curvature < -_FLAT * potential.depth:
                return here, direction
            rise = dot(direction, slope)
            to_the_top = abs(rise / curvature) if curvature < 0 else math.inf
            step = math.copysign(min(reach, to_the_top), rise)
            if step * last < 0 and abs(step) > abs(last) / 2:  # it swings about the ridge
                reach = abs(last) / 2
                step = math.copysign(reach, step)
            held, last = [potential.stiffness * direction, *flat[1:]], step
            stride, tolerance = reach / norm(here), max(residual / 30, _RESIDUAL / 3)
            found = potential.descended(
                here + step * direction, _STEPS_OF_A_CLIMB + 3 * count, stride, held, tolerance
            )
            here = found.state.amplitudes
        raise ConvergenceError("The climb to a saddle does not settle.")

    def with_ends(self, saddle: NDArray, unstable: NDArray, here: NDArray) -> Pass:
        ends = [self._bottom(saddle, sign * unstable) for sign in (-1, 1)]
        if self._nearness(here, ends[0]) >= self._nearness(here, ends[1]):
            return Pass(saddle, unstable, *ends)
        return Pass(saddle, -unstable, *ends[::-1])

    def _bottom(self, saddle: NDArray, direction: NDArray) -> NDArray:
        """The minimum that lies in that direction. The first steps are short, to keep to it."""
        potential, size = self.potential, norm(saddle)
        height = abs(potential(saddle) - potential(self.start)) / potential.equation.volume
        width = math.sqrt(height / abs(dot(direction, potential.curvature(saddle)(direction))))
        stride = min(0.1 * width / size, 0.02)
        lower = potential.descended(saddle + stride * size * direction, 30, stride).state.amplitudes
        return potential.descended(lower, tolerance=_RESIDUAL_AT_REST).state.amplitudes
