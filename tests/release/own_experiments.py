"""Experiments as users wrote them for 0.1.0. Never edit this file: stored runs hold its hash."""

from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import Field

import tgpe
from tgpe.solver import SGLE, TGPE, State


class Warming(tgpe.Experiment):
    """Uses all that an experiment is offered."""

    name = "warming"
    version = 3

    heat: float = Field(1.0, ge=0, description="The temperature.")
    stops: tuple[float, ...] = (0.3, 0.7)
    duration: Annotated[float, tgpe.Experiment.OFF_STREAM] = 1.0

    def evaluations(self, model):
        return 100 * self.duration

    def simulate(self, run):
        if self.heat > 100:
            raise RuntimeError("too hot")
        start = State.uniform(run.model)
        sgle = SGLE(start, temperature=self.heat, time_step=self.time_step, rng=run.rng)
        energy = tgpe.Tracker(lambda: {"energy": sgle.totals.energy}, every=0.1)
        densities = []
        for stop in self.stops:
            run.advance(sgle, stop, energy)
            densities.append(sgle.totals.density + 1e-3 * run.rng.random())
        conservative = TGPE(sgle.state)
        stopped = run.advance(conservative, self.duration, until=lambda: conservative.time > 0.5)
        run.stream_field(conservative.time, conservative.state.to_field())
        run.warn("A word of caution.")
        scalars = {"Tc": 3.3, "stopped": stopped, "fate": "warm", "count": 2}
        series = {"energy": ("time", energy.series()["energy"]), "density": ("stop", densities)}
        return xr.Dataset(scalars | series, {"time": energy.times, "stop": np.array(self.stops)})


class Waiting(tgpe.Experiment):
    name = "waiting"

    def simulate(self, run):
        return xr.Dataset({"escape_time": "never", "escaped": 0.5, "fullest_mode_k2": 0.5})


class Ramp(tgpe.Experiment):
    name = "ramp"
    temperature: tuple[float, ...] = (2.0, 1.0)

    def simulate(self, run):
        return xr.Dataset({"v": 1.0})


class Odd(tgpe.Experiment):
    name = "odd"
    mode: str

    def simulate(self, run):
        results = {
            "reason": {"reason": "reached the end"},
            "field_stores": {"field_stores": 1.0},
            "slash": {"dE/dt": ("time", [1.0, 2.0]), "dN/dt": 0.5},
            "huge": {"hash": np.uint64(2**63 + 5)},
        }
        return xr.Dataset(results[self.mode])
