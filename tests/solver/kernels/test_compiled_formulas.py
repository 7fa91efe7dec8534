"""Compiled formulas against NumPy, over the whole range of doubles."""

import numpy as np
import pytest

from tgpe.common.formulas import FUNCTIONS, Formula, substituted, value_of
from tgpe.solver.kernels.program import Program
from tgpe.solver.kernels.simd import functions

TINY = np.finfo(float).smallest_normal
EDGES = [0, 5e-324, 1e-310, TINY, 1e-155, 1e-17, 0.5, 1, 2, 49, 1e7, 1e22, 1e155, 1.7e308, np.inf]
EDGES += [np.nan, np.pi / 2, np.pi, 19.1, 620, 708.5, 709.7, 709.8, 710.4, 710.5, 745.1, 745.2]


def doubles(seed, count):
    """Sorted, so that some vectors are of one kind and others mix two."""
    rng = np.random.default_rng(seed)
    drawn = [10 ** rng.uniform(*span, count) for span in ((-323, 308), (-3, 1.5), (1, 9))]
    sizes = np.concatenate([EDGES, *drawn, rng.uniform(590, 750, count)])
    both = np.sort(np.r_[sizes, -sizes])
    return np.r_[both, rng.permutation(both), both[: -2 * both.size % 8]]


