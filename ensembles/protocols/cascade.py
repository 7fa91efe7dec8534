"""A TGPE run far from equilibrium: its energies, their spectra and its vortices, in time."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.checks.conservation import DRIFT_RESULTS, add_energy_drift, step_guard
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.records.fields import (
    SNAPSHOT_RESULTS,
    check_snapshot_times,
    snapshot_tracker,
)
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.measurements.fluid import fluid_of
from tgpe.solver.measurements.spectra import integral_cutoff, shell_count
from tgpe.solver.model import Model
from tgpe.solver.steppers.tgpe import TGPE

_PARTS = ("incompressible", "compressible", "quantum", "internal")
_SLICES = 10
_MOST_RECORDS = 100_000

RecordInterval = Annotated[
    float, OFF_STREAM, Field(gt=0, description="Time between the stored energies and spectra.")
]

CASCADE_RESULTS = {
    "energy": "G + Q − c²/2 at the start.",
    "density": "Σ|A_k|² at the start.",
    **DRIFT_RESULTS,
    "initial_incompressible_energy": "The kinetic energy that vortices carry, at the start.",
    "final_incompressible_energy": "The same at the end.",
    "final_vortex_length": "The length of all vortex lines in the box, at the end.",
    "final_cutoff": "k_c = √(5⟨k²⟩/3) of the kinetic spectrum up to kmax, at the end.",
    **{f"{part}_energy_series": f"The {part} energy over `time`." for part in _PARTS},
    **{f"{part}_spectrum": "The same over `time` and the shells `k`." for part in _PARTS},
    "vortex_length_series": "The vortex length over `time`, from the lines' tangents; good to 3%.",
    "cutoff_series": "k_c over `time`.",
    "density_slices": f"ρ at z = 0, over {_SLICES + 1} `slice_time`s, `x` and `y`.",
    **SNAPSHOT_RESULTS,
}


def check_times(duration: float, record_interval: float, snapshot_times: Sequence[float]) -> None:
    check_snapshot_times(snapshot_times, duration)
    if duration / record_interval > _MOST_RECORDS:
        raise ValueError(
            f"That would be over {_MOST_RECORDS:,} records: raise record_interval to "
            f"{duration / 1000:g} or so."
        )


def whole_field_bytes(model: Model) -> float:
    return model.complex_type.itemsize * model.resolution**3


def cascade_memory(model: Model, stores_fields: bool) -> float:
    if model.symmetric:
        return 14 * model.field_bytes + 1.4 * stores_fields * whole_field_bytes(model)
    return (3.6 + 1.1 * stores_fields) * model.field_bytes


def cascade_disk(model: Model, records: float, fields: int) -> float:
    spectra = 32 * records * shell_count(model.box)
    return 30e3 + spectra + 4 * _SLICES * model.resolution**2 + fields * whole_field_bytes(model)


def follow_cascade(
    run: Run,
    tgpe: TGPE,
    time_step: float | None,
    duration: float,
    record_interval: float,
    snapshot_times: Sequence[float],
) -> Results:
    model, fluid, step = tgpe.model, fluid_of(tgpe.model), tgpe.time_step

    def record() -> dict:
        length = fluid.vortex_length(tgpe.amplitudes)
        return vars(fluid.spectra(tgpe.amplitudes)) | {"length": length}

    records = Tracker(record, every=record_interval)
    slices = Tracker(
        lambda: {"density": fluid.density_slice(tgpe.amplitudes).astype(np.float32)},
        every=duration / _SLICES,
    )
    start = tgpe.totals
    snapshots = snapshot_tracker(run, tgpe, snapshot_times)
    run.advance(tgpe, duration, records, slices, snapshots, step_guard(tgpe, time_step))

    series, times = records.series(), records.times
    if times[-1] < duration - 1e-6 * step:
        series = {name: np.array([*series[name], last]) for name, last in record().items()}
        times = np.append(times, duration)
    out = Results()
    out.add("energy", start.energy)
    out.add("density", start.density)
    add_energy_drift(out, run, start, tgpe.totals)
    out.add_axis("time", times)
    out.add_axis("k", np.arange(shell_count(model.box)))
    for part in _PARTS:
        out.add(f"{part}_energy_series", series[part].sum(axis=1), NUMBER, "time")
        out.add(f"{part}_spectrum", series[part], NUMBER, "time", "k")
    cutoffs = integral_cutoff(series["incompressible"] + series["compressible"], model.kmax)
    out.add("cutoff_series", cutoffs, NUMBER, "time")
    out.add("vortex_length_series", series["length"], NUMBER, "time")
    out.add("initial_incompressible_energy", out["incompressible_energy_series"][0])
    for name in ("incompressible_energy", "vortex_length", "cutoff"):
        out.add(f"final_{name}", out[f"{name}_series"][-1])
    out.add_axis("slice_time", slices.times)
    for axis in "xy":
        out.add_axis(axis, model.box.positions()[axis])
    out.add("density_slices", slices.series()["density"], NUMBER, "slice_time", "x", "y")
    return out
