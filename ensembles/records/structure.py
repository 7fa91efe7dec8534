"""The energy split, its spectra, and histograms of the local density and momentum."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.variables import Variables, with_errors
from tgpe.solver.kernels.jit import jit
from tgpe.solver.measurements.fluid import Fluid
from tgpe.solver.measurements.spectra import shell_count
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate, error_of_mean

_PARTS = ("incompressible", "compressible", "quantum", "internal")
_BINS = 220

STRUCTURE_RESULTS = {
    "kinetic_energy": "½⟨|√ρ·v|²⟩.",
    "incompressible_energy": "Its divergence-free part, which vortices carry.",
    "compressible_energy": "Its curl-free part, which sound carries.",
    "quantum_energy": "2α₀²⟨|∇√ρ|²⟩.",
    "internal_energy": "(c²/2)⟨(𝒫ρ − 1)²⟩.",
    **{f"{part}_spectrum": f"`{part}_energy` in each shell `k`." for part in _PARTS},
    "density_variance": "Variance of ρ within the box.",
    "density_histogram": "Probability density of ρ(x), over `local_density`.",
    "momentum_histogram": "The same of 2α₀ Im(ψ*∇ψ) along the last axis, over `local_momentum`.",
}


def structure_count(model: Model, evaluations: float) -> int:
    """Measuring it costs about forty evaluations; spend a twentieth of the run on that."""
    return int(min(200, 1e6 / shell_count(model.box), max(10, evaluations / 1000)))


def structure_memory(model: Model) -> float:
    return 5 * model.field_bytes


class Structure:
    """The bins follow from a rough `density` and `temperature`, so realizations share them."""

    def __init__(self, model: Model, density: float, temperature: float) -> None:
        self._fluid, self._box = Fluid(model), model.box
        self._momentum = np.empty(model.shape, model.real_type)
        heat = math.sqrt(density * max(temperature, 1e-12))
        spread = min(density, 0.8 * heat / model.sound_speed)
        self._ranges = {
            "density": (max(0, density - 8 * spread), density + 14 * spread),
            "momentum": (-8 * heat, 8 * heat),
        }

    def of(self, amplitudes: NDArray) -> dict[str, NDArray]:
        record = vars(self._fluid.spectra(amplitudes, self._momentum)).copy()
        local = {"density": self._fluid.density, "momentum": self._momentum}
        for name, (low, high) in self._ranges.items():
            counts = _histogram(local[name].reshape(-1), low, high)
            record[f"{name}_histogram"] = counts / (local[name].size * (high - low) / _BINS)
        record["density"] = local["density"].mean(dtype=float)
        record["density_variance"] = local["density"].var(dtype=float)
        return record

    def bin_centres(self, name: str) -> NDArray:
        low, high = self._ranges[name]
        return low + (np.arange(_BINS) + 0.5) * (high - low) / _BINS

    def variables(self, series: Mapping[str, NDArray], weights: NDArray | None = None) -> Variables:
        """The averages of a series of what `of` returns."""
        totals = {f"{part}_energy": series[part].sum(axis=1) for part in _PARTS}
        totals["kinetic_energy"] = totals["incompressible_energy"] + totals["compressible_energy"]
        totals["density_variance"] = series["density_variance"]
        variables = with_errors({name: Estimate.mean(x, weights) for name, x in totals.items()})
        shells, width = np.arange(shell_count(self._box)), self._box.smallest_wavenumber
        variables["k"] = ("k", shells if width == 1 else shells * width)
        for part in _PARTS:
            variables[f"{part}_spectrum"] = ("k", np.average(series[part], axis=0, weights=weights))
        for name in self._ranges:
            axis, bins = f"local_{name}", series[f"{name}_histogram"]
            variables[axis] = (axis, self.bin_centres(name))
            variables[f"{name}_histogram"] = (axis, np.average(bins, axis=0, weights=weights))
            errors = np.array([error_of_mean(counts) for counts in bins.T], float)
            variables[f"{name}_histogram_error"] = (axis, errors)
        return variables


@jit
def _histogram(values: NDArray, low: float, high: float) -> NDArray:
    """Ten times faster than NumPy's."""
    counts, scale = np.zeros(_BINS), _BINS / (high - low)
    for value in values:
        place = (value - low) * scale
        if 0 <= place < _BINS:
            counts[int(place)] += 1
    return counts
