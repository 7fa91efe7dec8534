"""The solver's named errors."""


class ParameterError(ValueError):
    """A value that the equations or the grid cannot take."""


class DivergenceError(ArithmeticError):
    """The field grew without bound. The message gives the likely cause."""


class ConvergenceError(ArithmeticError):
    """No steady state was found. The message gives the likely cause."""
