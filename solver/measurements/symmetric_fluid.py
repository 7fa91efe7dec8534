"""The diagnostics of a `Fluid`, on the same points, from 1/32 of them."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis import cosines
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.spectra import EnergySpectra, shell_count, spectra_of_sums
from tgpe.solver.totals import occupations
from tgpe.solver.vortices import zeros

_MARGIN = 6  # points around the cube, for the interpolation of its vortex lines


class SymmetricFluid:
    def __init__(self, model: Equation) -> None:
        self._model, n, side = model, model.resolution, model.modes.side
        points = cosines.quarter_points(n)
        self._cosines = cosines.cosines(points, side)
        self._slopes = -cosines.wavenumbers(side)[:, None] * cosines.cosines(points, side, np.sin)
        # Here the spectra reach the edge of the grid.
        self._onto_cosines, self._onto_sines = (
            cosines.projections(n, len(points), wave) for wave in (np.cos, np.sin)
        )
        k = cosines.wavenumbers(len(points)).astype(np.int32)
        self._k = k[:, :, None, None], k[:, None, :, None], k[:, None, None, :]
        self._k2 = self._k[0] ** 2 + self._k[1] ** 2 + self._k[2] ** 2

    def _analyze(self, values: NDArray, sine_axis: int | None = None) -> NDArray:
        matrices = [self._onto_sines if a == sine_axis else self._onto_cosines for a in range(3)]
        return cosines.transformed(cosines.sheets(values), matrices) / 2

    def spectra(self, amplitudes: NDArray) -> EnergySpectra:
        model = self._model
        cube = model.modes.to_cube(amplitudes)
        psi = cosines.sheets(cosines.transformed(cube, [self._cosines] * 3))
        density = occupations(psi)
        modulus = np.sqrt(density)
        unwinding = np.divide(psi.conj(), modulus, out=np.ones_like(psi), where=modulus > 0)
        quantum, kinetic, divergence = np.zeros((3, *psi.shape), model.real_type)
        for axis, k in enumerate(self._k):
            matrices = [self._cosines] * 3
            matrices[axis] = 2 * model.alpha * self._slopes
            gradient = cosines.sheets(cosines.transformed(cube, matrices))
            gradient *= unwinding  # 2α∇√ρ + i√ρ·v, which is odd along its own axis
            quantum += self._analyze(gradient.real, axis) ** 2
            flow = self._analyze(gradient.imag, axis)
            kinetic += flow**2
            divergence += k * flow
        internal = self._analyze(density - 1) ** 2
        if model.projector == "double":
            internal *= self._k2 <= model.modes.largest_k2
        shells, count = np.rint(np.sqrt(self._k2)).astype(np.intp), shell_count(model.box)
        powers = quantum, kinetic, divergence**2 / np.maximum(self._k2, 1), internal
        sums = (np.bincount(shells.ravel(), power.ravel(), count)[:count] for power in powers)
        return spectra_of_sums(model, *sums)

    def density_slice(self, amplitudes: NDArray) -> NDArray:
        points = np.linspace(0, 2 * np.pi, self._model.resolution, endpoint=False)
        cube = self._model.modes.to_cube(amplitudes)
        return occupations(cosines.values_at(cube, points, points, np.zeros(1))[:, :, 0])

    def vortex_length(self, amplitudes: NDArray) -> float:
        modes, size = self._model.modes, self._model.resolution // 4
        spacing = np.pi / 2 / size
        points = spacing * (np.arange(-_MARGIN, size + _MARGIN) + 0.5)
        matrices = [cosines.cosines(points, modes.side)] * 3
        length = 0.0
        for psi in cosines.sheets(cosines.transformed(modes.to_cube(amplitudes), matrices)):
            faces = zeros.pierced_faces(psi)
            # A face whose centre lies on the cube's boundary is shared with a mirror image.
            centres = faces[:, :3] - _MARGIN + 1 - np.eye(3)[faces[:, 3]] / 2
            shares = ((np.sign(centres) + np.sign(size - centres)) / 2).prod(axis=1)
            length += float((zeros.lengths(psi, faces[shares > 0]) * shares[shares > 0]).sum())
        return 32 * spacing * length
