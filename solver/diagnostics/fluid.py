"""The field as a fluid: its local density and momentum, the split of its energy, its vortices."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.diagnostics.spectra import EnergySpectra, shell_count, spectra_of_sums
from tgpe.solver.diagnostics.symmetric_fluid import SymmetricFluid
from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.jit import jit
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.transforms import Grid, plans
from tgpe.solver.vortices import zeros


def energy_spectra(state: State) -> EnergySpectra:
    """The spectra of the state's kinetic, quantum and internal energy."""
    return fluid_of(state.model).spectra(state.amplitudes)


def fluid_of(model: Model) -> "Fluid | SymmetricFluid":
    return SymmetricFluid(model) if model.symmetric else Fluid(model)


class Fluid:
    """Work arrays for one model: two and a half fields, which every diagnostic reuses."""

    def __init__(self, model: Model) -> None:
        n = model.resolution
        self._model = model
        self._psi, self._work = (Grid(n, model.modes, model.complex_type) for _ in range(2))
        (self._forward,) = plans([(self._work.field, (0, 1, 2))], "FORWARD")
        self._divergence = np.zeros((n, n, n // 2 + 1), model.complex_type)

    def spectra(self, amplitudes: NDArray, momentum: NDArray | None = None) -> EnergySpectra:
        """Also fills `momentum`, if given, with the local momentum along z."""
        model, modes, n = self._model, self._model.modes, self._model.resolution
        psi, work = self._psi.synthesize(amplitudes), self._work.field
        # Quantum, kinetic, compressible and internal power.
        sums = np.zeros((4, shell_count(n)))
        self._divergence[:] = 0
        for axis, k in enumerate((modes.kx, modes.ky, modes.kz)):
            gradient = amplitudes * k.astype(model.real_type)
            gradient *= 2j * model.alpha
            self._work.synthesize(gradient)
            if axis == 2 and momentum is not None:
                np.subtract(psi.real * work.imag, psi.imag * work.real, out=momentum)
            _unwind(work.reshape(-1), psi.reshape(-1))  # 2α∇√ρ + i√ρ·v
            self._forward.execute()
            _add_component(work, axis, self._divergence, sums)
        _excess_density(work.reshape(-1), psi.reshape(-1))
        self._forward.execute()
        largest_k2 = modes.largest_k2 if model.projector == "double" else n * n
        _add_scalars(work, self._divergence, largest_k2, sums)
        return spectra_of_sums(model, *(sums / n**6))

    @property
    def density(self) -> NDArray:
        """Of the field that `spectra` saw last."""
        return occupations(self._psi.field)

    def density_slice(self, amplitudes: NDArray) -> NDArray:
        """ρ[x, y] at z = 0."""
        modes, n = self._model.modes, self._model.resolution
        plane = np.zeros((n, n), complex)
        plane[modes.column_kx, modes.column_ky] = np.add.reduceat(amplitudes, modes.column_start)
        return occupations(np.fft.ifft2(plane, norm="forward"))

    def vortex_length(self, amplitudes: NDArray) -> float:
        """Of all lines in the box. The cells' centres keep clear of any mirror planes."""
        modes, spacing = self._model.modes, 2 * np.pi / self._model.resolution
        turns = np.exp(0.5j * spacing * np.arange(-3 * modes.reach, 3 * modes.reach + 1))
        shift = turns.astype(amplitudes.dtype)[modes.kx + modes.ky + modes.kz + 3 * modes.reach]
        psi = self._work.synthesize(np.multiply(shift, amplitudes, out=shift))
        return spacing * float(zeros.lengths(psi, zeros.pierced_faces(psi)).sum())


@jit
def _unwind(values: NDArray, psi: NDArray) -> None:
    """Take the phase of ψ out. Any will do at a zero, and keeps kinetic + quantum = G exact."""
    for j in range(psi.size):
        density = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag
        if density > 0:
            value, scale = values[j] * psi[j].conjugate(), 1 / math.sqrt(density)
            values[j] = complex(scale * value.real, scale * value.imag)


@jit
def _excess_density(out: NDArray, psi: NDArray) -> None:
    for j in range(psi.size):
        out[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag - 1


@jit
def _add_component(spectrum: NDArray, axis: int, divergence: NDArray, sums: NDArray) -> None:
    """The spectra of a field's real and imaginary parts are told apart by k → −k.

    So half of the wave vectors stand for their mirror images too, except in the two end planes.
    """
    n = len(spectrum)
    for x in range(n):
        for y in range(n):
            kx, ky = x if 2 * x < n else x - n, y if 2 * y < n else y - n
            row, mirrored = spectrum[x, y], spectrum[-x, -y]
            for z in range(n // 2 + 1):
                direct, image = row[z], mirrored[-z].conjugate()
                quantum, flow = direct + image, direct - image
                shell = int(math.sqrt(kx * kx + ky * ky + z * z) + 0.5)
                weight = 0.5 if 0 < 2 * z < n else 0.25
                sums[0, shell] += weight * (quantum.real**2 + quantum.imag**2)
                sums[1, shell] += weight * (flow.real**2 + flow.imag**2)
                k = 0.5 * (kx if axis == 0 else ky if axis == 1 else z)
                divergence[x, y, z] += complex(k * flow.real, k * flow.imag)


@jit
def _add_scalars(density: NDArray, divergence: NDArray, largest_k2: int, sums: NDArray) -> None:
    n = len(density)
    for x in range(n):
        for y in range(n):
            across = min(x, n - x) ** 2 + min(y, n - y) ** 2
            for z in range(n // 2 + 1):
                k2, weight = across + z * z, 2 if 0 < 2 * z < n else 1
                shell, flow, excess = (
                    int(math.sqrt(k2) + 0.5),
                    divergence[x, y, z],
                    density[x, y, z],
                )
                sums[2, shell] += weight * (flow.real**2 + flow.imag**2) / max(k2, 1)
                if k2 <= largest_k2:
                    sums[3, shell] += weight * (excess.real**2 + excess.imag**2)
