"""The totals that every run in time records: per volume in box units, and whole for a gas."""

import math
from typing import ClassVar

import numpy as np

from tgpe.common import quantities as q
from tgpe.ensembles.records.cloud import energies, profiles
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Cost, Record, transforms
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.terms import OPTIONAL_ENERGIES

_OF_A_FLUID = ("energy", "density", "pressure", "momentum", "condensate_fraction")
_OF_A_LOSS = {
    "lost_atoms": "With a loss: the atoms that it has taken by the end.",
    "lost_atoms_series": "The same over `time`.",
}


class FluidTotals(Record):
    name = "totals"
    results: ClassVar = {
        **{name: f"The final {name.replace('_', ' ')}." for name in _OF_A_FLUID},
        **{f"{name}_series": f"`{name}` over `time`." for name in _OF_A_FLUID},
    }

    def sample(self, frame: Frame) -> dict[str, float]:
        return {name: getattr(frame.totals, name) for name in _OF_A_FLUID}

    def report(self, series: Series, out: Results) -> None:
        for name, final in self.sample(series.final).items():
            out.add(name, final)
            out.add(f"{name}_series", series[name], q.NUMBER, "time")

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=1, disk=45, seconds=2e-5)


class GasTotals(Record):
    name = "totals"
    results: ClassVar = {
        "final_atoms": "The number of atoms at the end.",
        "final_energy": "The energy at the end.",
        "mean_atoms": "Averaged over the last three quarters of the run, as are all means.",
        "mean_energy": "The mean energy.",
        "crossing_time": "Roughly how long sound takes across the cloud's narrowest width.",
        "atoms_series": "The atoms over `time`.",
        **_OF_A_LOSS,
        "energy_series": "The energy over `time`.",
        "kinetic_energy_series": "Its part ½∫|∇ψ|².",
        "potential_energy_series": "Its part ∫V|ψ|².",
        "interaction_energy_series": "Its part ½g∫|ψ|⁴.",
        **{f"{x}_series": f"Its part from `{x}`, if that is given." for x in OPTIONAL_ENERGIES},
        "momentum_series": "The momentum along the last axis.",
        **{f"centre_{axis}_series": f"The mean {axis} of the atoms." for axis in "xyz"},
        **{f"width_{axis}_series": f"The standard deviation of their {axis}." for axis in "xyz"},
    }

    def sample(self, frame: Frame) -> dict[str, float]:
        totals = frame.totals
        found = {"atoms": totals.atoms, "momentum": totals.momentum, "energy": totals.energy}
        found |= {"potential_energy": 0.0} | totals.energies
        for axis, profile in frame.shared(profiles).items():
            found |= {f"centre_{axis}": profile.centre, f"width_{axis}": profile.width}
        if self.equation.is_lossy:
            found["lost_atoms"] = frame.lost_atoms
        return found | {"atom_time": getattr(frame.stepper, "atom_time", math.nan)}

    def report(self, series: Series, out: Results) -> None:
        final = self.sample(series.final)
        units = {"atoms": q.NUMBER, "lost_atoms": q.NUMBER, "momentum": q.MASS.times(q.SPEED)}
        for name in (name for name in series.names if name != "atom_time"):
            unit = q.LENGTH if name.startswith(("centre_", "width_")) else units.get(name, q.ENERGY)
            out.add(f"{name}_series", series[name], unit, "time")
        out.add("final_atoms", final["atoms"])
        out.add("final_energy", final["energy"], q.ENERGY)
        if self.equation.is_lossy:
            out.add("lost_atoms", final["lost_atoms"])
        self._add_mean_atoms(series, final["atoms"], out)
        out.add_mean("mean_energy", series.mean(series["energy"]), q.ENERGY)
        kinetic, _, compression = series.final.shared(energies)
        stiffness = 2 * (kinetic / self.equation.dimension + abs(compression))
        width = min(final[f"width_{axis}"] for axis in self.equation.box.axes)
        if stiffness > 0 and final["atoms"] > 0 and width > 0:
            out.add("crossing_time", width * math.sqrt(final["atoms"] / stiffness), q.TIME)

    def _add_mean_atoms(self, series: Series, final: float, out: Results) -> None:
        """Every step counts toward the mean between two records, if the stepper sums them."""
        atoms, spans = series["atoms"][series.late], np.diff(series.times[series.late])
        between = np.diff(series["atom_time"][series.late]) / spans
        between -= self.context.background * self.equation.volume
        if np.isnan(between).any():
            between = (atoms[1:] + atoms[:-1]) / 2
        if between.size and self.context.has_bath:
            out.add_mean("mean_atoms", Estimate.mean(between))
            return
        decays = between.size and self.equation.is_lossy
        out.add("mean_atoms", float(np.average(between, weights=spans)) if decays else final)
        out.add("mean_atoms_error", 0.0)

    @classmethod
    def result_names(cls, equation: Equation) -> set[str]:
        terms = {term.name for term in equation.terms}
        absent = {f"{name}_series" for name in OPTIONAL_ENERGIES if name not in terms}
        if not equation.is_lossy:
            absent.update(_OF_A_LOSS)
        return super().result_names(equation) - absent

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        if equation.oscillator:
            return Cost(3, equation.field_bytes, 400, 5e-4)
        return Cost(transforms(3.5, equation), 6 * equation.field_bytes, 400, 2e-4)
