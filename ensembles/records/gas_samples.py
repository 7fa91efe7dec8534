"""What every chain of a gas's equilibrium records: its totals, and some of its fields."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import MOST_VALUES, Cost, Record
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.condensate import penrose_onsager
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.statistics.rescaling import Rescaled
from tgpe.solver.totals import Totals, totals_of
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.equilibrium import Gauge
from tgpe.solver.whole_gas.share import WholeSamples, canonical_levels

_NUDGE = 0.01  # of the atoms, for the slopes of a sample's totals
_MOMENTUM = q.MASS.times(q.SPEED)
_STORED_AS = {"atoms": "mean_atoms", "extra_energy": "mean_extra_energy"}  # the others are keys
_FEWEST_FIELDS, _MOST_FIELDS = 160, 4000
_BATCH = 250  # fields, as the time to find their fullest mode grows with the cube of their number


class GasSamples(Record):
    """The totals of every sample. At held atoms a `gauge` reads its μ.

    With `has_slopes` it also measures how each changes if the sample is scaled.
    """

    name = "totals"
    averages: ClassVar = {
        "mean_atoms": "The field's atoms. Like all that is not named whole, they leave out those "
        "that it lacks.",
        "mean_chemical_potential": "μ. At held atoms, the slope of the field's free energy.",
        "energy": "The field's energy, over the whole box.",
        "kinetic_energy": "Its part ½∫|∇ψ|².",
        "potential_energy": "Its part ∫V|ψ|².",
        "interaction_energy": "Its part ½g∫|ψ|⁴.",
        "mean_extra_energy": "Its part from `extra_energy`, if that is given.",
        "momentum": "The momentum along the last axis.",
        "specific_heat": "d(energy)/dT at the given `chemical_potential` or `field_atoms`, from "
        "fluctuations. Absent with `atoms`.",
        "density": "Of a uniform gas: `mean_atoms` over the volume.",
        "pressure": "Of a uniform gas: the field's pressure.",
        "binder": "Of a uniform gas at rest: the Binder ratio ⟨N₀²⟩/⟨N₀⟩² of the atoms at k = 0.",
        **{
            f"{name}_series": f"Joint samples of the {name}, over `sample`."
            for name in ("atoms", "energy", "momentum")
        },
        "condensate_series": "With `binder`: those of N₀.",
    }

    def __init__(
        self,
        context: Context,
        census: Census | None,
        gauge: Gauge | None,
        *,
        is_at_rest: bool,
        has_slopes: bool,
    ) -> None:
        super().__init__(context)
        assert context.steady_bath
        self._census, self._gauge, self._has_slopes = census, gauge, has_slopes
        self._temperature, self._counterflow, level = context.steady_bath
        self._given_level = level or 0.0  # held atoms have none
        self.has_zero_mode = is_at_rest and not self.equation.can_form_cloud

    def sample(self, frame: Frame) -> dict[str, NDArray]:
        """Each entry but the profile is a pair: of this field, and of the nudged one."""
        own = nudged = self._of(frame.amplitudes, frame.totals)
        if self._has_slopes:
            scaled = frame.amplitudes * math.sqrt(1 + _NUDGE)
            nudged = self._of(scaled, totals_of(self.equation, scaled))
        found = {name: np.array([own[name], nudged[name]]) for name in own}
        if self._census:
            found["profile"] = self._census.profile_of(frame.amplitudes)
        return found

    def _of(self, amplitudes: NDArray, totals: Totals) -> dict[str, float | NDArray]:
        names = ["atoms", "energy", "momentum"]
        if not self.equation.can_form_cloud:
            names += ["density", "pressure"]
        found = {name: getattr(totals, name) for name in names}
        found |= {"potential_energy": 0.0} | totals.energies
        if self.has_zero_mode:
            found["condensate"] = totals.condensate * self.equation.volume
        if self._gauge:
            found["gauge"] = self._gauge.reading(amplitudes)
        return found

    def most_samples(self, evaluations: float) -> float:
        return math.inf

    @staticmethod
    def values(series: Series, name: str) -> tuple[NDArray, NDArray]:
        """The late samples of one total, and their slopes."""
        own, nudged = series[name][series.late].T
        return own, (nudged - own) / _NUDGE

    def work(self, series: Series) -> NDArray:
        """The slopes of the weight's exponent."""
        energy, momentum = (self.values(series, name)[1] for name in ("energy", "momentum"))
        return (energy - self._counterflow * momentum) / self._temperature

    def levels(self, series: Series) -> tuple[NDArray, NDArray]:
        """Each late sample's estimate of μ, and its slope."""
        if not self._gauge:
            zeros = np.zeros(len(series.times[series.late]))
            return zeros + self._given_level, zeros
        readings = series["gauge"][series.late].swapaxes(0, 1)
        mode_heat = self._temperature / self.equation.volume
        (level, noise), nudged = (canonical_levels(x, mode_heat) for x in readings)
        share = np.cov(level, noise, bias=True)[0, 1] / (noise.var() or 1.0)
        own = level - share * noise
        return own, (nudged[0] - share * nudged[1] - own) / _NUDGE

    def whole(self, series: Series) -> WholeSamples | None:
        if not self._census:
            return None
        atoms, profiles = self.values(series, "atoms")[0], series["profile"][series.late]
        return WholeSamples(self._census, atoms, *self.levels(series), profiles)

    def report_means(self, series: Series, ensemble: Rescaled, out: Results) -> None:
        per_volume = q.Dimension(length=-self.equation.dimension)
        units = {"atoms": q.NUMBER, "condensate": q.NUMBER, "momentum": _MOMENTUM}
        units |= {"density": per_volume, "pressure": q.ENERGY.times(per_volume)}
        out.add_axis("sample", np.arange(len(ensemble.work)))
        for name in (name for name in series.names if name not in ("gauge", "profile")):
            (values, slopes), unit = self.values(series, name), units.get(name, q.ENERGY)
            if self._gauge and name in ("atoms", "density"):  # they differ only by rounding
                values, slopes = (np.full_like(x, x[0]) for x in (values, slopes))
            if name != "condensate":
                out.add_mean(_STORED_AS.get(name, name), ensemble.mean(values, slopes), unit)
            if f"{name}_series" in self.averages:
                out.add(f"{name}_series", values, unit, "sample")
        out.add_mean("mean_chemical_potential", ensemble.mean(*self.levels(series)), q.ENERGY)
        if self.has_zero_mode:
            condensate = self.values(series, "condensate")[0]
            mean = ensemble.mean(condensate)
            out.add_mean("binder", ensemble.mean(condensate**2) / (mean * mean))
        if not self._has_slopes:
            unit = q.ENERGY.times(q.TEMPERATURE, -1)
            out.add_mean("specific_heat", self._specific_heat(series), unit)

    def _specific_heat(self, series: Series) -> Estimate:
        names = "energy", "momentum", "atoms"
        energy, momentum, atoms = (self.values(series, name)[0] for name in names)
        exponent = energy - self._counterflow * momentum - self._given_level * atoms
        product = (energy - energy.mean()) * (exponent - exponent.mean())
        return Estimate.mean(product) / self._temperature**2


