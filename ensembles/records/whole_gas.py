"""The whole gas: the field's atoms, and those that it lacks."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.cloud import profiles
from tgpe.ensembles.records.frame import Context, Frame, Reservoir, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.statistics.estimates import Estimate, is_too_short
from tgpe.solver.whole_gas.camera import Lacking, column_of, total_column_density
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.momenta import total_momentum_distribution
from tgpe.solver.whole_gas.transition import ideal_transition

PICTURES = {"column_density", "momentum_distribution"}
_MOST_MOTION = 0.25  # of the cloud's width: up to that, the lacking atoms are drawn at rest
_STRIDE = 4  # of the records, for the mean density


class WholeGas(Check):
    """A bath sets the atoms that the field lacks. With none, they stay those of the start."""

    name, axes = "whole_gas", ("camera_x", "camera_y", "camera_wavenumber")
    results: ClassVar = {
        "total_atoms": "All atoms at the end, with those that a warm field lacks. In equilibrium "
        "or once settled in a bath, their mean.",
        "lacking_atoms": "Of a warm gas: those that the final field lacks.",
        "ideal_transition_temperature": "Of a warm gas: that of an ideal gas of `total_atoms`.",
        "reduced_temperature": "T over that.",
        "total_column_density": "`column_density` of a warm gas: the whole gas's, over `camera_x` "
        "and `camera_y`. In equilibrium it is the mean, and otherwise the last.",
        "total_momentum_distribution": "`momentum_distribution` of a warm gas: likewise the whole "
        "gas's atoms per volume of k, over `camera_wavenumber`.",
    }

    def begin(self, first: Frame, duration: float) -> None:
        self._first = first.inner.shared(profiles) if self._wants_pictures else {}
        bath = self.context.steady_bath
        self._is_steady = bool(
            bath and bath.temperature and duration and not self.equation.is_driven
        )
        self._census = None
        if self._is_steady and (lacking := self.context.keys.bath_reservoir(first).lacking):
            self._census = lacking.census

    @property
    def _wants_pictures(self) -> bool:
        return bool(PICTURES & {*self.context.keys["record"]})

    def sample(self, frame: Frame) -> NDArray | None:
        is_due = round(frame.time / self.context.keys["record_interval"]) % _STRIDE == 0
        if not (self._census and is_due):
            return None
        return self._census.profile_of(frame.amplitudes).astype(np.float32)

    def report(self, series: Series, out: Results) -> None:
        context, final, reservoir = self.context, series.final, self.context.reservoir
        if context.has_bath and (final.time or not context.is_warm or not reservoir.lacking):
            reservoir = context.keys.bath_reservoir(final)
        if reservoir.doubt and (reservoir.atoms is not None or context.keys.asks_for_whole_gas):
            self.warn(context.keys.doubt_of(reservoir))
        if reservoir.atoms is None:
            return
        census = reservoir.equilibrium.census if reservoir.equilibrium else None
        total, error = final.totals.atoms + reservoir.atoms, 0.0
        late = [x for x in series.samples[series.late] if x is not None]
        if self._census and late and not is_too_short(out["atoms_series"][series.late]):
            stepper: Any = final.stepper
            mean = self._census.lacking(
                stepper.settings["chemical_potential"], np.mean(late, axis=0)
            )
            total, error = out["mean_atoms"] + mean, out["mean_atoms_error"]
        out.add("total_atoms", total)
        out.add("total_atoms_error", error)
        if census:
            _add_transition(total, census, out)
        if reservoir.atoms:
            out.add("lacking_atoms", reservoir.atoms)
            if self._wants_pictures and not context.is_in_equilibrium:
                self._add_last_pictures(reservoir, final, out)

    def _add_last_pictures(self, reservoir: Reservoir, final: Frame, out: Results) -> None:
        pairs = zip(self._first.values(), final.inner.shared(profiles).values(), strict=True)
        has_moved = any(
            max(abs(new.centre - old.centre), abs(new.width - old.width)) > _MOST_MOTION * old.width
            for old, new in pairs
        )
        lacking = reservoir.lacking and reservoir.lacking.holding(reservoir.atoms or 0.0)
        is_followed = reservoir.is_flying or self.context.has_bath or not has_moved
        if lacking and lacking.is_faithful and is_followed:
            flight = final.time * reservoir.is_flying
            add_pictures(self.context, lacking, [final.amplitudes], flight, out)
            if self.context.centre:  # they move along with it
                _shift_pictures(self.context.centre.at(final.time)[0], out)
        else:
            self.warn(
                "There is no picture of the whole gas: the atoms that the field lacks are followed "
                "only at rest in their trap, and in free flight straight from an equilibrium."
            )


def _shift_pictures(offset: NDArray, out: Results) -> None:
    for name, by in zip(("camera_x", "camera_y"), offset, strict=False):
        if name in out.variables:
            out.add_axis(name, out[name] / (out.scales or Scales()).length + by, q.LENGTH)


def add_total(total: Estimate, census: Census, out: Results) -> None:
    out.add_mean("total_atoms", total)
    _add_transition(total.value, census, out)


def _add_transition(atoms: float, census: Census, out: Results) -> None:
    if atoms > 0 and math.isfinite(atoms) and (transition := ideal_transition(census, atoms)):
        out.add("ideal_transition_temperature", transition, q.TEMPERATURE)
        out.add("reduced_temperature", census.temperature / transition)


def add_pictures(
    context: Context, lacking: Lacking, samples: Sequence[NDArray], flight: float, out: Results
) -> None:
    """Those that the study records, averaged over these amplitudes."""
    gas, asked = context.equation, context.keys["record"]
    if "column_density" in asked:
        column = sum(column_of(gas, amplitudes) for amplitudes in samples) / len(samples)
        places, picture = total_column_density(gas.box, np.asarray(column), lacking, flight)
        names = [f"camera_{axis}" for axis in gas.box.axes[: len(places)]]
        for name, line in zip(names, places, strict=True):
            out.add_axis(name, line, q.LENGTH)
        unit = q.Dimension(length=-len(names))
        out.add("total_column_density", picture.astype(np.float32), unit, *names)
    if "momentum_distribution" in asked:
        k, density = total_momentum_distribution(gas, samples, lacking)
        out.add_axis("camera_wavenumber", k, q.WAVENUMBER)
        unit = q.Dimension(length=gas.dimension)
        out.add("total_momentum_distribution", density, unit, "camera_wavenumber")
