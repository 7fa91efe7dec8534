"""What a model's cutoff takes from a field on any grid, and which grid would keep it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.grids import serves
from tgpe.solver.basis.plane_waves import OVERSAMPLING
from tgpe.solver.equation import Equation
from tgpe.solver.totals import occupations

_MOST_ATOMS, _MOST_ENERGY = 1e-3, 1e-2  # the shares that may be lost
_ROUNDING = 1e-10  # the share of the atoms that float32 or six printed digits scatter
_SHELLS = 2**16  # in one wave per spacing
_POINTS_AT_ONCE = 2**20


class Loss(NamedTuple):
    """The shares beyond a cutoff."""

    atoms: float
    energy: float

    def __str__(self) -> str:
        atoms, energy = (f"{float(f'{100 * share:.2g}'):g}%" for share in self)
        return f"{atoms} of its atoms and {energy} of its energy"


class FieldSpectrum:
    """A field's atoms in thin shells of |k|. `density` is its mean |ψ|².

    Each method takes a model whose box the field spans, and the mean density that it has there.
    The energy is the kinetic one, plus what the density's unevenness adds to the interaction.
    """

    def __init__(self, field: NDArray) -> None:
        from scipy import fft  # slow to import

        self._points_along_x, largest = len(field), float(abs(field).max())
        scaled = np.asarray(field, complex) / largest  # so that no square overflows
        density = occupations(scaled)
        self.density = float(density.mean()) * largest * largest
        self._unevenness = float(density.var() / density.mean() ** 2)
        del density
        waves = fft.fftn(scaled, overwrite_x=True)
        first, *others = np.ix_(*(np.fft.fftfreq(count) for count in field.shape))
        across = sum(frequency**2 for frequency in others)
        atoms, modes = np.zeros(_SHELLS), np.zeros(_SHELLS)
        step = max(1, _POINTS_AT_ONCE * len(field) // field.size)
        for part in (slice(start, start + step) for start in range(0, len(field), step)):
            shells = (np.sqrt(first[part] ** 2 + across) * _SHELLS + 1e-3).astype(int).ravel()
            atoms += np.bincount(shells, occupations(waves[part]).ravel(), _SHELLS)
            modes += np.bincount(shells, minlength=_SHELLS)
        self._shells = np.flatnonzero(modes)
        self._atoms, self._modes = atoms[self._shells] / atoms.sum(), modes[self._shells]

    def _wavenumbers(self, model: Equation, across: float = 0.0) -> NDArray:
        """Of each shell's inner edge, or so far across it."""
        return (self._shells + across) / _SHELLS * self._points_along_x / model.box.periods[0]

    def _losses(self, model: Equation, density: float) -> tuple[NDArray, NDArray]:
        """The shares of the atoms and of the energy from each shell on, and 0 for none."""
        kinetic = model.mode_energies(self._wavenumbers(model) ** 2) * self._atoms
        whole = kinetic.sum() + abs(model.interaction) / 2 * density * self._unevenness
        atoms, energy = (np.append(np.cumsum(x[::-1])[::-1], 0) for x in (self._atoms, kinetic))
        return atoms, np.where(atoms < _ROUNDING, 0, energy / (whole or 1))

    def _first_dropped(self, model: Equation) -> int:
        return int(np.searchsorted(self._wavenumbers(model, 1 - 1e-6), model.kmax))

    def _first_spare(self, model: Equation, density: float) -> int:
        """The shell from which on all may be dropped."""
        atoms, energy = self._losses(model, density)
        return int(np.argmax((atoms < _MOST_ATOMS) & (energy < _MOST_ENERGY)))

    def is_kept(self, model: Equation, density: float) -> bool:
        return self._first_spare(model, density) <= self._first_dropped(model)

    def loss(self, model: Equation, density: float) -> Loss:
        first = self._first_dropped(model)
        return Loss(*(float(shares[first]) for shares in self._losses(model, density)))

    def needed_kmax(self, model: Equation, density: float) -> float:
        return float(self._wavenumbers(model, 1)[self._first_spare(model, density) - 1])

    def energy_between(self, model: Equation, density: float, low: float, high: float) -> float:
        """The share of the modes with low ≤ |k| < high."""
        beyond = self._losses(model, density)[1]
        first, last = np.searchsorted(self._wavenumbers(model), (low, high))
        return float(beyond[first] - beyond[last])

    def loses_only_noise(self, model: Equation) -> bool:
        """Whether the modes that it drops share their energy as in a thermal field.

        A cold field's energy for each mode falls steeply on the way out.
        """
        occupied = np.flatnonzero(self._atoms > 1e-3 * _ROUNDING)
        dropped = slice(self._first_dropped(model), occupied[-1] + 1)
        modes, energy = self._modes[dropped], (self._atoms * self._shells**2.0)[dropped]
        is_outer = np.cumsum(modes) > modes.sum() / 2
        return bool(energy[is_outer].sum() > 0.25 * energy.sum())


def resolution_for(model: Equation, kmax: float) -> int:
    """The lowest whose default cutoff reaches this one, or a faster one not far above it."""
    per_point = 2 * model.box.nyquist_wavenumber / model.resolution / OVERSAMPLING[model.projector]
    step = 2 * model.resolution // math.gcd(model.resolution, *model.shape)
    lowest = step * math.ceil(kmax / per_point / step - 1e-9)
    return next(filter(serves, range(lowest, 3 * lowest // 2 + 1, step)), lowest)
