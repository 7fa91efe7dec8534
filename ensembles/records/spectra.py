"""The kinetic and quantum energy in shells of wavenumber, over time."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record, transforms
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.fluid import Fluid
from tgpe.solver.measurements.ordering import normally_ordered, vacuum_noise
from tgpe.solver.measurements.spectra import shell_count

_PARTS = ("incompressible", "compressible", "quantum")


class Spectra(Record):
    name, axes, is_curve = "spectra", ("k",), True
    on_plane_waves, power = True, 1
    results: ClassVar = {
        f"{part}_spectrum": f"`spectra`: the {part} energy over `curve_time` and shells `k`."
        for part in _PARTS
    }
    averages: ClassVar = {
        **{f"{part}_energy": f"`spectra`: the {part} part of `kinetic_energy`." for part in _PARTS},
        **{f"{part}_spectrum": f"`{part}_energy` in each shell `k`." for part in _PARTS},
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._fluid, self._noise = Fluid(self.equation), None
        if context.vacuum:
            rng = context.run.rng.spawn(1)[0]  # a draw from the run's would change the trajectory
            self._noise = vacuum_noise(self.equation.mode_count, context.vacuum, rng)

    def sample(self, frame: Frame) -> NDArray:
        if self._noise is None:
            return self._parts(frame.waves)
        return normally_ordered(self._parts, frame.waves, self._noise)

    def _parts(self, amplitudes: NDArray) -> NDArray:
        spectra = self._fluid.spectra(amplitudes)
        return self.equation.reported_volume * np.array([getattr(spectra, x) for x in _PARTS])

    def report(self, series: Series, out: Results) -> None:
        self._add_shells(out)
        for part, values in zip(_PARTS, series.values.swapaxes(0, 1), strict=True):
            out.add(f"{part}_spectrum", values, q.ENERGY, "curve_time", "k")

    def report_average(self, series: Series, out: Results) -> None:
        self._add_shells(out)
        for part, values in zip(_PARTS, series.values.swapaxes(0, 1), strict=True):
            out.add_mean(f"{part}_energy", series.mean(values.sum(axis=1)), q.ENERGY)
            out.add_curve(f"{part}_spectrum", list(map(series.mean, values.T)), "k", q.ENERGY)

    def _add_shells(self, out: Results) -> None:
        box = self.equation.box
        out.add_axis("k", np.arange(shell_count(box)) * box.smallest_wavenumber, q.WAVENUMBER)

    def most_samples(self, evaluations: float) -> float:
        """One takes as long as several trajectories."""
        return super().most_samples(evaluations / 10)

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return super().cost(equation)._replace(evaluations=transforms(10, equation), seconds=1e-4)
