"""The dynamic structure factor S(k, ω)."""

from typing import Any, ClassVar

import numpy as np

from tgpe.common import quantities as q
from tgpe.ensembles.records.cloud import energies
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Cost, Plan, Record
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.structure_factor import density_waves, structure_factor

_FEWEST_RECORDS, _MOST_WAVES = 64, 16


def _sound_frequency(k: Any, speed_squared: float) -> Any:
    """Bogoliubov's, with room for a line's width and a faster first sound."""
    return 1.5 * k * np.sqrt(speed_squared + k**2 / 4)


class StructureFactor(Record):
    name, axes = "structure_factor", ("frequency", "sound_wavenumber")
    on_plane_waves = True
    results: ClassVar = {
        "structure_factor": "S(k, ω) over `sound_wavenumber` and the angular `frequency`. Its "
        "integral over ω is ⟨|ρ_k|²⟩ over the atoms."
    }

    @classmethod
    def check(cls, plan: Plan) -> None:
        if plan.holds_vacuum:
            # The noise's own density waves are screened by the condensate, so only their integral
            # over ω is known.
            raise ValueError(
                "structure_factor would keep the vacuum's noise of a Wigner start, which cannot be "
                'taken off it. Take start = "thermal" with a low temperature, or do not record it.'
            )
        if plan.duration / plan.interval < _FEWEST_RECORDS * (1 - 1e-9):
            raise ValueError(
                f"structure_factor needs {_FEWEST_RECORDS} records or more: raise duration, or "
                "lower record_interval."
            )
        equation = plan.equation
        speed_squared = max(plan.depth, 0.0) if equation.interaction else 0.0
        longest = 0.9 * np.pi / _sound_frequency(equation.box.smallest_wavenumber, speed_squared)
        if plan.interval > longest:
            shown = (plan.scales or Scales()).shown(longest, q.TIME)
            raise ValueError(
                "The records lie too far apart for structure_factor to follow even the longest "
                f"sound wave. Give a record_interval well below {shown}."
            )

    def sample(self, frame: Frame) -> dict[str, Any]:
        count = min(_MOST_WAVES, max(self.equation.modes.reaches))
        return {
            "waves": density_waves(self.equation.box, frame.density, count),
            "atoms": frame.totals.atoms,
            "compression": frame.shared(energies).compression,
        }

    def report(self, series: Series, out: Results) -> None:
        atoms, compression = (series[x][series.late].mean() for x in ("atoms", "compression"))
        compression *= self.equation.volume / self.equation.reported_volume
        interval = series.times[1] - series.times[0]
        frequencies, power = structure_factor(series["waves"][series.late], interval)
        k = self.equation.box.smallest_wavenumber * np.arange(1, 1 + len(power))
        is_seen = _sound_frequency(k, abs(2 * compression / atoms)) < frequencies[-1]
        if not is_seen[0]:  # the gas is denser than could be told before the run
            self.warn(
                "There is no structure_factor, as record_interval is too long to follow even the "
                "longest sound wave. Lower it."
            )
            return
        out.add_axis("sound_wavenumber", k[is_seen], q.WAVENUMBER)
        out.add_axis("frequency", frequencies, q.RATE)
        out.add(self.name, power[is_seen] / atoms, q.TIME, "sound_wavenumber", "frequency")

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=1, disk=800, seconds=4e-5)
