"""The solver's named errors, and the checks of an argument that raise them."""

import math
from typing import Any


class ParameterError(ValueError):
    """A value that the equations or the grid cannot take."""


class DivergenceError(ArithmeticError):
    """The field grew without bound. The message gives the likely cause."""


class ConvergenceError(ArithmeticError):
    """No steady state was found. The message gives the likely cause."""


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ParameterError(f"{name} = {value!r} is not one of: {', '.join(choices)}.")


def require_positive(name: str, value: float, *, or_zero: bool = False) -> float:
    if not (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise ParameterError(f"{name} = {value} must be {'0 or more' if or_zero else 'above 0'}.")
    return float(value)
