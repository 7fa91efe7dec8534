"""Predictions to set beside the measurements."""

from tgpe.solver.theory.exchange import exchange_energy, exchange_slowdown
from tgpe.solver.theory.gases import BoseGas
from tgpe.solver.theory.phonons import LowTemperatureState, low_temperature

__all__ = [
    "BoseGas",
    "LowTemperatureState",
    "exchange_energy",
    "exchange_slowdown",
    "low_temperature",
]
