"""What a formula means, against Python's own arithmetic."""

import math

import numpy as np
import pytest

from tgpe.common import quantities as q
from tgpe.common.formulas import Formula, substituted

X = [-2.0, -1.0, -0.3, 0.0, 0.5, 1.0, 3.0]


def formula(text):
    return Formula(text, ValueError)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        (
            "(x < 1) + 2*(x <= 1) - 4*(x > 0) + 8*(x ≥ 0)",
            lambda x: (x < 1) + 2 * (x <= 1) - 4 * (x > 0) + 8 * (x >= 0),
        ),
        ("-(x > 0) + (x > 0)/2 + exp(x > 0)", lambda x: math.e - 0.5 if x > 0 else 1),
        ("-1 < x <= 1", lambda x: -1 < x <= 1),
        ("x < -1 or x > 0 and not x >= 1", lambda x: x < -1 or 0 < x < 1),
        ("(x < -1) | (x > 0) & ~(x >= 1)", lambda x: x < -1 or 0 < x < 1),
        ("x < 1 || x > 0 && x < 2", lambda x: x < 2),
        ("where(x > 0, log(x), 7)", lambda x: math.log(x) if x > 0 else 7),
        ("where((x < 1)*(sqrt(x) > 0), 1/x, 7)", lambda x: 1 / x if 0 < x < 1 else 7),
        (
            "heaviside(x) + 2*heaviside(x - 1, 0.25)",
            lambda x: np.heaviside(x, 0.5) + 2 * np.heaviside(x - 1, 0.25),
        ),
        (
            "erf(x) + 3*erfc(x) + sech(x)",
            lambda x: math.erf(x) + 3 * math.erfc(x) + 1 / math.cosh(x),
        ),
        (
            "atan(x) + atan2(x, -1) + asin(x/3) - acos(x/3)",
            lambda x: math.atan(x) + math.atan2(x, -1) + math.asin(x / 3) - math.acos(x / 3),
        ),
        (
            "asinh(x) + acosh(x + 3) + atanh(x/4)",
            lambda x: math.asinh(x) + math.acosh(x + 3) + math.atanh(x / 4),
        ),
        (
            "sec(x) + csc(x + 5)*cot(x + 4)",
            lambda x: 1 / math.cos(x) + 1 / math.sin(x + 5) / math.tan(x + 4),
        ),
        ("csch(x + 3) - coth(x + 4)", lambda x: 1 / math.sinh(x + 3) - 1 / math.tanh(x + 4)),
        (
            "min(x, 0.5, -x) + 2*max(x, 0) + clip(x, -1, 0.7)",
            lambda x: min(x, -x) + 2 * max(x, 0) + sorted([x, -1, 0.7])[1],
        ),
        (
            "hypot(x, 2, 3) + log2(x + 3) + pow(2, x)",
            lambda x: math.hypot(x, 2, 3) + math.log2(x + 3) + 2**x,
        ),
        ("10⁴*x¹² + 2⁻¹", lambda x: 1e4 * x**12 + 0.5),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_a_formula_means_what_it_says(text, wanted):
    with np.errstate(invalid="ignore"):
        found = formula(text)({"x": np.array(X)})
    assert found.dtype == float
    assert list(found) == pytest.approx([float(wanted(x)) for x in X], rel=1e-14)


def test_a_functions_name_may_be_a_constant():
    own = formula("min + max(max, x)*erf/sech")
    assert own.names == ["min", "max", "x", "erf", "sech"]
    assert own({"min": 1, "max": 5, "x": 2, "erf": 3, "sech": 2}) == 8.5


def test_a_constant_condition_leaves_only_its_branch():
    assert substituted(formula("where(moving > 0, x - t, x)").tree, {"moving": 0.0}) == "x"


def test_spacing_counts_only_between_words():
    assert formula("0.5 * x² + sin( t )").spelling == "0.5*x**2+sin(t)"
    assert formula("x < a or b < x").spelling != formula("x < aorb < x").spelling


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("x" + "+x-1" * 499, 1.5 + 499 * 0.5),
        ("x" + "/2*3/x" * 333, 1.5),
        ("x<x" + "+x" * 998, 1),
        ("x" + "<=x" * 666, 1),
        ("min(x" + ",2" * 990 + ")", 1.5),
        ("(" * 45 + "x" + "+1+1+1+1+1+1+1+1-1-1-1-1-1-1-1-1)*1" * 45, 1.5),
    ],
    ids=lambda x: str(x)[:12],
)
def test_a_long_formula_is_not_a_deep_one(text, wanted):
    assert formula(text)({"x": 1.5}) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x > 0 & x < 1", "'0' where a comparison must stand"),
        ("5*(x > 0) & (x < 1)", "Put each in brackets"),
        ("1 - (x > 0) & (x < 1)", "Put each in brackets"),
        ("x > 0 and 5", "where a comparison must stand"),
        ("where(x, 1, 2)", "where a comparison must stand"),
        ("x == 0", "abs"),
        ("1 if x > 0 else 2", "write where"),
        ("exp*(x)", "no brackets after it"),
        ("min(x)", "takes 2 or more"),
        ("heaviside(x, 1, 2)", "takes 1 or 2"),
        ("x%(x" + "+x" * 990 + ")", "Use numbers"),
        ("sin(" * 101 + "x" + ")" * 101, "nested over 100"),
        ("0<(" * 30 + "x" + ")<1" * 30, "too many comparisons"),
    ],
    ids=lambda x: x[:20],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        formula(text)


def dimension(text):
    known = {"x": q.LENGTH, "w": q.LENGTH, "t": q.TIME, "V": q.ENERGY}
    return q.dimension_of(
        formula(text).tree, {k: q.Quantity(math.nan, d) for k, d in known.items()}
    )


def test_units_pass_through_conditions():
    for text in ("V*(0 < x < w)", "where(t > 0, V, 0)", "V*heaviside(x)*erf(hypot(x, w)/w)"):
        assert dimension(text) == q.ENERGY
    for text, message in {
        "V*(x < 1)": "compares",
        "where(x < t, V, 0)": "compares",
        "where(x < w, V, 1)": "chooses between",
        "heaviside(x, V)": "value of heaviside",
        "erf(x)": "argument of erf",
    }.items():
        with pytest.raises(q.UnitError, match=message):
            dimension(text)
