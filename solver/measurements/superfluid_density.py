"""The superfluid density, from the fluctuations of the current."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes
from tgpe.solver.basis.transforms import Grid
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.measurements.averages import Mean, States, samples_of
from tgpe.solver.measurements.g2 import grid_beyond
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.totals import occupations
from tgpe.solver.vortices.cloud import is_homogeneous

_LONGITUDINAL_SHARE = 0.25  # of kmax


def superfluid_density(states: States, temperature: float) -> float:
    """The longitudinal less the transverse current correlation as k → 0, in a uniform fluid.

    The states must be samples of the equilibrium at that temperature. One sample's noise is of
    the order of the density, so it takes thousands.
    """
    require_positive("temperature", temperature)
    first, samples = samples_of(states)
    if first.model.can_form_cloud and not is_homogeneous(first):
        raise ParameterError(
            "superfluid_density needs a uniform fluid that fills its box, and this gas is a cloud "
            'or has a potential. Take g1, or a study with record = ["condensate"].'
        )
    currents = Currents(first.model)
    return currents.superfluid_density(np.array(list(map(currents.of, samples))), temperature).value


class Currents:
    """ρ_s = (V/k_B·T)⟨|J_L|² − |J_T|²⟩ as k → 0, for the current J = ħ Im(ψ*∇ψ).

    k and J are taken along the box's longest sides. The transverse part is that of the longest
    waves. If only one side is longest it has none, and the variance of the momentum stands in.

    The longitudinal part would be the density at every k, but for the cutoff, which takes off a
    constant and a term in |k|. So a straight line through many modes gives it with little noise.
    The transverse part loses half as much in |k|, and the line is read where that cancels.
    """

    def __init__(self, model: Equation) -> None:
        self._model, smallest = model, model.box.smallest_wavenumber
        self._axes = [axis for axis, n in enumerate(model.shape) if n == max(model.shape)]
        window = min(max(_LONGITUDINAL_SHARE * model.kmax, 2.01 * smallest), model.kmax)
        low = Modes(window, model.box.periods)
        reaches = zip(model.modes.reaches, low.reaches, strict=True)
        shape = grid_beyond([2 * own + longest for own, longest in reaches])
        self._psi, self._slope, self._current = (
            Grid(shape, modes, model.complex_type) for modes in (model.modes, model.modes, low)
        )
        along = np.array([low.components[axis] for axis in self._axes], float)
        k = np.sqrt((along**2).sum(axis=0))
        self._zero, self._modes = (
            low.zero,
            np.flatnonzero((k > 0) & np.isclose(k**2, low.k2, 1e-9, 0)),
        )
        self._directions, k = along[:, self._modes] / k[self._modes], k[self._modes]
        self._longest = np.isclose(k, smallest)
        self._weights = np.full(k.size, 1 / k.size)
        if k.max() > 1.9 * smallest:
            place, offsets = smallest / 2 * (len(self._axes) > 1), k - k.mean()
            self._weights += (place - k.mean()) * offsets / (offsets @ offsets)

    def of(self, amplitudes: NDArray) -> NDArray:
        """|J_L|² − |J_T|², and the momentum that stands in for J_T, if any."""
        model, psi, spectra = self._model, self._psi.synthesize(amplitudes), []
        for axis in self._axes:
            slope = self._slope.synthesize(amplitudes * model.modes.components[axis])
            self._current.field[...] = psi.real * slope.real + psi.imag * slope.imag
            spectra.append(model.hbar * self._current.analyze().astype(complex))
        current = np.array(spectra)[:, self._modes]
        longitudinal = occupations((self._directions * current).sum(axis=0))
        if len(self._axes) == 1:
            return np.array([(self._weights * longitudinal).sum(), spectra[0][self._zero].real])
        transverse = (occupations(current).sum(axis=0) - longitudinal)[self._longest].mean()
        return np.array([(self._weights * longitudinal).sum() - transverse / (len(spectra) - 1), 0])

    def superfluid_density(
        self, series: NDArray, temperature: float, mean: Mean = Estimate.mean
    ) -> Estimate:
        """From a series of what `of` returns."""
        difference, momentum = series.T
        variance = mean(momentum**2) - mean(momentum) * mean(momentum)
        coldness = self._model.volume / self._model.thermal_energy(temperature)
        return (mean(difference) - variance) * coldness
