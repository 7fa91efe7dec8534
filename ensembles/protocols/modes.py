"""Finding the modes of a system's stationary start."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.catalog.kinds import Protocol
from tgpe.common import quantities as q
from tgpe.ensembles.checks.modes import HIGHER_CUTOFF, ModeErrors, checked_modes
from tgpe.ensembles.protocols.keys import StoreField
from tgpe.ensembles.records.fields import add_field, field_unit
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check, transforms
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.basis.box import Box
from tgpe.solver.bogoliubov.modes import (
    FURTHER_MODES,
    MOST_MODES,
    BogoliubovModes,
    bogoliubov_modes,
)
from tgpe.solver.bogoliubov.search import block_size
from tgpe.solver.equation import Equation
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.totals import occupations

if TYPE_CHECKING:
    import xarray as xr

MOST_SHAPE_BYTES = 100e6
_BYTES_AT_A_POINT = 3 * 8  # u, v and the density's change, in complex64
_EVALUATIONS, _VECTORS = 300, 50  # for each mode of the search's block


class ModeSearch(BaseExperiment):
    protocol_name = Protocol.MODES
    mode_results: ClassVar = {
        "frequency": "Re ω over `mode`, in order of |ω|. It is angular, and negative if anomalous.",
        "growth_rate": "Im ω over `mode`: the rate at which the amplitude grows.",
        "anomalous": "Over `mode`: whether it has a negative energy.",
        "unstable": "Over `mode`: whether it grows.",
        "unbound": "Over `mode`: whether it leaves the cloud, so that the box sets its frequency.",
        "grid_shift": "Over `mode`: about the share of |ω| that a better grid would change.",
        "lowest_frequency": "The least |`frequency`| of a mode that does not grow.",
        "largest_growth_rate": "Of all modes, also those beyond `modes`. It is 0 if none grows.",
        "anomalous_modes": "Their number, likewise.",
        "unstable_modes": "Their number, likewise.",
        "zero_modes": "The number of those that symmetries give. They are not listed.",
        "u": "Over `mode` and the box's axes: δψ = u·exp(−iωt) + v*·exp(iω*t).",
        "v": "With ∫|u|² − |v|² = 1, or for an unstable mode ∫|u|² + |v|² = 1.",
        "density_change": "ψ*u + ψv. The density changes by 2·Re of that times exp(−iωt).",
        "stationary_density": "|ψ|² over the box's axes.",
        "stationary_energy": "The state's total energy.",
        "stationary_atoms": "Its atoms.",
        "stationary_chemical_potential": "Its μ.",
        "residual": "‖(ℒ − μ)ψ‖/‖ψ‖ of the state, over its energy scale.",
        "kmax": "The cutoff.",
    }

    modes: int = Field(10, ge=1, le=MOST_MODES, description="How many, from the lowest |ω| on.")
    store_field: StoreField = False

    @abstractmethod
    def state_checks(self) -> tuple[type[Check], ...]:
        """Those that the stationary state must pass."""

    def evaluations(self, model: Equation) -> float:
        """The check of the cutoff relaxes and searches once more."""
        once = self.physical_system().evaluations() + _EVALUATIONS * block_size(self.modes)
        return 2 * once + transforms(12 * self.modes, model)

    def python_seconds(self) -> float:
        """Of the search's sums over amplitudes, and of its small dense problems."""
        block, model = block_size(self.modes), self.physical_system().equation
        amplitudes = block * model.mode_count * (1 + HIGHER_CUTOFF**model.dimension)
        return 0.2 + amplitudes * (1.2e-5 + 2e-7 * block) + 1e-6 * block**3

    def memory(self, model: Equation) -> float:
        amplitudes = block_size(self.modes) * model.mode_count * HIGHER_CUTOFF**model.dimension
        return 16 * (_VECTORS * amplitudes + 16 * model.box.points) + 4 * self._shape_bytes(model)

    def disk(self, model: Equation) -> float:
        return 20e3 + self._shape_bytes(model) + self.store_field * model.field_bytes

    def _shape_bytes(self, model: Equation) -> float:
        points = model.box.points / _stride(model.box, self.modes) ** model.dimension
        return (_BYTES_AT_A_POINT * self.modes + 4) * points

    def simulate(self, run: Run) -> "xr.Dataset":
        system = self.physical_system()
        start, out = system.start(run), Results(system.scales)
        motion = system.motion(run, start)
        run.time_step = None  # it takes no step
        frame = Frame(motion.context, motion.stepper)
        for kind in self.state_checks():
            _check_once(kind(motion.context), frame, out)
        steady = SteadyState(start.state, system["counterflow"], start.chemical_potential or 0.0, 0)
        modes = bogoliubov_modes(steady, self.modes)
        _add_spectrum(out, modes, checked_modes(modes, frame))
        _add_stability(out, modes, run)
        _add_shapes(out, modes)
        out.add("stationary_energy", frame.totals.energy, q.ENERGY)
        out.add("stationary_atoms", frame.totals.atoms)
        out.add("stationary_chemical_potential", modes.steady.chemical_potential, q.ENERGY)
        out.add("residual", modes.steady.residual)
        out.add("kmax", start.state.model.kmax, q.WAVENUMBER)
        if self.store_field:
            add_field(out, start.state)
        return out.dataset()


