"""`oscillation`"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import stats

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.frequencies import require_close_records, too_far_apart
from tgpe.analysis.fits.least_squares import Values
from tgpe.analysis.fits.oscillation.modes import ModeFinder, Modes
from tgpe.analysis.fits.oscillation.waves import amplitude, curve, refitted
from tgpe.analysis.fits.pooling import ONE_FAMILY, families_note
from tgpe.analysis.fits.result import Fit, Parameter, rough_finding, sentence
from tgpe.analysis.fits.tables.reading import column_name
from tgpe.analysis.fits.wanted import EVOLVED_GASES
from tgpe.analysis.plotting.labels import axis_label, unit_of, with_unit
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion

_FEWEST_POINTS, _FEWEST_FOR_SCATTER, _MOST_GROUPS = 12, 4, 20
_FEWEST_RECORDS_A_PERIOD = 4
_MOST_UNEXPLAINED = 1 / 3  # of the series' spread
_LONGEST_DRIVING = 0.75  # of the series, beyond which the driven motion is what is fitted


class _Series(NamedTuple):
    """`values[run, time]`, and each run's family. Units are empty for plain numbers."""

    name: str
    times: NDArray
    values: NDArray
    families: NDArray
    unit: str = ""
    time_unit: str = ""


class Oscillation(FitModel):
    """y = offset + amplitude·exp(−damping_rate·t)·cos(frequency·t + phase), for a time series.

    The frequency is angular, and t counts from `time_min`. Realizations are averaged first. The
    errors come from their scatter, or for a single run from the residuals. Weaker modes are
    fitted alongside, and listed. A table needs the columns `time` and `y`.
    """

    name = "oscillation"
    takes = (EVOLVED_GASES,)
    varies = ()
    columns = ("time",)
    needs_cube = False
    takes_families = True

    y: str | None = Field(
        None, description="A series. Default: the centre or width that oscillates most."
    )
    time_min: float | None = Field(
        None, description="Leave out the times before this. Default: where a run's driving ends."
    )
    time_max: float | None = Field(None, description="Leave out the times after this.")
    modes: int = Field(4, ge=1, le=12, description="The most oscillations to fit at once.")

    def wanted_columns(self) -> tuple[str, ...]:
        return ("time", column_name(self.y or "y"))

    def with_units_of(self, data: Data) -> Self:
        if data.runs is not None:
            return self
        y = data.column_for(self.y or "y")
        for column in ("time", y):
            data.keep_unit(column)
        return self.changed(y=y)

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
        if data.has(f"{name}_error"):
            data.notes.append(f"All times weigh alike. The fit formula would use {name}_error.")
        times, places = np.unique(data.numbers("time"), return_inverse=True)
        values, kept = data.numbers(name), self._window(times)
        units = (data.units_of_results.get(column, "") for column in (name, "time"))
        curves = data.families(("realization", "run_id", "stream_id"))
        cells = curves * len(times) + places
        if len(set(cells)) == len(cells) == (curves.max() + 1) * len(times):  # whole realizations
            whole = values[np.argsort(cells)].reshape(-1, len(times))
            families = data.families()[np.unique(curves, return_index=True)[1]]
            return _Series(name, times[kept], whole[:, kept], families, *units)
        means = np.bincount(places, values) / np.bincount(places)
        return _Series(name, times[kept], means[None, kept], np.zeros(1, int), *units)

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
            raise FitError(
                f"There is no series {shortened(self.y)} over the dimension time. "
                f"{suggestion(self.y, names)}"
            )
        require_close_records(data, times[1] - times[0])
        units = (unit_of(runs[0][one]) for one in (name, "time"))
        return _Series(name, times[kept], values(name), data.families(), *units)

    def _end_of_driving(self, data: Data) -> float | None:
        """If enough of the series follows it. No damped mode runs through a pulse."""
        if self.time_min is not None or data.runs is None or not data.has("driven_until"):
            return None
        rows = data.rows
        until, end = float(rows["driven_until"].max()), float(rows["duration"].min())
        end = end if self.time_max is None else min(end, self.time_max)
        has_records = end - until > _FEWEST_POINTS * rows["record_interval"].max()
        return until if has_records and until < _LONGEST_DRIVING * end else None

    def fit(self, data: Data) -> Fit:
        if (until := self._end_of_driving(data)) is not None:
            data.notes.append("time_min is where the potential and the schedules come to rest.")
            return self.changed(time_min=until).fit(data)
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
        groups = _groups(series.families, scaled, data.notes)
        is_lone = not groups and data.has_noise()  # so nothing shows the noise's effect
        deviations = None if is_lone else _deviations(scaled, groups)
        found = ModeFinder(times, scaled.mean(axis=0), deviations).modes(self.modes)
        self._require_fit(found, series, is_table=data.runs is None)
        best = found.solution.values
        left = math.sqrt(found.solution.chi_square / len(times))
        measured = _measurer(found, times, scaled, groups, is_lone=is_lone)

        def of_mode(n: int) -> dict[str, Parameter]:
            sign = math.copysign(1, best[f"ω{n}"])
            return {
                "frequency": measured(lambda v: sign * v[f"ω{n}"] / span),
                "damping_rate": measured(lambda v: v[f"Γ{n}"] / span),
                "amplitude": measured(lambda v: spread * amplitude(v, n)),
                "phase": measured(lambda v: _phase(v, best, n, sign)),
            }

        rows = list(map(of_mode, found.order))
        for name, more in zip(("frequency", "damping_rate"), found.spreads, strict=True):
            value, error = rows[0][name].value, rows[0][name].error
            rows[0][name] = Parameter.of(value, error and math.hypot(error, more / span))
        offset = measured(lambda v: mean.mean() + spread * v["offset"])
        per_time = series.time_unit and f"1/{series.time_unit}"
        summary = sentence(
            f"for {series.name}, "
            + rough_finding("the angular frequency", rows[0]["frequency"], per_time),
            rough_finding("the damping rate", rows[0]["damping_rate"], per_time),
        )
        dense = np.linspace(0, 1, 2000)
        line = series.times[0] + span * dense, mean.mean() + spread * curve(dense, best)
        return Fit(
            self.name,
            len(scaled),
            rows[0] | {"offset": offset},
            {"y": series.name}
            | self.model_dump(exclude={"y"}, exclude_none=True)
            | data.conditions
            | data.unit_conditions(),
            {"unexplained_share": left},
            {},
            {"modes": rows},
            [*data.notes, *_notes(found, data, has_scatter=bool(groups), is_lone=is_lone)],
            _panels(series, mean, line, spread * (scaled.mean(axis=0) - curve(times, best))),
            summary,
        )

    def _require_fit(self, found: Modes, series: _Series, *, is_table: bool) -> None:
        periods = abs(found.solution.values[f"ω{found.order[0]}"]) / (2 * math.pi)
        if not is_table and len(series.times) < _FEWEST_RECORDS_A_PERIOD * periods:
            raise too_far_apart((series.times[1] - series.times[0]) / 4)
        if found.unexplained > _MOST_UNEXPLAINED and self.modes > 1:
            raise FitError(
                f"Damped modes miss {found.unexplained:.0%} of {series.name}. If the gas is still "
                "being driven at first, set time_min. If it is warm, add realizations. Else raise "
                "modes, or set modes=1 for the strongest one alone."
            )


