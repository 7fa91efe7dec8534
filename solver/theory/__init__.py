"""Closed forms to set beside the measurements."""

from tgpe.solver.theory.gases import BoseGas
from tgpe.solver.theory.phonons import LowTemperatureState, low_temperature

__all__ = ["BoseGas", "LowTemperatureState", "low_temperature"]