def both_ways(text, x, y, time, lanes=8):
    places = {"x": x.reshape(1, 1, -1, lanes), "y": np.repeat(y, lanes).reshape(1, -1, 1, lanes)}
    tree = substituted(Formula(text, ValueError).tree, {})
    out = np.zeros((1, len(y), x.size // lanes, lanes))
    Program([(tree, out)], places)(time)
    with np.errstate(all="ignore"):
        return out, np.broadcast_to(value_of(tree, places | {"t": np.float64(time)}), out.shape)


def calls():
    """One for each different tree. The factor t = 1 has it compiled."""
    arguments = {1: "x*t", 2: "x*t, y", 3: "x*t, y, -y"}
    texts = [
        f"{name}({arguments[one.fewest]})" for name, one in FUNCTIONS.items() if name != "where"
    ]
    return list({Formula(text, ValueError).tree: text for text in texts}.values())


@pytest.mark.parametrize(
    "text",
    [
        *calls(),
        *(f"(x*t)**{exponent}" for exponent in (0, 1, 2, 3, 20, -1, -2, -7, 0.5, 1.7)),
        *("x*t/y", "y/(x*t)", "x*t/3e-310", "x/(t*y)", "1/sign(x*t)", "heaviside(x*t, 0.3)"),
        "where(x*t <= y, 1/x, log(x*t))",
    ],
)
def test_each_function_is_numpys_for_any_double(text):
    # Under a power, no shortcut is taken.
    x, y = doubles(0, 500), doubles(1, 2)[::2]
    for lanes in (8, 2) if text[:3] in ("exp", "sqr", "tan", "cos", "log", "pow") else (8,):
        found, wanted = both_ways(f"({text})**1", x, y, 1.0, lanes)
        slack = TINY if "erfc" in text else 1e-323  # SciPy's erfc ends before the subnormals
        np.testing.assert_allclose(
            found, wanted, rtol=1e-13 if "erfc" in text else 4e-15, atol=slack
        )


@pytest.mark.parametrize("has_slow_divider", [False, True])
def test_logarithms_and_powers_are_numpys_to_a_rounding_or_two(monkeypatch, has_slow_divider):
    """Every vector is of positive numbers, so none is left to the C library."""
    monkeypatch.setattr(functions, "has_slow_divider", lambda: has_slow_divider)
    rng = np.random.default_rng(0)
    near_one = 1 + 10 ** rng.uniform(-16, -1, 2000) * rng.choice([-1, 1], 2000)
    x = np.r_[10 ** rng.uniform(-307, 308, 2000), rng.uniform(0.3, 3, 4000), near_one]
    y = np.array([-32, -7.3, -1 / 3, 0, 1e-9, 2 / 3, 1.5, 5 / 3, 31.9])
    for text in ("log(x*t)", "log10(x*t)", "(x*t)**y", "sqrt(x*t)", "tanh(x*t)"):
        np.testing.assert_allclose(*both_ways(text, x, y, 1.0), 6e-16, 1e-323, err_msg=text)
    found, _ = both_ways("log10(x*t)", 10.0 ** np.arange(-8, 16), y[:1], 1.0)
    np.testing.assert_array_equal(found.ravel(), np.arange(-8, 16))


@pytest.mark.parametrize(
    "text",
    [
        "-log(exp(-(x - t)**2 - y**2))",
        "exp(-(x - t)**2 - y**2)**0.01",
        "sign(exp(-9*(x - t)**2)) + (exp(-(x - t)**2 - y**2) > 0)",
        "exp(-(x - t)**2 - y**2)*exp(0.9*x**2)",
        "exp(-(x - t)**2 - y**2)/exp(-x**2) + 1e290*exp(-(x - t)**2 - y**2)",
        "3*sin(t)*exp(-((x - t)**2 + y**2)/0.7) + exp(-(x - t)**2 + y**2)",
        "exp(-(x - t)**2 - (y - t)**2 - 2*x**2) + exp(-(x - t)**2 - y**2)",
        "exp(-1e-300*(1e300*((x - t)**2 + y**2)*1e7)/1e7)",
        "minimum(sqrt((1 + t)/abs(x)), 3)",
        "tanh(1e-20*x*t)/1e-20 + sech(25*x*t)**0.01",
        "(x*t/24.5 >= 0.5) + (sqrt((2*t*x)**2 + y**2) < 5)",
        "sqrt(1 - cos(x*t)) + acos(sin(pi*t*x))",
        pytest.param("t" + "+x*t-y" * 100 + "+t" * 699, id="a long sum"),
        pytest.param("t" + "<=x" * 200, id="a long chain"),
        pytest.param("sin(t+" * 49 + "x" + ")" * 49, id="a deep nest"),
    ],
)
def test_tails_and_ties_are_numpys(text):
    x, y = np.arange(-32, 32, 0.5), np.arange(-24.0, 24, 4)
    np.testing.assert_allclose(*both_ways(text, x, y, 0.5), rtol=1e-11, atol=1e-260)


def drawn_formula(rng, depth):
    if not depth:
        return rng.choice(["(x - t)**2", "-(x - t)**2", "-y**2", "t", "x", "1e-200", "1e200", "3"])
    forms = ["exp(A)", "exp(-(x - t)**2 - y**2)*A", "exp(-A*A)", "A*B", "A/B", "sqrt(A)", "-A"]
    forms += ["log(abs(A))", "tanh(A)", "min(A, B)", "A**-2", "abs(A)**0.1", "where(x > t, A, B)"]
    form = rng.choice(forms)
    for name in "AB":
        form = form.replace(name, f"({drawn_formula(rng, rng.integers(depth))})")
    return form


def test_random_formulas_are_numpys():
    """They have no sums, whose cancellations would magnify the last bit."""
    rng, x = np.random.default_rng(0), np.r_[np.arange(-26.4, 26.4, 0.6), -40:40:8j]
    for text in (drawn_formula(rng, 4) for _ in range(60)):
        found, wanted = both_ways(text, x, np.array([0, 1.1, 40]), 0.25)
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-160, err_msg=text)


@pytest.mark.parametrize("height", ["3", "minimum(t/2, 1)*sin(t)**2*(t < 5)"])
@pytest.mark.parametrize("exponent", ["(x - t)**2 + y**2", "(x - t + y)**2*2"])
def test_a_moving_beam_has_no_slow_subnormal_numbers(height, exponent):
    x = np.linspace(-32, 32, 256)
    found, wanted = both_ways(f"{height}*exp(-({exponent}))", x, x, 0.5)
    assert ((wanted > 0) & (wanted < TINY)).any()
    assert found[found > 0].min() > 1e30 * TINY
