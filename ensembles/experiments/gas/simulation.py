"""One run of a gas: prepare, advance, and put together what was measured."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.experiments.gas import records
from tgpe.ensembles.experiments.gas.cloud import ENERGIES, CloudGauge
from tgpe.ensembles.experiments.gas.grid_checks import GridChecks
from tgpe.ensembles.experiments.gas.results import Results
from tgpe.ensembles.records.variables import dataset
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import AtTimes, Tracker
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.gas.starts import field_unit, gas_for, prepare
from tgpe.ensembles.systems.gas.validity import (
    has_tight_trap,
    require_frozen_axes,
    require_no_collapse,
    require_true_loss,
    self_interaction,
)
from tgpe.solver.formulas.drives import end_of_driving
from tgpe.solver.statistics.estimates import Estimate, correlation_time
from tgpe.solver.steppers.spgpe import SPGPE
from tgpe.solver.totals import occupations

if TYPE_CHECKING:
    import xarray as xr

_FEWEST_INDEPENDENT = 10


def simulate(run: Run, setup: Setup) -> "xr.Dataset":
    simulation = _Simulation(run, setup)
    simulation.advance()
    return dataset(simulation.results().variables)


def _late(times: NDArray) -> slice:
    return slice(int(np.searchsorted(times, times[-1] * (0.25 - 1e-9))), None)


def _drop_errors(out: Results) -> None:
    for name in [name for name in out.variables if name.endswith("_error")]:
        axes, values, attributes = out.variables[name]
        out.variables[name] = axes, np.nan * values, attributes


class _Simulation:
    def __init__(self, run: Run, setup: Setup) -> None:
        self._run, self._setup = run, setup
        self._gas = run.model = gas = gas_for(run, setup)
        self._start = start = prepare(run, setup, gas)
        self._bath = setup.schedules()
        if self._bath["chemical_potential"] is None:
            self._bath["chemical_potential"] = start.chemical_potential or 0.0
        self._interval, landings = setup["record_interval"], setup["snapshot_times"]
        steps = {"time_step": setup["time_step"], "land_every": self._interval, "land_on": landings}
        self._stepper = SPGPE(start.state, **self._bath, **steps, rng=run.rng)
        self._gauge = CloudGauge(gas, start.vacuum)
        context = records.Context(gas, start.vacuum, setup["coarse_graining"], run.warn, run.rng)
        self._recorders = records.recorders(setup["record"], context)
        self._stride = records.curve_stride(setup["record"], setup["duration"] / self._interval)
        self._tracker = Tracker(self._sample, self._interval)
        is_heated = self._bath["damping"] != 0 and self._bath["temperature"] != 0
        accepted = {*setup["accept"], *(["cutoff"] if start.is_warm or is_heated else [])}
        first, density = self._cloud()
        if (peak := self_interaction(gas, np.maximum(density, 0))) < 0 or not start.is_warm:
            require_frozen_axes(setup, peak)
        self._checks = GridChecks(gas, first, accepted)
        self._checks.require_true_tunnelling(setup["duration"])

    def _totals(self) -> dict[str, float]:
        stepper = self._stepper
        raw, settings = stepper.totals, stepper.settings
        pull = settings["chemical_potential"] * raw.atoms + settings["counterflow"] * raw.momentum
        return self._gauge.totals(raw, stepper.time, settings["interaction"]) | {
            "equipartition": (raw.energy + raw.interaction_energy - pull) / self._gas.mode_count,
            "atom_time": stepper.atom_time,
        }

    def _cloud(self) -> tuple[dict[str, Any], NDArray]:
        """The numbers of a record, and the density."""
        state = self._stepper.state
        density = occupations(state.to_field()) - self._gauge.background
        return self._totals() | self._gauge.shape(state.amplitudes, density), density

    def _checked_cloud(self) -> tuple[dict[str, Any], NDArray]:
        record, density = self._cloud()
        gas, time = self._gas, self._stepper.time
        require_true_loss(gas, density, time)
        if has_tight_trap(self._setup):
            change = (self._stepper.settings["interaction"] - gas.interaction) * density.max()
            peak = self_interaction(gas, np.maximum(density, 0), time) + float(change)
            require_no_collapse(self._setup, peak)
        self._checks.require_held(record, self._stepper.time)
        return record, density

    def _check(self) -> None:
        """It returns nothing, so that its tracker keeps no records."""
        self._checked_cloud()

    def _sample(self) -> dict[str, Any]:
        (record, density), time = self._checked_cloud(), self._stepper.time
        has_curves = round(time / self._interval) % self._stride == 0
        amplitudes = self._stepper.state.amplitudes
        return record | {
            name: recorder.sample(amplitudes, density)
            for name, recorder in self._recorders.items()
            if has_curves or not recorder.is_curve
        }

    def _field(self) -> NDArray:
        return self._stepper.state.to_field() * self._setup.scales.of(field_unit(self._gas))

    def advance(self) -> None:
        run, setup, stepper, scales = self._run, self._setup, self._stepper, self._setup.scales
        units = map(scales.unit, (field_unit(self._gas), q.LENGTH, q.TIME))
        run.streamed.measure_in(setup.values["box_length"], *units)

        def snapshot() -> None:
            now, asked = stepper.time * scales.time, setup.values["snapshot_times"]
            run.stream_field(min(asked, key=lambda time: abs(time - now)), self._field())

        trackers = [self._tracker, AtTimes(snapshot, setup["snapshot_times"], self._interval)]
        if self._checks.is_cold and self._checks.interval < self._interval:
            trackers.append(Tracker(self._check, self._checks.interval))
        run.advance(stepper, setup["duration"], *trackers, may_go_on=setup["store_field"])
        self._check()
        run.time_step = setup.values["time_step"] or stepper.integration_step * scales.time

    def results(self) -> Results:
        gas, start, out = self._gas, self._start, Results(self._setup.scales)
        taken = [record for _, record in self._tracker.records_since()]
        times = self._interval * np.arange(len(taken))
        numbers = taken[0].keys() - self._recorders.keys()
        series = {name: np.array([record[name] for record in taken]) for name in numbers}
        first = self._gauge.totals(gas.measure(start.state), 0.0, gas.interaction)
        out.add("initial_energy", first["energy"], q.ENERGY)
        if start.chemical_potential is not None:
            out.add("initial_chemical_potential", start.chemical_potential, q.ENERGY)
        if start.residual is not None:
            out.add("ground_state_residual", start.residual)
        out.add("kmax", gas.kmax, q.WAVENUMBER)
        drives = tuple(x for x in (gas.potential, *self._bath.values()) if "t" in names_in(x))
        if driven_until := end_of_driving(drives, gas.box, self._setup["duration"]):
            out.add("driven_until", driven_until, q.TIME)
        last = self._totals()
        self._add_totals(out, series, times, last)
        for name, recorder in self._recorders.items():
            own = times[:: self._stride if recorder.is_curve else 1]
            samples = [record[name] for record in taken if name in record]
            final = self._stepper.amplitudes
            recorder.report(records.Taken(samples, own, _late(own), final, series), out)
        self._add_checks(out, series, _late(times), last)
        if any("curve_time" in axes for axes, *_ in out.variables.values()):
            out.add_times("curve_time", times[:: self._stride], "curve_time")
        if self._setup["store_field"]:
            unit = self._setup.scales.unit(field_unit(gas))
            out.variables["psi"] = gas.box.axes, (field := self._field()), {"units": unit}
            out.variables["field_id"] = field_id(field)
            for axis, places in gas.box.positions().items():
                out.add_axis(axis, places, q.LENGTH)
        return out

    def _add_totals(
        self,
        out: Results,
        series: Mapping[str, NDArray],
        times: NDArray,
        final: Mapping[str, float],
    ) -> None:
        gas, late = self._gas, _late(times)
        out.add_times("time", times, "time")
        units = {"atoms": q.NUMBER, "momentum": q.MASS.times(q.SPEED)}
        units |= dict.fromkeys(("energy", *ENERGIES), q.ENERGY)
        units |= {f"{kind}_{x}": q.LENGTH for kind in ("centre", "width") for x in gas.box.axes}
        for name, unit in units.items():
            out.add(f"{name}_series", series[name], unit, "time")
        out.add("final_atoms", final["atoms"])
        out.add("final_energy", final["energy"], q.ENERGY)
        # Every step counts toward the mean between two records.
        between = np.diff(series["atom_time"][late]) / self._interval
        between -= self._gauge.background * gas.volume
        if between.size and self._bath["damping"] != 0:
            out.add_mean("mean_atoms", Estimate.mean(between))
        else:
            out.add("mean_atoms", final["atoms"])
            out.add("mean_atoms_error", 0.0)
        out.add_mean("mean_energy", Estimate.mean(series["energy"][late]), q.ENERGY)
        stiffness = 2 * (final["kinetic_energy"] / gas.dimension + abs(final["interaction_energy"]))
        width = min(series[f"width_{axis}"][-1] for axis in gas.box.axes)
        if stiffness > 0 and final["atoms"] > 0 and width > 0:
            out.add("crossing_time", width * np.sqrt(final["atoms"] / stiffness), q.TIME)

    def _add_checks(
        self, out: Results, series: Mapping[str, NDArray], late: slice, final: Mapping[str, float]
    ) -> None:
        gas, bath, warn = self._gas, self._bath, self._run.warn
        moving = {name for name, tree in bath.items() if names_in(tree)}
        is_static = not gas.is_driven and "interaction" not in moving
        is_damped = bath["damping"] != 0
        if not is_damped:
            self._check_conservation(out, series, final, is_static=is_static)
        elif is_static and not moving - {"damping"} and bath["temperature"]:
            mean = Estimate.mean(series["equipartition"][late])
            out.add_mean("equipartition_temperature", mean, q.TEMPERATURE)
            atoms = series["atoms"][late]
            if 1 < atoms.size < 2 * correlation_time(atoms) * _FEWEST_INDEPENDENT:
                _drop_errors(out)
                warn(
                    f"The atoms have under {_FEWEST_INDEPENDENT} independent values in this run, "
                    "so its means have no errors. Raise duration, or average over realizations."
                )
            is_driven, error = bath["counterflow"] and gas.has_potential, mean.error() or np.inf
            if (
                abs(mean.value / bath["temperature"] - 1) > 0.02 + 5 * error / bath["temperature"]
                and not is_driven
            ):
                warn("The gas is over 2% off the bath's T: raise duration, or lower time_step.")
        extra = self._gauge.background * gas.volume
        if extra > 0.1 * series["atoms"][0]:
            warn(
                f"The Wigner start's noise is {extra:.3g} atoms, over a tenth of the gas, and "
                "heats it. Lower resolution, or raise the atoms."
            )
        for caution in self._checks.cautions(series, late):
            warn(caution)

    def _check_conservation(
        self,
        out: Results,
        series: Mapping[str, NDArray],
        final: Mapping[str, float],
        *,
        is_static: bool,
    ) -> None:
        atoms = series["atoms"][0]
        drift = final["atoms"] / atoms - 1 if atoms else 0.0
        if is_static:
            above = (
                series["potential_energy"][0] - self._gas.evaluator().potential_range(0)[0] * atoms
            )
            scale = series["kinetic_energy"][0] + abs(above) + abs(series["interaction_energy"][0])
            change = (final["energy"] - series["energy"][0]) / scale if scale else 0.0
            out.add("energy_drift", change)
            drift = max(drift, change, key=abs)
        if abs(drift) > 1e-3:
            self._run.warn(f"The atoms or the energy drifted by {drift:.2%}: lower time_step.")