def _check_once(check: Check, frame: Frame, out: Results) -> None:
    """As for a run that stays in this state."""
    check.begin(frame, duration=1.0)
    check.watch(frame)
    check.report(Series([check.sample(frame)], np.zeros(1), slice(None), frame), out)


def _add_spectrum(out: Results, modes: BogoliubovModes, errors: ModeErrors) -> None:
    out.add_axis("mode", np.arange(modes.frequency.size))
    out.add("frequency", modes.frequency, q.RATE, "mode")
    out.add("growth_rate", modes.growth_rate, q.RATE, "mode")
    out.add("grid_shift", errors.cutoff + errors.box, q.NUMBER, "mode")
    flags = {"anomalous": modes.anomalous, "unstable": modes.unstable, "unbound": errors.unbound}
    for name, flag in flags.items():
        out.add(name, flag, q.NUMBER, "mode")
    stable = abs(modes.frequency[~modes.unstable])
    out.add("lowest_frequency", stable.min() if stable.size else np.nan, q.RATE)
    out.add("zero_modes", modes.zero_modes)


def _add_stability(out: Results, modes: BogoliubovModes, run: Run) -> None:
    """If some were not found, the state must not pass for more stable than it is."""
    anomalous, unstable, growth_rate = modes.stability or (np.nan,) * 3
    out.add("anomalous_modes", anomalous)
    out.add("unstable_modes", unstable)
    out.add("largest_growth_rate", growth_rate, q.RATE)
    if modes.stability is None:
        run.warn(
            f"There are anomalous or unstable modes beyond the next {FURTHER_MODES}, so their "
            "numbers and largest_growth_rate are not known. Raise modes."
        )
    elif unlisted := unstable - modes.unstable.sum():
        run.warn(
            f"{unlisted} of the unstable modes lie beyond those listed. Raise modes to see them."
        )
    if modes.unresolved_modes:
        slowest = out.scales.shown(modes.resolution, q.RATE) if out.scales else modes.resolution
        run.warn(
            f"Modes with |ω| below {slowest} cannot be told from zero modes, and are left out. "
            f"There are {modes.unresolved_modes}, beside those of symmetries."
        )


def _stride(box: Box, count: int) -> int:
    """Between the points at which so many shapes are stored."""
    excess = _BYTES_AT_A_POINT * count * box.points / MOST_SHAPE_BYTES
    return 1 << max(0, math.ceil(math.log2(excess) / box.dimension))


def _add_shapes(out: Results, modes: BogoliubovModes) -> None:
    """Those that skip points have axes of their own, as a stored field skips none."""
    state, count = modes.steady.state, modes.frequency.size
    box, unit = state.model.box, field_unit(state.model)
    stride, per_volume = _stride(box, count), q.Dimension(length=-box.dimension)
    axes = [f"coarse_{axis}" if stride > 1 else axis for axis in box.axes]

    def stored(field: NDArray, kind: type = np.complex64) -> NDArray:
        return field[(np.s_[::stride],) * box.dimension].astype(kind)

    shapes = [[*map(stored, (*modes.shape(n), modes.density_change(n)))] for n in range(count)]
    units = {"u": unit, "v": unit, "density_change": per_volume}
    for (name, dimension), values in zip(units.items(), zip(*shapes, strict=True), strict=True):
        out.add(name, np.stack(values), dimension, "mode", *axes)
    density = stored(occupations(state.to_field()), np.float32)
    out.add("stationary_density", density, per_volume, *axes)
    for axis, places in zip(axes, box.positions().values(), strict=True):
        out.add_axis(axis, places[::stride], q.LENGTH)
