"""Compiled formulas against NumPy."""

import numpy as np
import pytest

from tgpe.common.formulas import FUNCTIONS, Formula, value_of
from tgpe.solver.formulas.program import Program


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}({', '.join(['x*t/40', '0.3 - y'][:count])})"
            for name, (_, count) in FUNCTIONS.items()
            if count < 3
        ),
        *(f"{name}(17*x*t + y)" for name in ("sin", "cos", "exp", "tanh", "cosh")),
        "3*exp(-((x - t)**2 + y**2)/7) + exp(-(x - t)**2 + y**2)",
        "(x*t)**-3 + (y + t)**7 + (x + t)**0.5 + (x + t)**1.7 + 2**(t*y) + (+t)**0",
        "sqrt(maximum(x*t + y, 0)*1e-60)*1e30 + tanh(1e4*x*t + y)",
        "y/(x + t) - t/cos(t) + sign(t - 1.3)",
    ],
)
def test_a_compiled_formula_is_numpys(text):
    places = {
        "x": np.linspace(-30, 30, 40).reshape(1, 1, -1, 1),
        "y": np.linspace(-2, 2, 24).reshape(3, 1, 1, 8),
    }
    tree, out = Formula(text, ValueError).tree, np.zeros((3, 1, 40, 8))
    Program([(tree, out)], places)(1.3)
    with np.errstate(all="ignore"):
        wanted = np.broadcast_to(value_of(tree, places | {"t": 1.3}), out.shape)
    np.testing.assert_allclose(out, wanted, rtol=1e-12, atol=1e-13)
