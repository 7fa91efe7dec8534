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
    on_plane_waves = True
    results: ClassVar = {
        f"{part}_spectrum": f"`spectra`: the {part} energy over `curve_time` and shells `k`."
        for part in _PARTS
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
        box = self.equation.box
        out.add_axis("k", np.arange(shell_count(box)) * box.smallest_wavenumber, q.WAVENUMBER)
        for part, values in zip(_PARTS, series.values.swapaxes(0, 1), strict=True):
            out.add(f"{part}_spectrum", values, q.ENERGY, "curve_time", "k")

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return super().cost(equation)._replace(evaluations=transforms(10, equation), seconds=1e-4)
