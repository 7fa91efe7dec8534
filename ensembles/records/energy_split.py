"""The mean split of the energy, its spectra, and histograms of the local density and momentum."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record, transforms
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.kernels.jit import jit
from tgpe.solver.measurements.fluid import Fluid
from tgpe.solver.measurements.spectra import shell_count
from tgpe.solver.statistics.estimates import Estimate, error_of_mean

_PARTS = ("incompressible", "compressible", "quantum", "internal")
_BINS = 220


class EnergySplit(Record):
    """The bins follow from a rough `density` and `temperature`, so realizations share them."""

    name, axes = "energy_split", ("k", "local_density", "local_momentum")
    averages: ClassVar = {
        "kinetic_energy": "½⟨|√ρ·v|²⟩.",
        "incompressible_energy": "Its divergence-free part, which vortices carry.",
        "compressible_energy": "Its curl-free part, which sound carries.",
        "quantum_energy": "2α₀²⟨|∇√ρ|²⟩.",
        "internal_energy": "(c²/2)⟨(𝒫ρ − 1)²⟩.",
        **{f"{part}_spectrum": f"`{part}_energy` in each shell `k`." for part in _PARTS},
        "density_variance": "Variance of ρ within the box.",
        "density_histogram": "Probability density of ρ(x), over `local_density`.",
        "momentum_histogram": "The same of 2α₀ Im(ψ*∇ψ) along the last axis, over "
        "`local_momentum`.",
    }

    def __init__(self, context: Context, density: float, temperature: float) -> None:
        super().__init__(context)
        self._fluid = Fluid(self.equation)
        self._momentum = np.empty(self.equation.shape, self.equation.real_type)
        heat = math.sqrt(density * max(temperature, 1e-12))
        spread = min(density, 0.8 * heat / self.equation.sound_speed)
        self._ranges = {
            "density": (max(0, density - 8 * spread), density + 14 * spread),
            "momentum": (-8 * heat, 8 * heat),
        }

    def sample(self, frame: Frame) -> dict[str, NDArray]:
        return self.of(frame.amplitudes)

    def of(self, amplitudes: NDArray) -> dict[str, NDArray]:
        found = vars(self._fluid.spectra(amplitudes, self._momentum)).copy()
        local = {"density": self._fluid.density, "momentum": self._momentum}
        for name, (low, high) in self._ranges.items():
            counts = _histogram(local[name].reshape(-1), low, high)
            found[f"{name}_histogram"] = counts / (local[name].size * (high - low) / _BINS)
        return found | {"density_variance": local["density"].var(dtype=float)}

    def bin_centres(self, name: str) -> NDArray:
        low, high = self._ranges[name]
        return low + (np.arange(_BINS) + 0.5) * (high - low) / _BINS

    def report_average(self, series: Series, out: Results) -> None:
        """Its samples are too few to find the held μ by themselves: they take the chain's."""
        totals = {f"{part}_energy": series[part].sum(axis=1) for part in _PARTS}
        totals["kinetic_energy"] = totals["incompressible_energy"] + totals["compressible_energy"]
        totals["density_variance"] = series["density_variance"]
        for name, values in totals.items():
            out.add_mean(name, Estimate.mean(values, series.weights))

        def add_average(name: str, entry: str, axis: str) -> None:
            out.add(name, np.average(series[entry], axis=0, weights=series.weights), q.NUMBER, axis)

        box = self.equation.box
        shells, width = np.arange(shell_count(box)), box.smallest_wavenumber
        out.add_axis("k", shells if width == 1 else shells * width)
        for part in _PARTS:
            add_average(f"{part}_spectrum", part, "k")
        for quantity in self._ranges:
            name, axis = f"{quantity}_histogram", f"local_{quantity}"
            out.add_axis(axis, self.bin_centres(quantity))
            add_average(name, name, axis)
            errors = np.array([error_of_mean(counts) for counts in series[name].T], float)
            out.add(f"{name}_error", errors, q.NUMBER, axis)

    def most_samples(self, evaluations: float) -> float:
        """A twentieth of the run goes to them, or up to a quarter: few would give a poor error."""
        wanted = max(10, evaluations / 1000, min(100, evaluations / 200))
        return int(min(200, 1e6 / shell_count(self.equation.box), wanted))

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        size = 32 * shell_count(equation.box) + 16 * _BINS
        return Cost(transforms(10, equation), 5 * equation.field_bytes, size, 2e-4)


@jit
def _histogram(values: NDArray, low: float, high: float) -> NDArray:
    """Ten times faster than NumPy's."""
    counts, scale = np.zeros(_BINS), _BINS / (high - low)
    for value in values:
        place = (value - low) * scale
        if 0 <= place < _BINS:
            counts[int(place)] += 1
    return counts
