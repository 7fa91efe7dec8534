"""The curves that can be fitted."""

import contextlib
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import lmfit
import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.least_squares import Values
from tgpe.analysis.fits.own.tracing import tree_of
from tgpe.common.formulas import Formula, Tree, substituted
from tgpe.common.user_code.tracebacks import described


class Curve(ABC):
    """`parameters` hold any bounds and constraints, and a value of −∞ where none is known."""

    text: str
    tree: Tree  # in x and the parameters
    parameters: lmfit.Parameters
    effort = 1.0  # the share of a full search's trials that it has time for

    @property
    def free(self) -> list[str]:
        return [name for name, one in self.parameters.items() if one.vary and not one.expr]

    @abstractmethod
    def at(self, x: NDArray, values: Values) -> NDArray: ...

    @abstractmethod
    def at_each(self, x: NDArray, columns: Mapping[str, Any], count: int) -> NDArray:
        """[trial, point], where a parameter has one value or a column of `count`."""

    def guess(self, x: NDArray, y: NDArray) -> Values:
        return {}

    def completed(self, values: Values) -> Values:
        """With the parameters that follow from others."""
        return values

    def constrain(self, name: str, expression: str | None) -> None:
        if expression:
            raise FitError(f"Write {name} = {expression} into the formula itself.")


class FormulaCurve(Curve):
    def __init__(self, text: str, x: str, y: str) -> None:
        self._formula = Formula(re.sub(rf"^\s*(y|{re.escape(y)})\s*=(?!=)", "", text), FitError)
        self.text, self._x_names = self._formula.text, {"x", x}
        names = [name for name in self._formula.names if name not in self._x_names]
        if not names:
            raise FitError(f"The formula {self.text} has no parameter to fit, such as a in a*x.")
        if len(names) > 1 and len(names) == len(self._formula.names):
            raise FitError(f"The formula {self.text} has no x. Write x for {x}.")
        self.tree = substituted(self._formula.tree, {x: "x"})
        self.parameters = lmfit.Parameters()
        for name in names:  # lmfit's own `add` takes only names that are not its interpreter's
            dict.__setitem__(self.parameters, name, lmfit.Parameter(name))

    def at(self, x: NDArray, values: Values) -> NDArray:
        return self._formula(values | dict.fromkeys(self._x_names, x)) + np.zeros_like(x)

    def at_each(self, x: NDArray, columns: Mapping[str, Any], count: int) -> NDArray:
        return np.broadcast_to(self.at(x, dict(columns)), (count, len(x)))


class PowerCurve(FormulaCurve):
    def __init__(self) -> None:
        super().__init__("amplitude * x**exponent", "x", "y")

    def guess(self, x: NDArray, y: NDArray) -> Values:
        sign = np.sign(np.median(y)) or 1.0
        if len(set(x[usable := sign * y > 0])) < 2:
            return {}
        exponent, logarithm = np.polyfit(np.log(x[usable]), np.log(sign * y[usable]), 1)
        return {"amplitude": sign * np.exp(logarithm), "exponent": exponent}


class LmfitCurve(Curve):
    effort = 0.15  # it takes one trial at a time

    def __init__(self, model: lmfit.Model) -> None:
        self._model, self.text = model, str(getattr(model, "expr", None) or model.name)
        defaults = getattr(model, "independent_vars_defvals", {})
        own = [x for x in model.independent_vars[1:] if x not in defaults and x not in model.opts]
        if own or not model.independent_vars:
            raise FitError(
                f"The lmfit model {self.text} has the independent variables "
                f"{model.independent_vars}, and a fit takes just one."
            )
        self.parameters, self.tree = model.make_params(), tree_of(model)

    def constrain(self, name: str, expression: str | None) -> None:
        if expression != self.parameters[name].expr:
            self.parameters[name].expr = expression

    def completed(self, values: Values) -> Values:
        if not any(one.expr for one in self.parameters.values()):
            return values
        for name, one in self.parameters.items():
            if not one.expr:
                one.value = values[name]
        self.parameters.update_constraints()
        return values | {name: one.value for name, one in self.parameters.items() if one.expr}

    def at(self, x: NDArray, values: Values) -> NDArray:
        try:
            given = self.completed(values) | {self._model.independent_vars[0]: x}
            found = self._model.eval(self.parameters, **given)
        except ArithmeticError:
            return np.full(x.shape, np.nan)
        except Exception as error:  # the user's own code
            raise FitError(f"The lmfit model raised {described(error)[0]}.") from None
        if np.iscomplexobj(found):
            raise FitError(f"The lmfit model {self.text} is complex. Fit its real part.")
        return found + np.zeros_like(x)

    def at_each(self, x: NDArray, columns: Mapping[str, Any], count: int) -> NDArray:
        rows = np.hstack([np.broadcast_to(one, (count, 1)) for one in columns.values()]).tolist()
        found = [self.at(x, dict(zip(columns, row, strict=True))) for row in rows]
        return np.reshape(found, (count, len(x)))

    def guess(self, x: NDArray, y: NDArray) -> Values:
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            return dict(self._model.guess(y, x=x).valuesdict())
        return {}
