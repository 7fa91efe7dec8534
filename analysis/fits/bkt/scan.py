"""The runs of a plane at several sizes, in the variables that all sizes share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.bkt.flow import Points
from tgpe.analysis.fits.bkt.planes import Plane, planes_of
from tgpe.analysis.fits.data import Data, rounded
from tgpe.analysis.fits.equilibria import points
from tgpe.analysis.fits.least_squares import solve_linear
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.uniform_gases import are_gases, is_si, name_as_in_box_units
from tgpe.solver.bath import default_hold_at

_LARGER_GAS = "Give box_length and resolution, and raise both"


@dataclass(frozen=True)
class Scan:
    """`table` has a row for each size and each value of `control`, with the means of its runs.

    The count of modes per area differs a little between sizes, and so does k_B·T. Their common
    `distance` is therefore that of μ, or of a held density, from its weak-coupling critical value.
    """

    control: str
    hold: str
    table: pd.DataFrame
    largest: Plane
    units: dict[str, str]  # of a gas in SI, by quantity

    def unit(self, name: str) -> str:
        return self.units.get(name.removeprefix("critical_").removeprefix("total_"), "")

    @property
    def points(self) -> Points:
        table = self.table
        columns = (
            table["distance"],
            np.log(table["size"] / table["size"].min()),
            table["value"],
            table["value_error"],
        )
        return Points(*(column.to_numpy() for column in columns))

    def curve(self, column: str, size: float | None = None) -> Callable[[float], Parameter]:
        """A column against the distance, on one size: by default the largest."""
        own = self.table[self.table["size"] == (size or self.table["size"].max())].dropna(
            subset=column
        )
        errors = own.get(f"{column}_error", pd.Series(np.nan, own.index)).to_numpy()
        degree = min(2, len(own) - 1)

        def at(distance: float) -> Parameter:
            offsets = own["distance"].to_numpy() - distance
            if not np.all(errors > 0):  # a setting
                return Parameter(float(np.polyfit(offsets, own[column], degree)[-1]), None)
            powers = {f"power{n}": offsets**n for n in range(degree + 1)}
            return solve_linear(powers, own[column].to_numpy(), errors).parameter("power0")

        return at


def scan_of(data: Data) -> Scan:
    hold = data.conditions.get("hold", "density")
    if are_gases(data).any():
        hold = name_as_in_box_units(data)
        data.units_of_results |= {"size": "m"} if is_si(data) else {}
    elif hold not in ("density", "pressure", "chemical_potential"):
        raise FitError(f"hold is {hold!r}, not density, pressure or chemical_potential.")
    swept = [
        c
        for c in ("temperature", "hold_at")
        if data.has(c) and data.rows[c].map(rounded).nunique() > 1
    ]
    if len(swept) != 1:
        held = hold.replace("_", " ") if are_gases(data).any() else "hold_at"
        raise FitError(
            f"These runs differ in {'both' if swept else 'neither'} temperature "
            f"{'and' if swept else 'nor'} {held}. Sweep one of them across the transition."
        )
    data.numbers("temperature", above=0)
    planes = planes_of(data)
    cure = _LARGER_GAS if planes[0].is_gas else "Raise both aspects"
    _require_one_fluid(planes, cure)
    sizes = np.array([plane.size for plane in planes])
    if len(set(sizes)) < 2:
        raise FitError(f"The fit bkt needs two sizes or more; four are better. {cure}.")
    tables = []
    for size in np.unique(sizes):
        plane = planes[int(np.flatnonzero(sizes == size)[0])]
        tables.append(_table(data.where(sizes == size), swept[0], hold, plane).assign(size=size))
    return Scan(swept[0], hold, pd.concat(tables, ignore_index=True), plane, data.units_of_results)


def _require_one_fluid(planes: list[Plane], cure: str) -> None:
    alike = {
        "kmax" if planes[0].is_gas else "ξ·kmax": [plane.cutoff for plane in planes],
        "the box's shape": [max(plane.model.shape) / min(plane.model.shape) for plane in planes],
    }
    for name, values in alike.items():
        if np.ptp(values) > 1e-3 * min(values):
            raise FitError(
                f"These runs differ in {name}, from {min(values):.4g} to {max(values):.4g}, so "
                f"they are not one fluid at several sizes. {cure} alike."
            )


def _table(data: Data, control: str, hold: str, plane: Plane) -> pd.DataFrame:
    table = points(data, [control], "superfluid_density").set_index(control)
    measured = ("density", "total_density", "chemical_potential", "condensate_fraction")
    for name in (name for name in measured if data.has(name) and name != hold):
        means = points(data, [control], name).set_index(control)
        table[name], table[f"{name}_error"] = means["value"], means["error"]
    table = table.reset_index()
    if control != "temperature":
        table["temperature"] = data.numbers("temperature")[0]
    held = (
        data.numbers("hold_at")[0]
        if data.has("hold_at")
        else default_hold_at(hold, plane.model.sound_speed)
    )
    table[hold] = table.get("hold_at", held)
    if hold == "pressure" and "chemical_potential" not in table:
        raise FitError("With the pressure held, the fit bkt needs the column chemical_potential.")
    heats = table["temperature"]
    unit = heats.map(plane.thermal_density)
    if hold == "density":
        excess = table[hold] - heats.map(plane.critical_density)
    elif hold == "total_density":
        excess = table[hold] - heats.map(plane.critical_total_density)
    else:
        critical = heats.map(plane.critical_chemical_potential)
        excess = (table["chemical_potential"] - critical) / plane.interaction
    return table.assign(
        thermal_density=unit,
        distance=excess / unit,
        value=table["value"] / unit,
        value_error=table.pop("error") / unit,
    )
