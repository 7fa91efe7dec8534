"""The results of one run, each with its axes and its unit."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.quantities import NUMBER, Dimension
from tgpe.solver.statistics.estimates import Estimate

if TYPE_CHECKING:
    import xarray as xr

_MICRON = 1e-6


class Scales(NamedTuple):
    """A gas's units inside the solver, in SI. In plain numbers they are all 1."""

    mass: float = 1.0
    length: float = 1.0
    time: float = 1.0
    temperature: float = 1.0

    @classmethod
    def for_mass(cls, mass: float) -> "Scales":
        time = mass * _MICRON**2 / q.HBAR
        return cls(mass, _MICRON, time, q.HBAR / (time * q.BOLTZMANN))

    @property
    def is_si(self) -> bool:
        return self != Scales()

    def of(self, dimension: Dimension) -> float:
        return math.prod(unit**power for unit, power in zip(self, dimension, strict=True))

    def unit(self, dimension: Dimension) -> str:
        return str(dimension) if self.is_si else "1"

    def shown(self, value: float, dimension: Dimension, digits: int = 2) -> str:
        """A value in the solver's units, as a study would give it."""
        number = f"{value * self.of(dimension):.{digits}g}"
        return f'"{number} {dimension}"' if self.is_si else number


class Results:
    """Collects the `variables` of a dataset from values in the solver's units.

    Box units have no `scales`, and their results carry no unit. `slowest` is the run's longest
    correlation time, in samples, which the errors allow for.
    """

    def __init__(self, scales: Scales | None = None, slowest: float = 0.0) -> None:
        self.scales, self.slowest = scales, slowest
        self.variables: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        """The values, as they will be stored."""
        return self.variables[name][1]

    def add(self, name: str, values: Any, unit: Dimension = NUMBER, *axes: str) -> None:
        """A number, or an array over the `axes`."""
        if self.scales and unit != NUMBER:
            values = np.asarray(values) * self.scales.of(unit)
        self.variables[name] = axes, values, self.attributes(unit)

    def add_axis(self, name: str, values: Any, unit: Dimension = NUMBER) -> None:
        self.add(name, values, unit, name)

    def add_times(self, name: str, times: Any, axis: str) -> None:
        """Rounded, so that a user can select by the time that they typed."""
        scaled = np.asarray(times) * (self.scales.time if self.scales else 1.0)
        rounded = np.array([float(f"{time:.10g}") for time in scaled])
        self.variables[name] = (axis,), rounded, self.attributes(q.TIME)

    def add_mean(self, name: str, mean: Estimate, unit: Dimension = NUMBER) -> None:
        """With `NAME_error`, which is NaN if the run is too short to tell."""
        self.add(name, mean.value, unit)
        self.add(f"{name}_error", self._error(mean), unit)

    def add_curve(
        self, name: str, means: Sequence[Estimate], axis: str, unit: Dimension = NUMBER
    ) -> None:
        """A mean for each point of the axis, with their errors."""
        self.add(name, np.array([mean.value for mean in means]), unit, axis)
        self.add(f"{name}_error", np.array([self._error(mean) for mean in means]), unit, axis)

    def dataset(self) -> "xr.Dataset":
        import xarray as xr  # slow to import, and planning has no need of it

        return xr.Dataset(self.variables)

    def drop_errors(self) -> None:
        """Make all the errors so far NaN."""
        for name, (axes, values, attributes) in self.variables.items():
            if name.endswith("_error"):
                self.variables[name] = axes, np.nan * values, attributes

    def _error(self, mean: Estimate) -> float:
        error = mean.error(self.slowest)
        return math.nan if error is None else error

    def attributes(self, unit: Dimension) -> dict[str, str]:
        return {"units": self.scales.unit(unit)} if self.scales else {}