class KeptFields(Record):
    """As many of a chain's fields as there is room for."""

    name = "condensate"
    averages: ClassVar = {
        "condensate_atoms": "The largest eigenvalue of the mean of ψ*(x)ψ(x′).",
        "condensate_fraction": "That, over `total_atoms`.",
    }

    def sample(self, frame: Frame) -> NDArray:
        return frame.amplitudes.astype(np.complex64)

    def most_samples(self, evaluations: float) -> float:
        return _field_count(self.equation)

    def fullest_mode(self, series: Series) -> tuple[NDArray, float]:
        """A series whose mean is the condensate's atoms, and how far that may be biased."""
        fields = series.values[series.late]
        batches, doubts = math.ceil(len(fields) / _BATCH), []
        found = np.empty(len(fields))
        for first in range(batches):  # each spans the whole chain, so that few are alike
            largest, _, doubt = penrose_onsager(fields[first::batches])
            found[first::batches] = largest.value + largest.influence
            doubts.append(doubt)
        return found * self.equation.volume, float(np.mean(doubts)) * self.equation.volume

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(memory=48.0 * _field_count(equation) * equation.mode_count)


def _field_count(equation: Equation) -> float:
    return min(max(MOST_VALUES / equation.mode_count, _FEWEST_FIELDS), _MOST_FIELDS)
