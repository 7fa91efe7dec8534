"""The base of the fits `arrhenius` and `lifetime`: their options, their rows and their units."""

from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import Field

from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.tables.reading import column_name
from tgpe.analysis.fits.waits import own_times, sources
from tgpe.analysis.fits.wanted import Wanted
from tgpe.catalog.run_store.ancestry import PARENT, own_name

_COUNTS = ("step", "sweep", "cycle", "iteration", "frame")  # units of time that convert to no other


class WaitModel(FitModel):
    takes = (sources.ESCAPES, sources.RATES, sources.OWN_TIMES)
    columns = (
        *("temperature", "escape_time", "escaped", "max_time"),
        *("escape_time_error", "rate", "rate_error"),
    )
    needs_cube = False
    takes_families = True  # `agree` refuses those that are correlated

    lag: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        "auto", description='The time that an escape takes beyond its wait: "auto", or a value.'
    )
    time: str | None = Field(
        None, description="The column of your own times, if it is not `escape_time`."
    )
    escaped: str | None = Field(
        None, description="The column that is true for an escape, if it is not `escaped`."
    )

    @property
    def held_lag(self) -> float | None:
        return None if self.lag == "auto" else self.lag

    def held(self) -> dict[str, float | str]:
        """The options that were given, for the fit's `conditions`."""
        given = self.model_dump(exclude_defaults=True)
        return {name if name == "lag" else f"{name}_column": x for name, x in given.items()}

    def wanted_runs(self) -> tuple[Wanted, ...]:
        if not self.time:
            return self.takes
        return tuple(
            Wanted(column=name) for name in dict.fromkeys([self.time, column_name(self.time)])
        )

    def wanted_columns(self) -> tuple[str, ...]:
        return *self.columns, *(column_name(name) for name in (self.time, self.escaped) if name)

    def with_units_of(self, data: Data) -> Self:
        """Temperatures go to kelvin, and all times to the unit of escape_time."""
        own_times.use_columns(data, self.time, self.escaped)
        data.use_kelvin()
        data.convert("arrhenius_slope", data.units_of_results.get("temperature", ""))
        unit = data.unit("escape_time") or data.unit("max_time")
        if unit := unit or ("s" if data.unit("rate") else ""):
            if unit.lower().removesuffix("s") not in _COUNTS:
                data.require_kind("escape_time", "s")
            for column in ("escape_time", "max_time"):
                data.convert(column, unit)
            for column in ("rate", "langer_prefactor"):
                data.convert(column, f"1/({unit})")
            data.units_of_results["time"] = unit
        return self

    def choose_rows(self, data: Data) -> None:
        own_times.fill_in_censored(data)
        if sources.is_gas(data.rows) and data.has("units") and data.rows["units"].eq("SI").all():
            data.units_of_results = {"temperature": "K", "time": "s"} | data.units_of_results

    def varying(self, rows: pd.DataFrame) -> list[str]:
        return sources.free_keys(rows)

    def agree(self, data: Data) -> None:
        if sources.has_own_times(data.rows):  # nothing says that another's times mean the same
            data.shared("experiment")
        data.require_agreement(self.varying(data.rows))
        if not _have_cold_parents(data.rows):
            data.require_no_siblings(self.name)
        data.count_streams_once("max_time")
        direct = data.rows[~sources.are_rates(data)]
        for key in sources.OF_THE_START:
            if key in direct and direct[key].nunique() > 1:
                data.notes.append(f"Runs of different {key} are pooled, and given one lag.")
        if schedules := [x for x in map(str, data.rows) if x.endswith("_schedule") and data.has(x)]:
            data.notes.append(
                f"These runs have a {schedules[0]}, while the fit takes their rate to be steady."
            )


def _have_cold_parents(rows: pd.DataFrame) -> bool:
    """A gas without noise is a start like any other, so its children are independent."""
    if not sources.is_gas(rows) or f"{PARENT}temperature" not in rows:
        return False
    quiet = {"temperature": 0, "start": "ground", "holds_vacuum": False, "temperature_schedule": 0}
    inherited = (x for x in map(str, rows) if x != own_name(x) in quiet)
    return all(rows[name].dropna().eq(quiet[own_name(name)]).all() for name in inherited)
