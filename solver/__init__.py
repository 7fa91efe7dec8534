"""One field: its model, states, steppers, samplers and measurements. Usable alone."""

from tgpe.solver.errors import DivergenceError, ParameterError
from tgpe.solver.hydrodynamics import EnergySpectra, energy_spectra
from tgpe.solver.measurements import Totals, measure
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.steppers.sgle import SGLE
from tgpe.solver.steppers.tgpe import TGPE

__all__ = [
    "HMC",
    "SGLE",
    "TGPE",
    "DivergenceError",
    "EnergySpectra",
    "Model",
    "ParameterError",
    "State",
    "Totals",
    "energy_spectra",
    "measure",
]
