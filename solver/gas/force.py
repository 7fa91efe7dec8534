"""The interaction and the potential together, in one pass of the kernel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.formulas.program import Program
from tgpe.solver.gas.band_limit import not_finite


class Force:
    """F = P[(g|ψ|² + V)ψ]. It owns work arrays, so only one thread may call it.

    `values` has the grid's coordinates, and any table of the potential, over the box's axes.
    """

    def __init__(self, kernel: Any, potential: Tree, values: Mapping[str, NDArray]) -> None:
        self.kernel, self.moves = kernel, "t" in names_in(potential)
        self.has_potential = bool(kernel.potential.size)
        self.clock = np.zeros(1)  # the time that the kernel's potential is for
        self.entry, self._range = (0, 0), (0.0, 0.0)
        if self.has_potential:
            arranged = {name: _arranged(x, kernel.places) for name, x in values.items()}
            self._program = Program([(potential, kernel.potential)], arranged)
            self._program(0.0)
            self.entry, self._range = self._program.entry, self._extremes()

    def _move_to(self, time: float) -> None:
        if self.moves and time != self.clock[0]:
            self._program(time)
            self.clock[0] = time

    def _extremes(self) -> tuple[float, float]:
        low, high = float(self.kernel.potential.min()), float(self.kernel.potential.max())
        if not np.isfinite(high - low):
            raise not_finite()
        return low, high

    def range_at(self, time: float) -> tuple[float, float]:
        """The lowest and the highest V."""
        self._move_to(time)
        return self._extremes() if self.moves else self._range

    def __call__(
        self, amplitudes: NDArray, out: NDArray, interaction: float, time: float, threads: int = 1
    ) -> NDArray:
        self._move_to(time)
        self.kernel.coupling[0] = interaction
        self.kernel(amplitudes, out, threads)
        if not self.has_potential:
            out *= interaction
        return out


def _arranged(values: NDArray, places: tuple[NDArray, ...]) -> NDArray:
    sizes = zip(places, values.shape, strict=True)
    return values[tuple(place if size > 1 else 0 for place, size in sizes)]