def _groups(families: NDArray, runs: NDArray, notes: list[str]) -> list[NDArray[np.bool_]]:
    """The runs of each independent group. There are none if all runs are the same."""
    if not np.ptp(runs, axis=0).max() > 1e-6:
        return []
    numbers = np.unique(families, return_inverse=True)[1]
    if (count := numbers.max() + 1) == 1:
        numbers = np.arange(len(runs))
        notes.append(ONE_FAMILY)
    elif count < len(runs):
        notes.append(families_note(len(runs), count))
    return [numbers % _MOST_GROUPS == group for group in np.unique(numbers % _MOST_GROUPS)]


def _deviations(runs: NDArray, groups: list[NDArray[np.bool_]]) -> NDArray:
    """Of each group from the mean, scaled to be a sample of the mean's own noise."""
    found = [runs[group].mean(axis=0) - runs.mean(axis=0) for group in groups]
    return np.array(found) / math.sqrt(max(1, len(groups) - 1))


def _phase(values: Values, near: Values, n: int, sign: float) -> float:
    """On the branch of the best fit."""
    own, best = (complex(x[f"cosine{n}"], -sign * x[f"sine{n}"]) for x in (values, near))
    return float(np.angle(best) + np.angle(own / best))


def _measurer(
    found: Modes, times: NDArray, runs: NDArray, groups: list[NDArray[np.bool_]], *, is_lone: bool
) -> Callable[[Callable[[Values], Any]], Parameter]:
    """It gives any function of the fitted values its error, by a jackknife if there are groups."""
    solution, count = found.solution, len(groups)
    replicas = [refitted(times, runs[~x].mean(axis=0), solution.values).values for x in groups]

    def measured(function: Callable[[Values], Any]) -> Parameter:
        error = 0.0
        if count < _FEWEST_FOR_SCATTER and not is_lone:
            error = found.inflation * float(solution.errors_of(function))
        if count:
            widening = math.sqrt(count - 1) * stats.t.ppf(stats.norm.cdf(1), count - 1)
            error = max(error, widening * np.std(list(map(function, replicas))))
        return Parameter.of(function(solution.values), error)

    return measured


def _notes(found: Modes, data: Data, *, has_scatter: bool, is_lone: bool) -> list[str]:
    if is_lone:
        notes = ["One run of a gas with noise gives no errors. Run four realizations or more."]
    elif has_scatter:
        notes = ["The damping of an average includes the dephasing between realizations."]
    elif data.runs is None:
        notes = ["The errors come from the residuals."]
    else:
        notes = [
            "The errors come from this one run's residuals. They leave out those of the grid and "
            "the step, and the amplitude's own effect."
        ]
    if any(found.spreads):
        notes.append(
            "The frequency or the damping rate changes along the series, as it would in a beat "
            "that is too slow to resolve. They are means, and their errors cover the change."
        )
    if "drift1" in found.solution.values:
        notes.append("The series also drifts, and offset is its mean level.")
    return notes


def _panels(
    series: _Series, mean: NDArray, line: tuple[NDArray, NDArray], rest: NDArray
) -> list[Panel]:
    x_label, y_label = (
        with_unit(axis_label(name), unit)
        for name, unit in (("time", series.time_unit), (series.name, series.unit))
    )
    shown = slice(None, None, 1 + len(mean) // 1000)
    layers = [Layer("points", series.times[shown], mean[shown]), Layer("thin", *line, colour=1)]
    return [
        Panel(x_label, y_label, layers, key="curve"),
        Panel(x_label, "residual", [Layer("thin", series.times, rest)]),
    ]
