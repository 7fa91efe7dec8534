"""Whether a ring's Kelvin waves are in equipartition."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy.special import ndtr

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.kelvin_spectrum import kelvin_modes
from tgpe.analysis.fits.least_squares import solve_linear
from tgpe.analysis.fits.realizations import drop_unmeasured
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.wanted import RINGS
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.solver.model import Model
from tgpe.solver.vortices.thin_ring import ring_speed

_FEWEST_RECORDS = 3 * kelvin_modes.LAGS
_COLUMNS = kelvin_modes.Spectrum._fields
_CAVEAT = (
    "The ring starts without Kelvin waves, and the longest take longest to warm up. Each mode "
    "holds two oscillators. total_energy includes the shaking of the line by phonons."
)


class KelvinSpectrum(FitModel):
    """The energy of each Kelvin mode in units of k_B·T, with its measured frequency.

    It fits a level to the modes up to `max_wavenumber`, and counts the modes within `tolerance`
    of k_B·T. Errors come from the scatter between realizations. It needs runs, not a table.
    """

    name = "kelvin-spectrum"
    takes = (RINGS,)
    varies = ()
    columns = ("temperature", "mean_radius")

    start: float = Field(0.5, ge=0, lt=1, description="The share of each run left out at first.")
    max_wavenumber: float = Field(0.8, gt=0, description="Fit the modes with kξ = jξ/R up to this.")
    tolerance: float = Field(0.25, gt=0, description="How near to k_B·T counts as equipartition.")

    def choose_rows(self, data: Data) -> None:
        if data.runs is None:
            raise FitError("kelvin-spectrum reads the runs' time series, so it takes no table.")
        data.drop(data.numbers("temperature") == 0, "are at T = 0")

    def fit(self, data: Data) -> Fit:
        conditions = data.conditions
        data.count_streams_once("duration")
        drop_unmeasured(data, "slowdown")
        model = data.models()[0]
        runs = [found for run in data.datasets() if (found := self._reduced(model, run))]
        if len(runs) < 2:
            raise FitError(
                "Errors come from the scatter between realizations: this needs two or more, each "
                f"with {_FEWEST_RECORDS} records after its start."
            )
        if short := len(data.rows) - len(runs):
            data.notes.append(
                f"Left out {short} of {len(data.rows)} runs that have too few records."
            )
        radii, intervals, correlations = map(np.array, zip(*runs, strict=True))
        theta = conditions["temperature"] * model.volume / model.mode_count

        def spectrum_of(chosen: NDArray) -> NDArray:
            pooled = (x[chosen].mean(axis=0) for x in (radii, intervals, correlations))
            return np.array(kelvin_modes.spectrum(model, *pooled)) / [[1], [theta], [theta]]

        spectrum = spectrum_of(np.ones(len(runs), bool))
        replicas = np.array([spectrum_of(others) for others in ~np.eye(len(runs), dtype=bool)])
        errors = replicas.std(axis=0) * math.sqrt(len(runs) - 1)
        radius, numbers = float(radii.mean()), np.arange(2, 2 + spectrum.shape[1])
        wavenumbers = numbers * model.coherence_length / radius
        fitted = wavenumbers <= self.max_wavenumber
        if not fitted.any():
            raise FitError(f"No mode has kξ up to {self.max_wavenumber:g}: raise max_wavenumber.")
        level = _level(spectrum[1, fitted].mean(), replicas[:, 1, fitted].mean(axis=1))
        rows = [
            {"mode": int(n), "wavenumber": float(wavenumbers[j])}
            | dict(zip(_COLUMNS, map(Parameter.of, spectrum[:, j], errors[:, j]), strict=True))
            for j, n in enumerate(numbers)
        ]
        paper_count = 2 * math.pi * radius / model.coherence_length
        constant_l = ring_speed(model, radius) * numbers**2 / radius
        return Fit(
            self.name,
            len(runs),
            {
                "energy_per_mode": level,
                "modes_in_equipartition": self._count(spectrum[1], errors[1]),
            },
            conditions | self.model_dump() | {"mean_radius": radius / model.coherence_length},
            {},
            {"equipartition": 1.0, "paper_mode_count": paper_count, "modes_measured": len(rows)},
            {"modes": rows},
            [*data.notes, _CAVEAT],
            _panels(rows, constant_l, level, numbers[fitted]),
            sentence(
                f"up to kξ = {self.max_wavenumber:g} "
                + finding("the energy of a Kelvin mode", level, "k_B·T")
            ),
        )

    def _reduced(self, model: Model, run: Any) -> tuple[float, float, NDArray] | None:
        """The run's mean radius, the time between its records, and their correlations."""
        # n = 1 shifts or tilts the ring, and is no wave.
        late = run.sel(
            time=slice(self.start * run.attrs["followed_until"], None), mode=slice(2, None)
        )
        if late.sizes["time"] < _FEWEST_RECORDS:
            return None
        return (
            float(late["radius_series"].mean()) * model.coherence_length,
            float(np.diff(late["time"]).mean()),
            kelvin_modes.correlations(late["radial_waves"].values, late["axial_waves"].values),
        )

    def _count(self, energies: NDArray, errors: NDArray) -> Parameter:
        """Its error comes from each mode's chance of lying on the other side of the limit."""
        inside = np.diff(
            [ndtr((1 + s * self.tolerance - energies) / errors) for s in (-1, 1)], axis=0
        )
        count = (abs(energies - 1) <= self.tolerance).sum()
        return Parameter.of(count, math.sqrt((inside * (1 - inside)).sum()))


def _level(whole: float, replicas: NDArray) -> Parameter:
    """Each run's jackknife pseudo-value is one independent point, however its modes correlate."""
    values = whole + (len(replicas) - 1) * (replicas.mean() - replicas)
    unknown = np.full(len(values), np.nan)
    return solve_linear({"level": np.ones(len(values))}, values, unknown).parameter("level")


def _measured(rows: list[dict], name: str) -> NDArray:
    return np.array([(row[name].value, row[name].error) for row in rows], float).T


def _panels(
    rows: list[dict], constant_l: NDArray, level: Parameter, fitted: NDArray
) -> list[Panel]:
    numbers = np.array([row["mode"] for row in rows])

    def measured(name: str, label: str = "measured", colour: int = 1) -> Layer:
        values, errors = _measured(rows, name)
        return Layer("points", numbers, values, label, colour, around(values, errors))

    flat = np.full(2, level.value)
    energy = [
        Layer("dashes", numbers[[0, -1]], [1, 1], "equipartition", GREY),
        Layer(
            "line", fitted[[0, -1]], flat, f"level {level}", 0, around(flat, level.error or np.nan)
        ),
        measured("total_energy", "with the phonons' shaking", 5),
        measured("energy", "Kelvin wave"),
    ]
    frequency = [
        Layer("dashes", numbers, constant_l, "the paper's α₀k²Λ", GREY),
        measured("frequency"),
    ]
    values, errors = _measured(rows[: len(fitted)], "energy")
    return [
        Panel("azimuthal mode j", "energy per oscillator / k_{B}T", energy),
        residual_panel("azimuthal mode j", [Misses(fitted, values - level.value, errors)]),
        Panel("azimuthal mode j", "frequency ω", frequency, log_x=True, log_y=True),
    ]
