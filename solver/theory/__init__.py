"""Closed forms to set beside the measurements."""

from tgpe.solver.theory.phonons import LowTemperatureState, low_temperature

__all__ = ["LowTemperatureState", "low_temperature"]
