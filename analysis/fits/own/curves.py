"""The curves that can be fitted, and where a fit of each starts."""

import contextlib
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import lmfit
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.least_squares import Values
from tgpe.common.formulas import Formula
from tgpe.common.user_code.tracebacks import described

_SCREENED, _POLISHED = 1500, 12


class Curve(ABC):
    """`parameters` hold any bounds and constraints, and a value of −∞ where none is known."""

    text: str
    parameters: lmfit.Parameters

    @abstractmethod
    def at(self, x: NDArray, values: Values) -> NDArray: ...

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
        self.parameters = lmfit.Parameters()
        for name in names:  # lmfit's own `add` takes only names that are not its interpreter's
            dict.__setitem__(self.parameters, name, lmfit.Parameter(name))

    def at(self, x: NDArray, values: Values) -> NDArray:
        return self._formula(values | dict.fromkeys(self._x_names, x)) + np.zeros_like(x)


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
    def __init__(self, model: lmfit.Model) -> None:
        self._model, self.text = model, str(getattr(model, "expr", None) or model.name)
        defaults = getattr(model, "independent_vars_defvals", {})
        own = [x for x in model.independent_vars[1:] if x not in defaults and x not in model.opts]
        if own or not model.independent_vars:
            raise FitError(
                f"The lmfit model {self.text} has the independent variables "
                f"{model.independent_vars}, and a fit takes just one."
            )
        self.parameters = model.make_params()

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

    def guess(self, x: NDArray, y: NDArray) -> Values:
        with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
            return dict(self._model.guess(y, x=x).valuesdict())
        return {}


def best_start(
    curve: Curve, given: Mapping[str, float], x: NDArray, y: NDArray, errors: NDArray
) -> Values:
    """The `given` values hold. The rest are tried at many sizes, and the best are polished."""
    known = {name: one.value for name, one in curve.parameters.items()} | dict(given)
    free = [name for name, one in curve.parameters.items() if one.vary and not one.expr]
    low, high = (
        np.array([getattr(curve.parameters[n], end) for n in free]) for end in ("min", "max")
    )
    if given.keys() >= set(free):
        return known

    def misses(trial: Any) -> NDArray:
        found = (curve.at(x, known | dict(zip(free, trial, strict=True))) - y) / errors
        return np.nan_to_num(found, nan=1e50).clip(-1e50, 1e50)

    def cost(trial: Any) -> float:
        return float(np.square(misses(trial)).sum())

    plain = {name: value if np.isfinite(value) else 1.0 for name, value in known.items()}
    firsts = [[one[name] for name in free] for one in (plain | curve.guess(x, y), plain)]
    trials = np.vstack([firsts, _trials(len(free), x, y)])
    for name in given.keys() & set(free):
        trials[:, free.index(name)] = given[name]
    trials = trials.clip(low, high)
    chosen = [*trials[:2], *sorted(trials[2:], key=cost)[:_POLISHED]]
    options: Any = {"bounds": (low, high), "x_scale": "jac", "max_nfev": 60}
    polished = [least_squares(misses, one, **options).x for one in chosen]
    # Of equally good ones, such as a width and its negative, the plainest.
    least = min(map(cost, polished)) * (1 + 1e-6) + 1e-12
    best = min((one for one in polished if cost(one) <= least), key=lambda one: (one < 0).sum())
    return known | dict(zip(free, map(float, best), strict=True))


def _trials(count: int, x: NDArray, y: NDArray) -> NDArray:
    """A parameter is mostly of order one, or has the size of x, of y, or of a ratio of these."""
    rng, span, height = np.random.default_rng(0), np.ptp(x) or 1.0, abs(y).max() or 1.0
    middle = np.median(abs(x)) or span
    sizes = [1, 1, height, height, span / 3, 3 / span, middle, height / span, height * middle]
    shape = _SCREENED, count
    spread = np.exp(rng.normal(size=shape) * rng.choice([0.3, 1, 2], shape))
    return rng.choice(np.array(sizes), shape) * spread * rng.choice([1, 1, -1], shape)
