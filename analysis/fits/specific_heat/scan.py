"""What a temperature scan has measured: a response, and the quantity whose slope that is."""

from typing import NamedTuple

import numpy as np

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error, points
from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.specific_heat import lambda_peak
from tgpe.analysis.fits.specific_heat.rg_form import Measured

NOTHING = Measured(*np.empty((3, 0)))


class Scan(NamedTuple):
    """`integral` is the energy, or minus the density. A scan of the density has no `heat`."""

    heat: Measured
    integral: Measured
    paper_temperature: Parameter | None

    @property
    def temperatures(self) -> np.ndarray:
        return (self.heat if self.heat.values.size else self.integral).temperatures


def scan_of(data: Data, quantity: str) -> Scan:
    def measured(column: str) -> Measured:
        return Measured(*points(data, ["temperature"], column).to_numpy().T)

    def optional(column: str) -> Measured:
        return measured(column) if data.has(column) else NOTHING

    column = "density" if quantity == "density" else "specific_heat"
    if column == "density" and data.conditions.get("hold") in ("density", "pressure"):
        raise FitError(
            f'quantity = "density" needs a scan at fixed μ, and this one holds the '
            f'{data.conditions["hold"]}. Run it with hold = "chemical_potential".'
        )
    count_runs(data, column)
    drop_without_error(data, column)
    data.numbers("temperature", above=0)
    main, energy = measured(column), optional("energy")
    paper = lambda_peak.paper_critical_temperature(energy, optional("condensate_fraction"))
    if column == "density":
        return Scan(NOTHING, main._replace(values=-main.values), paper)
    return Scan(main, energy, paper)


def convert_units(data: Data) -> None:
    """Temperatures go to kelvin, and energies to the unit of the specific heat times kelvin."""
    temperature, heat = data.unit("temperature"), data.unit("specific_heat")
    is_rescaled = bool(temperature) and abs(data.in_kelvin(1.0) - data.in_kelvin(0.0) - 1) > 1e-9
    data.use_kelvin()
    if data.has("energy"):
        if heat and temperature and data.unit("energy"):
            data.convert("energy", f"({heat})*K")
        elif is_rescaled or heat or data.unit("energy"):
            data.rows = data.rows.drop(columns="energy")
            data.notes.append(
                "energy is not used, as its unit may not be that of specific_heat times "
                "temperature. Give all three a unit, or none."
            )
    for column in ("specific_heat", "density"):
        if unit := data.unit(column):
            data.convert(column, unit)
            data.units_of_results[column] = unit
