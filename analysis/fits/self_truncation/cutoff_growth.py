"""The kinetic spectra of runs that started alike, and the growth of their cutoff in time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import solve_linear
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.wanted import Wanted
from tgpe.catalog.kinds import System
from tgpe.solver.measurements.spectra import integral_cutoff
from tgpe.solver.model import CUBE_PARAMETERS

# Runs that differ in any of these make curves of their own.
STARTS = ("experiment", *CUBE_PARAMETERS, "initial_kmax", "initial_energy", "symmetric")
_RECORDS = ("incompressible_spectrum", "compressible_spectrum", "vortex_length_series")
RANDOM_STARTS = Wanted(System.BOX, names=("initial_kmax", "initial_energy", *_RECORDS))
TAYLOR_GREEN_FLOWS = Wanted(System.BOX, names=("symmetric", *_RECORDS))
_BLOCKS = 8


@dataclass(frozen=True)
class Curve:
    """`spectra[realization, time, shell]`, at the times that all the realizations have."""

    label: str
    times: NDArray
    spectra: NDArray
    kmax: float
    coherence_length: float = math.nan
    last_vortex_time: float = -math.inf

    @cached_property
    def cutoffs(self) -> NDArray:
        return integral_cutoff(self.spectra, self.kmax)

    def blocks(self, start: float, end: float) -> tuple[NDArray, NDArray]:
        """Mean ln t, and each realization's mean ln k_c, in blocks of equal width in ln t."""
        inside = (self.times > 0) & (self.times >= start) & (self.times <= end)
        x, y = np.log(self.times[inside]), np.log(self.cutoffs[:, inside])
        if not len(x):
            return x, y
        block = np.digitize(x, np.linspace(x[0], x[-1], _BLOCKS + 1)[1:-1])
        shares = block[:, None] == np.unique(block)
        shares = shares / shares.sum(axis=0)
        return x @ shares, y @ shares

    def growth_exponent(self, start: float, end: float) -> Parameter | None:
        """η of k_c ∝ t^η. Neighbouring records are correlated, so only blocks are fitted.

        Its error is the larger of two: from the blocks' scatter about the power law, and from the
        scatter of η between realizations.
        """
        x, y = self.blocks(start, end)
        if len(x) < 3 or not np.isfinite(y).all():
            return None
        line = {"level": np.ones(len(x)), "exponent": x - x.mean()}
        found = solve_linear(line, y.mean(axis=0), np.full(len(x), np.nan)).parameter("exponent")
        each = np.polyfit(x, y.T, 1)[0]
        between = each.std(ddof=1) / math.sqrt(len(each)) if len(each) > 1 else 0.0
        return Parameter.of(found.value, max(found.error or 0.0, between))


def curves_of(data: Data) -> list[Curve]:
    if data.runs is None:
        return [_table_curve(data)]
    data.count_streams_once("duration")
    settings = data.rows[[column for column in STARTS if data.has(column)]]
    kinds = settings.groupby(list(settings), dropna=False).ngroup().to_numpy()
    return [_stored_curve(data.where(kinds == kind)) for kind in np.unique(kinds)]


def _stored_curve(data: Data) -> Curve:
    import xarray as xr

    row, runs = data.rows.iloc[0], data.datasets()
    label = f"{row['resolution']:g}³, ξ = {row['coherence_length']:.3g}"
    if data.are(TAYLOR_GREEN_FLOWS).all():
        label = f"Taylor–Green {label}" + ", general" * (not row["symmetric"])
        if len(runs) > 1:
            data.notes.append(f"{len(runs)} runs of {label} are one flow, so the longest is used.")
        runs = [max(runs, key=lambda run: float(run["time"][-1]))]
    else:
        label += f", k_{{in}} = {row['initial_kmax']:g}, e = {row['initial_energy']:g}"
    kinetic = [run["incompressible_spectrum"] + run["compressible_spectrum"] for run in runs]
    spectra = xr.concat(kinetic, "realization", join="inner").transpose(..., "time", "k")
    seen = [run["time"].values[run["vortex_length_series"].values > 0] for run in runs]
    return Curve(
        label,
        spectra["time"].values,
        spectra.values,
        row["kmax"],
        row["coherence_length"],
        np.concatenate(seen).max(initial=-math.inf),
    )


def _table_curve(data: Data) -> Curve:
    shared = data.shared(*STARTS)
    k, energies = data.numbers("k", least=0), data.numbers("kinetic_spectrum", least=0)
    data.require("k", (k == k.round()) & (k <= 4096), "a whole number up to 4096")
    times, when = np.unique(data.numbers("time", least=0), return_inverse=True)
    labels = data.numbers("realization") if data.has("realization") else 0 * k
    which = np.unique(labels, return_inverse=True)[1]
    shape = (which.max() + 1, len(times), int(k.max()) + 1)
    places = np.ravel_multi_index((which, when, k.astype(int)), shape)
    if not len(set(places)) == len(places) == shape[0] * shape[1] * len(set(k)):
        raise FitError("The table needs one row for each time and k, in each realization.")
    spectra = np.zeros(shape)
    spectra.flat[places] = energies
    kmax = data.numbers("kmax", above=1)[0] if "kmax" in shared else k.max() + 0.5
    length = data.numbers("coherence_length")[0] if "coherence_length" in shared else math.nan
    return Curve("the table", times, spectra, kmax, length)
