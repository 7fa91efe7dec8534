"""The tree of an lmfit model, found by calling its function with names in place of numbers."""

import operator
from typing import Any

import lmfit
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tgpe.analysis.fits.own.structure import UNKNOWN
from tgpe.common.formulas import Tree, names_in, value_of

_OPERATORS = {operator.add: "add", operator.sub: "subtract"}
_OPERATORS |= {operator.mul: "multiply", operator.truediv: "divide"}


class _Traced(NDArrayOperatorsMixin):
    """Arithmetic and NumPy's functions build its tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **more: Any) -> Any:
        if method != "__call__" or more or not hasattr(np, function.__name__):
            return NotImplemented
        items = (np.asarray(one).item() for one in inputs)  # np.asarray(x) has wrapped a name
        parts = (one.tree if isinstance(one, _Traced) else float(one) for one in items)
        return _Traced((function.__name__, *parts))

    def __bool__(self) -> bool:
        """For guards such as max(tiny, sigma), which a value of 1 passes."""
        return bool(value_of(self.tree, dict.fromkeys(names_in(self.tree), 1.0)))


def tree_of(model: lmfit.Model) -> Tree:
    """It only guides the search: the model itself gives the values."""
    if isinstance(model, lmfit.CompositeModel):
        return _OPERATORS.get(model.op, UNKNOWN), tree_of(model.left), tree_of(model.right)
    own = {name.removeprefix(model.prefix): name for name in model.param_names}
    variable = model.independent_vars[0]
    try:
        taken = model.make_funcargs(model.make_params(), {variable: np.ones(1)})
        traced = {key: _Traced(name) for key, name in own.items() if key in taken}
        return model.func(**taken | traced | {variable: _Traced("x")}).tree
    except Exception:  # the user's own code, which may do anything
        return UNKNOWN, "x", *own.values()
