"""A vortex ring in a warm fluid."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from pydantic import Field

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.protocols.warm_vortices import FOLLOWING_RESULTS, WarmVortices, shared_steady
from tgpe.ensembles.records import motion
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.solver.initial_states import steady_vortices
from tgpe.solver.model import Model
from tgpe.solver.vortices.following import RingFollower, kelvin_amplitudes
from tgpe.solver.vortices.lines import vortex_lines
from tgpe.solver.vortices.thin_ring import ring_momentum, ring_speed

if TYPE_CHECKING:
    import xarray as xr

_RUNG = 0.9  # between the radii of the steady rings that give the speed at T = 0


class Ring(WarmVortices):
    """A steady ring times a thermal state, under the TGPE, followed below the grid spacing.

    The run stops if the ring collapses or reconnects. Velocities are fitted from `settling_time`
    to the end. Their errors come from the run's own noise; the fits use the scatter of runs.
    """

    name = "ring"
    version = 2
    results: ClassVar = {
        "velocity": "Of the ring along z.",
        "mean_radius": "In ξ, from the area that the ring encloses.",
        "radius_rate": "dR/dt, in box units (not in ξ).",
        "cold_speed": "u: the speed of the T = 0 ring of the mean radius, in this box.",
        "slowdown": "1 − velocity/cold_speed.",
        "thin_ring_speed": "α₀Λ/R at the mean radius.",
        "speed_through_normal_fluid": "What friction acts on: `velocity` less the normal fluid's.",
        "position_series": "z over `time`.",
        "radius_series": "The radius in ξ over `time`.",
        "length_series": "The length of the line over `time`.",
        "radial_waves": "r_j over `time` and `mode` j, where r(φ) = Σ r_j exp(ijφ) over ±j.",
        "axial_waves": "z_j likewise.",
        "kelvin_amplitude": "√(2⟨|r_j|² + |z_j|²⟩) of each `mode`, after `settling_time`.",
        **FOLLOWING_RESULTS,
    }

    initial_radius: float = Field(description="In ξ: that of the thin ring of equal momentum.")

    def check(self, model: Model) -> None:
        super().check(model)
        steady_vortices.check_radius(model, self.initial_radius * model.coherence_length)

    def simulate(self, run: Run) -> "xr.Dataset":
        model, xi = run.model, run.model.coherence_length
        radius, modes = self.initial_radius * xi, math.ceil(1.5 * self.initial_radius)
        ring = RingFollower(model, radius)

        def shape() -> dict:
            radial, axial = kelvin_amplitudes(ring.lines[0], modes)
            size = {"radius": ring.radius, "length": ring.lines[0].length}
            position = ring.position[2] + axial[0].real
            return {"position": position, **size, "radial": radial[1:], "axial": axial[1:]}

        cold = shared_steady(run, steady_vortices.steady_ring, radius=radius)
        times, series, part, out = self.follow(run, cold.state, ring, shape)
        if part:
            late = {name: values[part] for name, values in series.items()}
            _add_averages(out, run, radius, times[part], late)
            normal = _normal_velocity(model, self.counterflow, times[part].mean(), out)
            out.add("speed_through_normal_fluid", out["velocity"] - normal)
        if series:
            out.add_axis("mode", np.arange(1, modes + 1))
            for name, unit in (("position", 1.0), ("radius", xi), ("length", 1.0)):
                out.add(f"{name}_series", series[name] / unit, NUMBER, "time")
            for name in ("radial", "axial"):
                out.add(f"{name}_waves", series[name].astype(np.complex64), NUMBER, "time", "mode")
        return out.dataset()


def _add_averages(
    out: Results, run: Run, initial_radius: float, times: np.ndarray, series: dict
) -> None:
    radius = float(series["radius"].mean())
    motion.add_rate(out, "velocity", times, series["position"])
    motion.add_rate(out, "radius_rate", times, series["radius"])
    cold_speed = _cold_speed(run, initial_radius, radius)
    power = abs(series["radial"]) ** 2 + abs(series["axial"]) ** 2
    out.add("mean_radius", radius / run.model.coherence_length)
    out.add("cold_speed", cold_speed)
    out.add("slowdown", 1 - out["velocity"] / cold_speed)
    out.add("slowdown_error", out["velocity_error"] / cold_speed)
    out.add("thin_ring_speed", ring_speed(run.model, radius))
    out.add("kelvin_amplitude", np.sqrt(2 * power.mean(axis=0)), NUMBER, "mode")


def _normal_velocity(model: Model, counterflow: float, time: float, found: Results) -> float:
    """w is relative to the mean flow that the ring itself carries in a periodic box. And the
    momentum that the ring has lost by `time` has gone to the normal fluid."""
    radius = found["mean_radius"] * model.coherence_length
    radii = radius, radius - found["radius_rate"] * time
    now, at_first = (ring_momentum(model, one) / model.volume for one in radii)
    gained = (at_first - now) / found["normal_density"] if found["normal_density"] > 0 else 0.0
    return now + counterflow + gained


def _cold_speed(run: Run, initial_radius: float, radius: float) -> float:
    """From the two nearest steady rings on a ladder of radii, which realizations share.

    What is interpolated is their speed over the thin ring's, which varies by a few percent.
    """
    model = run.model
    rungs = initial_radius * _RUNG ** np.arange(-60, 60)
    smallest = steady_vortices.SMALLEST_RADIUS_IN_CORES * model.coherence_length
    rungs = rungs[
        (rungs >= min(smallest, initial_radius))
        & (rungs <= max(steady_vortices.LARGEST_RADIUS, initial_radius))
    ]
    radii, ratios = [], []
    for rung in rungs[np.argsort(abs(np.log(rungs / radius)))[:2]]:
        ring = shared_steady(run, steady_vortices.steady_ring, radius=float(rung))
        radii.append(vortex_lines(ring.state)[0].radius or rung)
        ratios.append(ring.speed / ring_speed(model, radii[-1]))
    line = np.polynomial.Polynomial.fit(radii, ratios, len(radii) - 1, domain=[0, 1])
    return float(line(radius)) * ring_speed(model, radius)
