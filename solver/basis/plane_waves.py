"""The basis of plane waves: those of a periodic box, below a cutoff."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.box import Box
from tgpe.solver.basis.cosines import whole_field
from tgpe.solver.basis.modes import Modes
from tgpe.solver.basis.symmetric_modes import SymmetricModes
from tgpe.solver.basis.transforms import kept_grid
from tgpe.solver.errors import ParameterError, require_choice

# The grid must be this many times finer than kmax, or a cubic force aliases.
OVERSAMPLING = {"double": 3, "single": 4}


@lru_cache(maxsize=2)
def _shared_modes(kmax: float, periods: tuple[float, ...], symmetric: bool) -> Any:
    return SymmetricModes(kmax) if symmetric else Modes(kmax, periods)


@dataclass(frozen=True)
class PlaneWaves:
    """ψ = Σ A_k exp(ik·x) over |k| < `kmax`.

    The `"double"` projector also keeps only those modes of the density. A `symmetric` basis has
    only the products of cosines that the Taylor–Green flow needs.
    """

    box: Box
    kmax: float
    precision: str = "float64"
    projector: str = "single"
    symmetric: bool = False

    bottom = 0.0  # from which the modes' energies count

    def __post_init__(self) -> None:
        require_choice("precision", self.precision, ("float64", "float32"))
        if not self.kmax > (least := self.box.smallest_wavenumber) * (1 + 1e-9):
            raise ParameterError(
                f"kmax = {self.kmax} must be above {least:g}, or only k = 0 is kept."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def modes(self) -> Any:
        return _shared_modes(self.kmax, self.box.periods, self.symmetric)

    @cached_property
    def real_type(self) -> np.dtype:
        return np.dtype(self.precision)

    @cached_property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    @property
    def is_dealiased(self) -> bool:
        """Whether the grid gives a cubic force exactly."""
        limit = 2 * self.box.nyquist_wavenumber / OVERSAMPLING[self.projector]
        return self.kmax <= limit * (1 + 1e-9)

    @property
    def coordinates(self) -> dict[str, NDArray]:
        """x, y and z of the grid's points, as arrays that broadcast to its shape."""
        lines = self.box.positions()
        return dict(zip(lines, np.ix_(*lines.values()), strict=True))

    @cached_property
    def _fewest_points(self) -> float:
        """Along x, of a grid that has all the modes."""
        return 2 * self.kmax * self.box.periods[0] * (1 - 1e-12)

    def to_grid(self, amplitudes: NDArray) -> NDArray:
        if self.symmetric:
            return whole_field(self.modes.to_cube(amplitudes), self.box.resolution)
        grid = kept_grid(self.box.shape, self.modes, self.complex_type)
        field = grid.synthesize(amplitudes)
        return field.copy() if grid.is_kept else field

    def from_grid(self, values: NDArray) -> NDArray:
        """The kept amplitudes of values on any even grid over the box."""
        if self.symmetric:
            general = replace(self, symmetric=False)
            return self.modes.folded(general.from_grid(values), general.modes)
        if len(values) < self._fewest_points:
            return self._from_coarse_grid(values)
        grid = kept_grid(values.shape, self.modes, self.complex_type)
        grid.field[...] = values
        return grid.analyze()

    def _from_coarse_grid(self, values: NDArray) -> NDArray:
        """For a grid that lacks some of the modes."""
        waves = np.fft.fftn(values.astype(complex), norm="forward")
        amplitudes = waves.ravel()[self.modes.grid_index(values.shape)]
        for numbers, count in zip(self.modes.numbers, values.shape, strict=True):
            amplitudes[2 * abs(numbers) > count] = 0
            # The shortest wave runs neither way, so k and −k share its atoms.
            amplitudes[2 * abs(numbers) == count] *= math.sqrt(0.5)
        return amplitudes
