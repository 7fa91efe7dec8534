"""How far a thermal field has gone toward nucleating a ring, a pair or a phase slip."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.model import Model


class SaddleOverlap:
    """The field's overlap with the saddle, at the place where that is largest.

    It is 0 in the uniform state, 1 on the saddle, and more on a larger ring. It is a mean of two
    overlaps: of the dip in the density, and of the flow around it. With the flow alone a broad,
    shallow wave reaches 1 more cheaply than the saddle does, and leads nowhere. The dip alone does
    not grow with the ring. Short waves are left out, since they come and go too fast to matter.
    """

    def __init__(self, model: Model, saddle: NDArray) -> None:
        self._zero = zero = model.modes.zero
        scaled_k2 = model.modes.k2 * model.coherence_length**2
        smooth = np.exp(-0.6 * scaled_k2)
        smooth[zero] = 0
        saddle = saddle / saddle[zero]
        mirrored = saddle[::-1].conj()  # the amplitudes of ψ*
        dip = _pattern((saddle + mirrored) / 2, smooth)
        # The phase's stiffness, with more for the longest waves, which must be in place first.
        flow = _pattern((saddle - mirrored) / 2, smooth * (scaled_k2 + 1 / 8))
        self._pattern = (0.4 * dip + 0.6 * flow).astype(np.complex64)
        self._grid = Grid(model.shape, model.modes, self._pattern.dtype)

    def of(self, amplitudes: NDArray) -> float:
        overlaps = self._grid.synthesize(self._pattern * (amplitudes / amplitudes[self._zero])).real
        best = tuple(map(int, np.unravel_index(overlaps.argmax(), overlaps.shape)))
        peak = highest = float(overlaps[best])
        # A parabola along each axis, or rings that sit on a grid point would seem further on.
        for axis, size in enumerate(overlaps.shape):
            before, after = (
                overlaps.item(*best[:axis], (best[axis] + side) % size, *best[axis + 1 :])
                for side in (-1, 1)
            )
            if (bend := 2 * highest - before - after) > 0:
                peak += (after - before) ** 2 / (8 * bend)
        return peak


def _pattern(part: NDArray, weights: NDArray) -> NDArray:
    return weights * part.conj() / (weights @ abs(part) ** 2)


class PhaseDrop:
    """The steepest fall of the phase along the flow, over a few widths of the soliton.

    It is 0 in the uniform state and 1 on the saddle. A soliton's backflow fills the whole ring, so
    the overlap with it would mostly see the longest phonons.
    """

    def __init__(self, model: Model, saddle: NDArray, speed: float) -> None:
        zero, reach, size = model.modes.zero, model.modes.reaches[-1], model.shape[-1]
        self._axial, self._numbers = (
            slice(zero - reach, zero + reach + 1),
            np.r_[-reach : reach + 1],
        )
        self._spectrum, self._sign = np.zeros(size, complex), math.copysign(1, speed)
        width = 3 * model.coherence_length / math.sqrt(1 - (speed / model.sound_speed) ** 2)
        self._weights = 1 / (1 + (width * np.fft.rfftfreq(size, 1 / model.resolution)) ** 2)
        self._weights /= self.of(saddle)

    def of(self, amplitudes: NDArray) -> float:
        self._spectrum[self._numbers] = amplitudes[self._axial]
        psi = np.fft.ifft(self._spectrum)
        falls = -self._sign * np.angle(np.roll(psi, -1) * psi.conj())
        if falls.sum() < -np.pi:  # it has just slipped, and the fall goes on beyond half a turn
            falls[falls.argmin()] += 2 * np.pi
        return float(np.fft.irfft(np.fft.rfft(falls) * self._weights).max())
