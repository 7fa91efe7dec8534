"""How far a thermal field has come along the way across a saddle."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.barriers.saddle import Pass, SaddleFinder
from tgpe.solver.barriers.string import respaced

_LEGS = 4  # of the way up, and of the way down
_LONG_WAVES = 1 / 8  # of the fluid's energy: all longer waves weigh alike
_SMOOTHING = 0.6
_TURNS_PER_RADIAN, _MOST_TURNS = 3.0, 96  # of the phase that a turn gives the saddle's own waves


class PathProgress:
    """It is 0 at the start, 1 on the saddle and 2 in the minimum beyond it.

    The way is cut into straight legs, and the field is projected on each. The norm is about that of
    the energy, without the waves below a healing length, which come and go too fast to matter.
    Where the saddle has equals by symmetry, the field is compared with the one that it is nearest.
    """

    def __init__(self, finder: SaddleFinder, found: Pass) -> None:
        equation, symmetries = finder.potential.equation, finder.symmetries
        energies = equation.excitation_energies() / finder.potential.depth
        weights = (energies + _LONG_WAVES) * np.exp(-_SMOOTHING * energies)
        up, down = (finder.way_down(found.saddle, sign * found.unstable) for sign in (-1, 1))
        beads = np.concatenate(
            [respaced(x, _LEGS + 1, weights)[first:] for x, first in ((up[::-1], 0), (down, 1))]
        )
        mirrors = symmetries.mirror_images(found.saddle, found.before, found.beyond)
        ways = [np.array([symmetries.mirrored(x, mirror) for x in beads]) for mirror in mirrors]
        broken = [x for x in symmetries.broken_by(found.saddle)]
        for motion, tangent in zip(
            broken, symmetries.flat_directions(found.saddle)[1:], strict=True
        ):
            if len(motion.axes) == 2 and len(ways) == 1:
                way = math.sqrt(
                    weights @ abs(tangent) ** 2 / (weights @ abs(beads[_LEGS] - beads[0]) ** 2)
                )
                count = min(_MOST_TURNS, 4 * math.ceil(_TURNS_PER_RADIAN * way / 4))
                angles = 2 * np.pi * np.arange(count) / count
                ways = [np.array([symmetries.turned(x, motion, a) for x in beads]) for a in angles]
        self._set_patterns(np.array(ways), weights)
        self._set_shifts([x.axes[0] for x in broken if len(x.axes) == 1], finder)
        self._start, self._span = 0.0, 1.0
        self._start = self.of(beads[0])
        self._span = self.of(beads[_LEGS])

    def _set_patterns(self, ways: NDArray, weights: NDArray) -> None:
        ways = ways / np.sqrt(abs(ways) ** 2 @ weights)[..., None]
        self._patterns = (weights * ways.conj()).astype(np.complex64)
        self._saddles = self._patterns[:, _LEGS].copy()
        self._gaps = 1 - abs((self._patterns[0, 1:] * ways[0, :-1]).sum(axis=1))
        self._limits = (
            np.append(-np.inf, np.zeros(2 * _LEGS - 1)),
            np.append(np.ones(2 * _LEGS - 1), np.inf),
        )

    def _set_shifts(self, axes: list[int], finder: SaddleFinder) -> None:
        """For a saddle that may sit anywhere along these axes."""
        equation, self._shape = finder.potential.equation, ()
        if not axes:
            return
        self._shape = tuple(equation.shape[axis] for axis in axes)
        numbers = [equation.modes.numbers[axis] for axis in axes]
        self._places = np.ravel_multi_index(numbers, self._shape, mode="wrap")
        self._angles = 2 * np.pi * np.array(numbers) / np.array(self._shape)[:, None]

    def of(self, amplitudes: NDArray) -> float:
        field = amplitudes.astype(np.complex64)
        if self._shape:
            field = self._centred(field)
        nearest = abs(self._saddles @ field).argmax() if len(self._saddles) > 1 else 0
        overlaps = abs(self._patterns[nearest] @ field)
        shares = 0.5 + np.diff(overlaps) / (2 * self._gaps * overlaps.max())
        return (float(np.clip(shares, *self._limits).sum()) - self._start) / self._span

    def _centred(self, field: NDArray) -> NDArray:
        """Shifted to where it is most like the saddle, between the grid's points by a parabola."""
        products, size = self._saddles[0] * field, math.prod(self._shape)
        real, imag = (np.bincount(self._places, x, size) for x in (products.real, products.imag))
        overlaps = abs(np.fft.ifftn((real + 1j * imag).reshape(self._shape)))
        best, shift = np.unravel_index(overlaps.argmax(), self._shape), []
        for axis, place in enumerate(best):
            line = overlaps[(*best[:axis], slice(None), *best[axis + 1 :])]
            before, top, after = line[place - 1], line[place], line[(place + 1) % len(line)]
            bend = 2 * top - before - after
            shift.append(place + ((after - before) / (2 * bend) if bend > 0 else 0.0))
        return field * np.exp(1j * (shift @ self._angles).astype(np.float32))
