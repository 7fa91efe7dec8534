"""A user's code for 0.2.0. Never edit this file: stored runs and derived results hold its hash."""

from typing import Literal

import xarray as xr

import tgpe
from tgpe.solver import SGLE, State


class Inherits(tgpe.AnyBoxExperiment):
    """It has whichever projector is the default."""

    name = "inherits"
    heat: float = 0.5

    def simulate(self, run):
        sgle = SGLE(State.uniform(run.model), temperature=self.heat, rng=run.rng)
        run.advance(sgle, 0.5)
        return xr.Dataset({"energy": sgle.totals.energy})


class Declares(Inherits):
    """It has a default of its own."""

    name = "declares"
    projector: Literal["double", "single"] = "single"


def peak(run):
    density = abs(run["psi"]) ** 2
    return {"peak_density": float(density.max()), "profile": density.mean("y")}
