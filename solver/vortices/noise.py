"""How noisy a field is, and so which of its zeros can be told from noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.transforms import Grid
from tgpe.solver.equation import Equation
from tgpe.solver.vortices.cloud import core_size, healing_length, typical_density

_TOLERATED = 0.01  # the noise's share of the density, below which ψ is not smoothed
_WIDEST_SMOOTHING = 1.5  # in healing lengths: more would merge the fluid's own pairs
_DEVIATIONS = 1.3  # of the noise: it rarely stays above so many along a whole loop
NODE = 0.015  # of the typical |ψ|: a line that is darker than this is a node, even without noise
_DEEPEST = 0.35  # of its rms |ψ|: the highest threshold in a uniform fluid
_ROUGHEST = 2.5  # g₂(0) of a uniform gas, which is 2 at most but for chance
_LONGEST_HEALING = 1.5  # ξ times the fluid's wavenumber: beyond it the gas is all but ideal
_BEYOND_CORES, _BEYOND_FLOW = 4.0, 5.0  # the band's end, over 1/ξ and over the fluid's wavenumber
_COHERENT = 12  # times the median occupation, which noise exceeds in one of 4,000 modes
_SHELLS, _MOST_POINTS = 512, 20_000


class Noise(NamedTuple):
    """After smoothing ψ over the length `smoothing`, any |ψ| below `threshold` may be noise.

    `density` is what the typical atom sees, and `core` is the healing length there.
    """

    smoothing: float
    threshold: float
    density: float
    core: float

    @property
    def leaves_a_fluid(self) -> bool:
        """False for an empty box, and for a thermal cloud."""
        return self.threshold**2 < self.density / 2


class NoiseGauge:
    """Work arrays for one model.

    The noise is read in a band of waves that are shorter than a core and than the flow. From
    there it is continued to all modes as n(k) ∝ 1/(k² + 1/ξ²), the spectrum of a warm fluid. That
    overrates the white noise of a Wigner start, which is on the safe side.
    """

    def __init__(self, model: Equation) -> None:
        self._model, self._grid = model, Grid(model.shape, model.modes, np.dtype(np.complex64))
        self._shell = (np.sqrt(model.modes.k2) * (_SHELLS / model.kmax)).astype(np.int16)
        self._counts = np.bincount(self._shell)
        self._k2 = np.bincount(self._shell, model.modes.k2) / np.maximum(self._counts, 1)

    def of(self, amplitudes: NDArray, psi: NDArray) -> Noise:
        """`psi` is the field of these amplitudes."""
        model, density = self._model, abs(psi.ravel()).astype(float) ** 2
        if not (typical := typical_density(density)):
            return Noise(0.0, 0.0, 0.0, model.box.spacing)
        healing = healing_length(model, density)
        core, atoms = core_size(model, density, healing), abs(amplitudes).astype(float) ** 2
        # Squared occupations single out the fluid's own modes from the many of the noise.
        flow = math.sqrt(np.average(model.modes.k2, weights=(atoms / atoms.max()) ** 2))
        end = min(model.filled_kmax, max(_BEYOND_CORES / core, _BEYOND_FLOW * flow))
        band = np.sin(np.pi * np.clip(2 * np.sqrt(self._k2) / end - 1, 0, 1)) ** 2
        band[band < 1e-3] = 0
        if not self._counts @ band:
            return Noise(0.0, NODE * math.sqrt(typical), typical, core)
        in_cloud = np.flatnonzero(density > typical / 4)
        spectrum = self._counts * (self._k2 <= model.filled_kmax**2) / (self._k2 + core**-2)
        spectrum *= self._power(amplitudes, atoms, band, in_cloud) / (spectrum @ band**2)
        widest = _WIDEST_SMOOTHING * core / max(1.0, _WIDEST_SMOOTHING * core * flow)
        smoothing = self._least_smoothing(spectrum, _TOLERATED * typical, widest)
        threshold = _DEVIATIONS * math.sqrt(self._variance(spectrum, smoothing))
        fills_box = typical < _ROUGHEST * atoms.sum() and not model.can_form_cloud
        if fills_box and healing * flow < _LONGEST_HEALING:
            # Near a transition, what fluctuates beyond a core's size is the fluid itself. Its
            # thermal vortices would otherwise drown each other, just where they multiply.
            smoothed = np.bincount(self._shell, atoms)
            threshold = min(threshold, _DEEPEST * math.sqrt(self._variance(smoothed, smoothing)))
        return Noise(smoothing, max(threshold, NODE * math.sqrt(typical)), typical, core)

    def _power(self, amplitudes: NDArray, atoms: NDArray, band: NDArray, places: NDArray) -> float:
        """The mean |ψ|² of the noise in the band, at those places.

        Noise fills all modes and all places. So medians keep out both a coherent wave, which
        fills few modes, and the cores and walls of a cold fluid, which fill few places.
        """
        weights = band[self._shell]
        weights[atoms > _COHERENT * np.median(atoms[weights > 0])] = 0
        chosen = places[:: 1 + len(places) // _MOST_POINTS]
        values = self._grid.synthesize(amplitudes * weights).ravel()[chosen]
        return float(np.median(abs(values))) ** 2 / math.log(2)

    def _variance(self, spectrum: NDArray, smoothing: float) -> float:
        return float(spectrum @ np.exp(-self._k2 * smoothing**2))

    def _least_smoothing(self, spectrum: NDArray, variance: float, widest: float) -> float:
        if self._variance(spectrum, 0.0) <= variance:
            return 0.0
        if self._variance(spectrum, widest) >= variance:
            return widest
        from scipy.optimize import brentq  # slow to import

        return widest * brentq(
            lambda share: self._variance(spectrum, share * widest) / variance - 1, 0, 1, xtol=1e-6
        )
