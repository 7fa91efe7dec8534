"""Finding the lowest saddle between two minima, with no guess."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.grand_potential import GrandPotential, aligned, dot, norm, overlap
from tgpe.solver.barriers.string import respaced, sunk
from tgpe.solver.barriers.symmetries import Symmetries
from tgpe.solver.errors import ConvergenceError, ParameterError

_BEADS, _ROUNDS, _ZOOMS = 13, 20, 2
_PHASES, _MOST_STRINGS = 24, 3
_NUDGE = 0.03  # of the way between the ends; it breaks their symmetries
_MOST_CLIMBS, _STEPS_OF_A_CLIMB, _MOST_KICKS, _MOST_LEGS = 150, 30, 6, 8
_RESIDUAL, _RESIDUAL_AT_REST = 1e-8, 1e-7
_FLAT = 1e-7  # a curvature, over the fluid's energy
_SAME_HEIGHT = 1e-4  # of the barrier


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
        self.slowest = potential.softest(start, self.symmetries.flat_directions(start), None, 1e-7)[
            0
        ]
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
        scale = potential.equation.volume * potential.depth * dot(first, first)
        if abs(potential(first) - potential(second)) > 1e-9 * scale:
            return False
        return overlap(first, second) > 0.99 or bool(self.symmetries.broken_by(first))

    def highest_pass(self, target: NDArray) -> Pass:
        """On the way to that minimum, or to the first on the way that lies below the start."""
        passes, here, level = [], self.start, self.potential(self.start)
        for _ in range(_MOST_LEGS):
            passes.append(found := self._way_out(here, target))
            here = found.beyond
            if self.is_same(here, target) or self.potential(here) < level:
                return max(passes, key=lambda one: self.potential(one.saddle))
        raise ConvergenceError(
            f"The way to the target leads through over {_MOST_LEGS} other states. Give a nearer "
            "one as target_imprint."
        )

    def _way_out(self, here: NDArray, target: NDArray) -> Pass:
        """The lowest of the passes that border on `here`."""
        for _ in range(_MOST_LEGS):
            own: list[Pass] = []
            others: list[Pass] = []
            for found in self._passes(here, target):
                (own if self.is_same(found.before, here) else others).append(found)
            if own or not others:
                break
            target = max((one.before for one in others), key=partial(self._nearness, here))
        if not own:
            raise ConvergenceError(
                "No saddle with one unstable direction was found between the start and the target. "
                "Give a nearer target_imprint, or raise the resolution."
            )
        return min(own, key=lambda one: self.potential(one.saddle))

    def _nearness(self, here: NDArray, minimum: NDArray) -> tuple[bool, float, float]:
        """States of different windings have no overlap, and are then told by their height."""
        gap = abs(self.potential(minimum) - self.potential(here))
        return self.is_same(minimum, here), round(overlap(minimum, here), 1), -gap

    def _passes(self, here: NDArray, target: NDArray) -> Iterator[Pass]:
        heights: list[float] = []
        for beads in self._strings(here, target):
            with contextlib.suppress(ConvergenceError):
                saddle, unstable = self._climbed(*self._top_of(beads))
                rise = self.potential(saddle) - self.potential(here)
                if all(abs(rise - other) > _SAME_HEIGHT * abs(rise) for other in heights):
                    heights.append(rise)
                    found = self._with_ends(saddle, unstable, here)
                    if not self.is_same(found.beyond, here):
                        yield found

    def _strings(self, here: NDArray, target: NDArray) -> Iterator[NDArray]:
        """Straight ones. The phase between their ends decides where a node opens on the way."""
        shares = np.linspace(0, 1, _BEADS)[:, None]
        turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        ends = turns[:, None] * aligned(target, here)
        tops = np.array(
            [max(map(self.potential, ((1 - shares) * here + shares * end)[2:-2:2])) for end in ends]
        )
        tops -= self.potential(here)
        is_low = (tops <= np.roll(tops, 1)) & (tops <= np.roll(tops, -1))
        chosen: list[int] = []
        for place in sorted(np.flatnonzero(is_low).tolist(), key=lambda x: tops[x]):
            if all(abs(tops[place] - tops[x]) > 1e-2 * abs(tops[place]) for x in chosen):
                chosen.append(place)
        for end in ends[chosen[:_MOST_STRINGS]]:
            nudge = _NUDGE * norm(end - here) * np.sin(np.pi * shares) * self._noise(here)
            for sign in (1, -1)[: self.potential.equation.dimension]:
                yield (1 - shares) * here + shares * end + sign * nudge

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
        for _ in range(_MOST_CLIMBS):
            flat = self.symmetries.flat_directions(here)
            curvature, softest = potential.softest(here, flat, direction)
            direction = math.copysign(1, dot(softest, direction)) * softest
            slope = potential.slope(here)
            for tangent in flat:  # a grid keeps a turn's symmetry only nearly
                slope = slope - dot(tangent, slope) / dot(tangent, tangent) * tangent
            residual = norm(slope) / (norm(here) * potential.depth)
            if residual < _RESIDUAL and curvature < -_FLAT * potential.depth:
                return here, direction
            rise = dot(direction, slope)
            step = math.copysign(
                min(reach, abs(rise / curvature)) if curvature < 0 else reach, rise
            )
            if step * last < 0 and abs(step) > abs(last) / 2:  # it swings about the ridge
                reach = abs(last) / 2
                step = math.copysign(reach, step)
            held, last = [potential.stiffness * direction, *flat[1:]], step
            stride, tolerance = reach / norm(here), max(residual / 30, _RESIDUAL / 3)
            found = potential.descended(
                here + step * direction, _STEPS_OF_A_CLIMB, stride, held, tolerance
            )
            here = found.state.amplitudes
        raise ConvergenceError("The climb to a saddle does not settle.")

    def _with_ends(self, saddle: NDArray, unstable: NDArray, here: NDArray) -> Pass:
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
