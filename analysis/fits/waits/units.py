"""The units of what a fit of waits reports."""

from typing import NamedTuple

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Parameter, finding, is_determined, readable
from tgpe.analysis.fits.waits.sources import is_gas
from tgpe.analysis.plotting.labels import with_unit
from tgpe.analysis.plotting.prefixes import quantity_text

_TEMPERATURES = (
    *("temperature", "colder", "warmer"),
    *("slope", "cold_slope", "saddle_slope", "saddle_cold_slope"),
)
_TIMES = (
    *("mean_wait", "mean_wait_low", "mean_wait_high", "low", "high"),
    *("prefactor", "lag", "lag_spread", "langer_wait"),
)
_RATES = ("rate", "langer_prefactor")


class Units(NamedTuple):
    """They are empty for plain numbers."""

    temperature: str
    time: str
    is_gas: bool

    @classmethod
    def of(cls, data: Data) -> "Units":
        temperature, time = (data.units_of_results.get(x, "") for x in ("temperature", "time"))
        return cls(temperature, time, is_gas(data.rows))

    def by_name(self, data: Data) -> dict[str, str]:
        """For `Fit.units`."""
        found = dict.fromkeys(_TEMPERATURES, self.temperature) | dict.fromkeys(_TIMES, self.time)
        found |= dict.fromkeys(_RATES, self.time and f"1/{self.time}")
        if data.runs is not None:
            for name in data.conditions:
                if len(units := data.runs.selection.parameter_units(name)) == 1:
                    found.setdefault(name, units.pop())
        return {name: unit for name, unit in found.items() if unit}

    def coldness_axis(self) -> tuple[str, float]:
        """The label of 1/T and its factor. All gases share them, as one figure may join fits."""
        if self.is_gas and self.temperature:
            return "1 / T (1/nK)", 1e-9
        return with_unit("1 / T", self.temperature and f"1/{self.temperature}"), 1.0

    def kelvin(self, value: float, digits: int = 4) -> str:
        return quantity_text(float(value), self.temperature, digits)

    def seconds(self, value: float, digits: int = 3) -> str:
        return quantity_text(float(value), self.time, digits)


def stated(name: str, parameter: Parameter, unit: str) -> str:
    """A `finding`, with the prefix that suits it."""
    if is_determined(parameter):
        return f"{name} is {readable(parameter, unit)}"
    if unit and parameter.error is not None and abs(parameter.value) < 2 * parameter.error:
        error = quantity_text(parameter.error, unit, 2)
        return f"{name} cannot be told from zero, with an error of {error}"
    return finding(name, parameter)
