"""The field as a fluid: its local density and momentum, the split of its energy, its vortices."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid, plans
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.jit import jit
from tgpe.solver.measurements.spectra import EnergySpectra, shell_count, spectra_of_sums
from tgpe.solver.measurements.symmetric_fluid import SymmetricFluid
from tgpe.solver.model import Model
from tgpe.solver.state import State, checked_state
from tgpe.solver.totals import occupations
from tgpe.solver.vortices import zeros

_ASKEW = (0.2113, 0.3719, 0.4337)  # a direction that no symmetric state singles out


def energy_spectra(state: State) -> EnergySpectra:
    """The spectra of the state's kinetic, quantum and internal energy."""
    if checked_state(state).model.oscillator:
        state = state.unfolded()
    return fluid_of(state.model).spectra(state.amplitudes)


def fluid_of(model: Equation) -> "Fluid | SymmetricFluid":
    return SymmetricFluid(model) if model.symmetric else Fluid(model)


class Fluid:
    """Work arrays for one model: two and a half fields, which every diagnostic reuses."""

    def __init__(self, model: Equation) -> None:
        self._model, shape = model, model.shape
        self._psi, self._work = (Grid(shape, model.modes, model.complex_type) for _ in range(2))
        (self._forward,) = plans([(self._work.field, tuple(range(len(shape))))], "FORWARD")
        # The sums go over three axes, with wavenumbers in widths of a shell.
        *across, along = self._shape = (1, 1, *shape)[-3:]
        self._units = tuple(max(shape) / points for points in self._shape)
        self._divergence = np.zeros((*across, along // 2 + 1), model.complex_type)

    def spectra(self, amplitudes: NDArray, momentum: NDArray | None = None) -> EnergySpectra:
        """Also fills `momentum`, if given, with the local momentum along the last axis."""
        model, modes = self._model, self._model.modes
        psi, work = self._psi.synthesize(amplitudes), self._work.field
        # Quantum, kinetic, compressible and internal power.
        sums, spectrum = np.zeros((4, shell_count(model.box))), work.reshape(self._shape)
        self._divergence[:] = 0
        self._step_off_nodes(psi, amplitudes)
        for axis, k in enumerate(modes.components, start=3 - model.dimension):
            gradient = amplitudes * k.astype(model.real_type)
            gradient *= 1j * model.hbar
            self._work.synthesize(gradient)
            if axis == 2 and momentum is not None:
                np.subtract(psi.real * work.imag, psi.imag * work.real, out=momentum)
            _unwind(work.reshape(-1), psi.reshape(-1))  # ħ∇√ρ + i√ρ·v
            self._forward.execute()
            _add_component(spectrum, self._units, axis, self._divergence, sums)
        _excess_density(work.reshape(-1), psi.reshape(-1), float(isinstance(model, Model)))
        self._forward.execute()
        kept_k2 = modes.largest_k2 * max(model.box.aspects) ** 2
        largest_k2 = kept_k2 if model.projector == "double" else math.inf
        _add_scalars(spectrum, self._units, self._divergence, largest_k2, sums)
        return spectra_of_sums(model, *(sums / float(model.box.points**2)))

    def _step_off_nodes(self, psi: NDArray, amplitudes: NDArray) -> None:
        """Where ψ is only rounding, so is its phase: give it that of a point just beside."""
        model = self._model
        rounding = 8 * np.finfo(model.real_type).eps * math.sqrt(occupations(amplitudes).sum())
        if (nodes := _nodes(psi.reshape(-1), rounding**2)).size:
            along = sum(k * way for k, way in zip(model.modes.components, _ASKEW, strict=False))
            slope = self._work.synthesize(amplitudes * along * (1j * model.box.spacing)).flat[nodes]
            psi.flat[nodes] = rounding * slope / (abs(slope) + rounding)

    @property
    def density(self) -> NDArray:
        """Of the field that `spectra` saw last."""
        return occupations(self._psi.field)

    def density_slice(self, amplitudes: NDArray) -> NDArray:
        """ρ[x, y] of a cube at z = 0."""
        modes, n = self._model.modes, self._model.resolution
        plane = np.zeros((n, n), complex)
        plane[modes.column_numbers] = np.add.reduceat(amplitudes, modes.column_start)
        return occupations(np.fft.ifft2(plane, norm="forward"))

    def vortex_length(self, amplitudes: NDArray) -> float:
        """Of all lines in a cube. The cells' centres keep clear of any mirror planes."""
        modes, spacing = self._model.modes, 2 * np.pi / self._model.resolution
        turns = np.exp(0.5j * spacing * np.arange(-(most := sum(modes.reaches)), most + 1))
        shift = turns.astype(amplitudes.dtype)[sum(modes.components, most)]
        psi = self._work.synthesize(np.multiply(shift, amplitudes, out=shift))
        return spacing * float(zeros.lengths(psi, zeros.pierced_faces(psi)).sum())


@jit
def _nodes(psi: NDArray, least: float) -> NDArray:
    return np.array([j for j in range(psi.size) if psi[j].real ** 2 + psi[j].imag ** 2 < least])


@jit
def _unwind(values: NDArray, psi: NDArray) -> None:
    """Take the phase of ψ out. Any will do at a zero, and keeps kinetic + quantum = G exact."""
    for j in range(psi.size):
        density = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag
        if density > 0:
            value, scale = values[j] * psi[j].conjugate(), 1 / math.sqrt(density)
            values[j] = complex(scale * value.real, scale * value.imag)


@jit
def _excess_density(out: NDArray, psi: NDArray, at_rest: float) -> None:
    for j in range(psi.size):
        out[j] = psi[j].real * psi[j].real + psi[j].imag * psi[j].imag - at_rest


@jit
def _add_component(
    spectrum: NDArray, units: tuple[float, ...], axis: int, divergence: NDArray, sums: NDArray
) -> None:
    """The spectra of a field's real and imaginary parts are told apart by k → −k.

    So half of the wave vectors stand for their mirror images too, except in the two end planes.
    """
    nx, ny, n = spectrum.shape
    for x in range(nx):
        for y in range(ny):
            kx, ky = (
                units[0] * (x if 2 * x < nx else x - nx),
                units[1] * (y if 2 * y < ny else y - ny),
            )
            row, mirrored = spectrum[x, y], spectrum[-x, -y]
            for z in range(n // 2 + 1):
                direct, image = row[z], mirrored[-z].conjugate()
                quantum, flow = direct + image, direct - image
                kz = units[2] * z
                shell = int(math.sqrt(kx * kx + ky * ky + kz * kz) + 0.5)
                weight = 0.5 if 0 < 2 * z < n else 0.25
                sums[0, shell] += weight * (quantum.real**2 + quantum.imag**2)
                sums[1, shell] += weight * (flow.real**2 + flow.imag**2)
                k = 0.5 * (kx if axis == 0 else ky if axis == 1 else kz)
                divergence[x, y, z] += complex(k * flow.real, k * flow.imag)


@jit
def _add_scalars(
    density: NDArray,
    units: tuple[float, ...],
    divergence: NDArray,
    largest_k2: float,
    sums: NDArray,
) -> None:
    nx, ny, n = density.shape
    for x in range(nx):
        for y in range(ny):
            across = (units[0] * min(x, nx - x)) ** 2 + (units[1] * min(y, ny - y)) ** 2
            for z in range(n // 2 + 1):
                k2, weight = across + (units[2] * z) ** 2, 2 if 0 < 2 * z < n else 1
                shell, flow, excess = (
                    int(math.sqrt(k2) + 0.5),
                    divergence[x, y, z],
                    density[x, y, z],
                )
                sums[2, shell] += weight * (flow.real**2 + flow.imag**2) / max(k2, 1.0)
                if k2 <= largest_k2:
                    sums[3, shell] += weight * (excess.real**2 + excess.imag**2)
