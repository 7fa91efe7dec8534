"""The field as a fluid: its local density and momentum, and the split of its energy."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.measurements import occupations
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.transforms import Grid, aligned_zeros, plan


@dataclass(frozen=True)
class EnergySpectra:
    """Energies per volume in the shells k − ½ ≤ |k| < k + ½; each sums to its total.

    With √ρ·v = 2α Im(ψ*∇ψ)/|ψ|, the kinetic energy ½⟨|√ρ·v|²⟩ is split by Helmholtz projection
    into `incompressible` (with the mean flow) and `compressible`. `quantum` is 2α²⟨|∇√ρ|²⟩ and
    `internal` is (c²/2)⟨(Pρ − 1)²⟩.
    """

    incompressible: NDArray
    compressible: NDArray
    quantum: NDArray
    internal: NDArray


def energy_spectra(state: State) -> EnergySpectra:
    """The spectra of the state's kinetic, quantum and internal energy."""
    return Fluid(state.model).look_at(state.amplitudes)


class Fluid:
    """Work arrays for one model. `look_at` leaves `density` and `momentum` (along z) filled."""

    def __init__(self, model: Model) -> None:
        n = model.resolution
        self._model = model
        self._grid = Grid(n, model.modes, model.complex_type)
        self._real = aligned_zeros((n, n, n), model.real_type)
        self._half = aligned_zeros((n, n, n // 2 + 1), model.complex_type)
        self._plan = plan(self._real, self._half, (0, 1, 2), "FORWARD")
        axis = np.fft.fftfreq(n, 1 / n).astype(model.real_type)
        self._k = axis[:, None, None], axis[None, :, None], abs(axis[None, None, : n // 2 + 1])
        self._k2 = self._k[0] ** 2 + self._k[1] ** 2 + self._k[2] ** 2
        self._shell = np.rint(np.sqrt(self._k2)).astype(np.intp).ravel()
        # The half spectrum stands for its mirror image too, except in its two end planes.
        self._multiplicity = np.where(self._k[2] % (n // 2) == 0, 1, 2) / n**6
        self.density = self.momentum = np.empty(0)

    def _transform(self, field: NDArray) -> NDArray:
        self._real[...] = field
        self._plan.execute()
        return self._half

    def _shell_sums(self, power: NDArray) -> NDArray:
        return np.bincount(self._shell, (power * self._multiplicity).ravel())

    def look_at(self, amplitudes: NDArray) -> EnergySpectra:
        model, modes = self._model, self._model.modes
        psi = self._grid.synthesize(amplitudes)
        self.density = occupations(psi)
        modulus = np.sqrt(self.density)
        # Any phase will do at a zero of ψ, and keeps kinetic + quantum = G exact.
        unwinding = np.divide(psi.conj(), modulus, out=np.ones_like(psi), where=modulus > 0)

        internal = occupations(self._transform(self.density - 1))
        if model.projector == "double":
            internal *= self._k2 <= modes.largest_k2
        kinetic, quantum = np.zeros_like(internal), np.zeros_like(internal)
        divergence = np.zeros_like(self._half)
        for k, k_of_mode in zip(self._k, (modes.kx, modes.ky, modes.kz), strict=True):
            gradient = self._grid.synthesize(2j * model.alpha * k_of_mode * amplitudes)
            gradient *= unwinding  # 2α∇√ρ + i√ρ·v
            quantum += occupations(self._transform(gradient.real))
            velocity = self._transform(gradient.imag)
            kinetic += occupations(velocity)
            divergence += k * velocity
        self.momentum = modulus * gradient.imag
        compressible = occupations(divergence) / np.maximum(self._k2, 1)
        return EnergySpectra(
            incompressible=self._shell_sums(np.maximum(kinetic - compressible, 0)) / 2,
            compressible=self._shell_sums(compressible) / 2,
            quantum=self._shell_sums(quantum) / 2,
            internal=self._shell_sums(internal) * model.sound_speed**2 / 2,
        )
