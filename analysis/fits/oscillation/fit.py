"""`oscillation`"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import Values
from tgpe.analysis.fits.oscillation.modes import Modes, amplitude, find_modes, refitted
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.tables.reading import column_name
from tgpe.analysis.plotting.labels import axis_label, unit_of, with_unit
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.solver.statistics.estimates import correlation_time

_FEWEST_POINTS, _FEWEST_FOR_SCATTER, _MOST_GROUPS = 12, 4, 20


class _Series(NamedTuple):
    """`values[run, time]`. Units are empty for plain numbers."""

    name: str
    times: NDArray
    values: NDArray
    unit: str = ""
    time_unit: str = ""


class Oscillation(FitModel):
    """y = offset + amplitude·exp(−damping_rate·t)·cos(frequency·t + phase), for a time series.

    The frequency is angular, and t counts from `time_min`. Realizations are averaged first. With
    four or more the errors come from their scatter, and else from the residuals. Weaker modes are
    fitted alongside, and listed. A table needs the columns `time` and `y`.
    """

    name = "oscillation"
    experiment = "gas"
    varies = ()
    columns = ("time",)
    needs_cube = False

    y: str | None = Field(
        None, description="A series. Default: the centre or width that oscillates most."
    )
    time_min: float | None = Field(None, description="Leave out the times before this.")
    time_max: float | None = Field(None, description="Leave out the times after this.")
    modes: int = Field(4, ge=1, le=12, description="The most oscillations to fit at once.")

    def wanted_columns(self) -> tuple[str, ...]:
        return ("time", column_name(self.y or "y"))

    def with_units_of(self, data: Data) -> Self:
        return self if data.runs is not None else self.changed(y=data.column_for(self.y or "y"))

    def _window(self, times: NDArray) -> NDArray[np.bool_]:
        low = -np.inf if self.time_min is None else self.time_min
        high = np.inf if self.time_max is None else self.time_max
        margin = 1e-9 * np.ptp(times)
        if (kept := (low - margin <= times) & (times <= high + margin)).sum() < _FEWEST_POINTS:
            raise FitError(
                f"This needs {_FEWEST_POINTS} times or more, and has {kept.sum()}. See duration, "
                "record_interval, time_min and time_max."
            )
        return kept

    def _of_table(self, data: Data) -> _Series:
        name = self.y or "y"
        if not data.has(name):
            raise FitError(f"The table has no column {shortened(name)}: name one with --set y=….")
        times, places = np.unique(data.numbers("time"), return_inverse=True)
        means, kept = (
            np.bincount(places, data.numbers(name)) / np.bincount(places),
            self._window(times),
        )
        return _Series(name, times[kept], means[None, kept])

    def _of_runs(self, data: Data) -> _Series:
        data.count_streams_once("duration")
        runs = data.datasets()
        times = min((run["time"].to_numpy() for run in runs), key=len)
        for run in runs:
            if not np.allclose(run["time"][: len(times)], times, rtol=1e-9, atol=0):
                raise FitError(
                    "These runs were recorded at different times: choose one record_interval."
                )
        kept = np.flatnonzero(self._window(times))
        names = [str(k) for k in runs[0] if all(k in x and x[k].dims == ("time",) for x in runs)]

        def values(name: str) -> NDArray:
            return np.array([run[name].to_numpy()[kept] for run in runs], float)

        if self.y is None:
            shapes = [name for name in names if name.startswith(("centre_", "width_"))]
            name = max(
                shapes, key=lambda name: float(f"{np.nanstd(values(name).mean(axis=0)):.6g}")
            )
        elif not (name := meant_name(self.y, names) or meant_name(f"{self.y}_series", names) or ""):
            raise FitError(f"There is no series {shortened(self.y)}. {suggestion(self.y, names)}")
        crossing = data.rows["crossing_time"].min() if data.has("crossing_time") else np.inf
        if times[1] - times[0] > 2 * crossing:
            raise FitError(
                "The records are too far apart for this cloud, so a mode would show a false "
                f"frequency. Run it with record_interval = {crossing / 2:.1g} or less."
            )
        units = (unit_of(runs[0][one]) for one in (name, "time"))
        return _Series(name, times[kept], values(name), *units)

    def fit(self, data: Data) -> Fit:
        series = self._of_table(data) if data.runs is None else self._of_runs(data)
        mean, span = series.values.mean(axis=0), float(np.ptp(series.times))
        if not np.isfinite(mean).all():
            raise FitError(f"{series.name} has no value at some times: set time_min.")
        if not (spread := float(mean.std())) > 1e-9 * abs(mean).max():
            raise FitError(f"{series.name} does not oscillate: choose another y, or excite a mode.")
        times, scaled = (
            (series.times - series.times[0]) / span,
            (series.values - mean.mean()) / spread,
        )
        found = find_modes(times, scaled.mean(axis=0), self.modes)
        measured = _measurer(found, times, scaled, data.notes)

        def of_mode(n: int) -> dict[str, Parameter]:
            sign = math.copysign(1, found.solution.values[f"ω{n}"])
            return {
                "frequency": measured(lambda v: sign * v[f"ω{n}"] / span),
                "damping_rate": measured(lambda v: v[f"Γ{n}"] / span),
                "amplitude": measured(lambda v: spread * amplitude(v, n)),
                "phase": measured(lambda v: _phase(v, found.solution.values, n, sign)),
            }

        rows = list(map(of_mode, found.strongest_first(times)))
        offset = measured(lambda v: mean.mean() + spread * v["offset"])
        left = math.sqrt(found.solution.chi_square / len(times))
        per_time = series.time_unit and f"1/{series.time_unit}"
        summary = sentence(
            f"for {series.name}, "
            + finding("the angular frequency", rows[0]["frequency"], per_time),
            finding("the damping rate", rows[0]["damping_rate"], per_time),
        )
        dense = np.linspace(0, 1, 2000)
        curve = series.times[0] + span * dense, mean.mean() + spread * found.at(dense)
        return Fit(
            self.name,
            len(scaled),
            rows[0] | {"offset": offset},
            {"y": series.name}
            | self.model_dump(exclude={"y"}, exclude_none=True)
            | data.conditions,
            {"unexplained_share": left},
            {},
            {"modes": rows},
            [*data.notes, *_cautions(rows[0]["frequency"].value, series.times, left)],
            _panels(series, mean, curve, spread * (scaled.mean(axis=0) - found.at(times))),
            summary,
        )


def _phase(values: Values, near: Values, n: int, sign: float) -> float:
    """On the branch of the best fit."""
    own, best = (complex(x[f"cosine{n}"], -sign * x[f"sine{n}"]) for x in (values, near))
    return float(np.angle(best) + np.angle(own / best))


def _measurer(
    found: Modes, times: NDArray, runs: NDArray, notes: list[str]
) -> Callable[[Callable[[Values], Any]], Parameter]:
    """It gives any function of the fitted values its error."""
    solution, groups = found.solution, min(len(runs), _MOST_GROUPS)
    differ = np.ptp(runs, axis=0).max() > 1e-6
    rest = runs.mean(axis=0) - found.at(times)
    # What matters is the residuals' power near the mode, where the fit has also taken some away.
    power, place = abs(np.fft.rfft(rest)) ** 2, round(abs(solution.values["ω0"]) / (2 * math.pi))
    near = (
        power[max(1, place - 4) : place + 5].mean() / power[1:].mean() if place < len(power) else 1
    )
    inflation = math.sqrt(max(near, 2 * correlation_time(rest)))
    if not (differ and groups >= _FEWEST_FOR_SCATTER):
        notes.append(
            "The errors come from the residuals. They leave out those of the grid and the step, "
            "and the amplitude's own effect."
        )
        if differ or rest.std() > 0.03:
            notes.append("In a noisy gas they are too small: run four realizations or more.")
        return lambda of: Parameter.of(
            of(solution.values), inflation * float(solution.errors_of(of))
        )
    others = (np.arange(len(runs)) % groups != group for group in range(groups))
    replicas = [
        refitted(times, runs[x].mean(axis=0), solution.values, found.number) for x in others
    ]
    notes.append("The damping of an average includes the dephasing between realizations.")
    return lambda of: Parameter.of(
        of(solution.values),
        math.sqrt(groups - 1) * float(np.std([of(x.solution.values) for x in replicas])),
    )


def _cautions(frequency: float, times: NDArray, unexplained: float) -> list[str]:
    period, notes = 2 * math.pi / frequency, []
    if np.ptp(times) < 2 * period:
        notes.append("The series holds fewer than two periods, so the values are rough.")
    if period < 4 * np.median(np.diff(times)):
        notes.append("There are under four records a period, so the frequency may be an alias.")
    if unexplained > 0.2:
        notes.append(
            f"The fit misses {unexplained:.0%} of the signal. If the gas is still being driven "
            "at first, set time_min."
        )
    return notes


def _panels(
    series: _Series, mean: NDArray, curve: tuple[NDArray, NDArray], rest: NDArray
) -> list[Panel]:
    x_label, y_label = (
        with_unit(axis_label(name), unit)
        for name, unit in (("time", series.time_unit), (series.name, series.unit))
    )
    shown = slice(None, None, 1 + len(mean) // 1000)
    layers = [Layer("points", series.times[shown], mean[shown]), Layer("thin", *curve, colour=1)]
    return [
        Panel(x_label, y_label, layers, key="curve"),
        Panel(x_label, "residual", [Layer("thin", series.times, rest)]),
    ]
