"""Quantities such as "30 nK" as numbers in SI, and the dimensions of formulas.

The units and constants are defined here, as CODATA 2018 has them. They reach the ids of runs, so
they never change, as those of pint's own registry would.
"""

import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tgpe.common.formulas import Formula, Tree, in_plain_signs, names_in, substituted, value_of
from tgpe.common.user_text import without_lookalikes
from tgpe.common.wording import shortened

PLANCK, BOLTZMANN, DALTON = 6.62607015e-34, 1.380649e-23, 1.66053906660e-27
HBAR = PLANCK / (2 * math.pi)
_DEFINITIONS = f"""
atto- = 1e-18 = a-
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = μ- = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
meter = [length] = m = metre
gram = [mass] = g
second = [time] = s = sec
kelvin = [temperature] = K
radian = [] = rad
degree = {math.pi / 180} * radian = deg
minute = 60 * second = min
hertz = 1 / second = Hz
newton = kilogram * meter / second ** 2 = N
joule = newton * meter = J
watt = joule / second = W
electron_volt = 1.602176634e-19 * joule = eV
micron = micrometer
angstrom = 1e-10 * meter = Å
bohr = 5.29177210903e-11 * meter = a0 = a_0 = bohr_radius
dalton = {DALTON} * kilogram = Da = u = amu
electron_mass = 9.1093837015e-31 * kilogram = m_e
planck_constant = {PLANCK} * joule * second = h
dirac_constant = {HBAR} * joule * second = hbar = ħ
boltzmann_constant = {BOLTZMANN} * joule / kelvin = kB = k_B
"""
_BASES = {"mass": "kg", "length": "m", "time": "s", "temperature": "K"}
# Operations whose parts must have one dimension, with the verb for a message.
_OF_LIKE_PARTS = {
    **dict.fromkeys(("add", "subtract"), "adds"),
    **dict.fromkeys(("minimum", "maximum", "arctan2", "step"), "compares"),
    "where": "chooses between",
}
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]\w*|\*\*|\S")
_LONGEST = 200
_UNREADABLE = 'cannot be read. Write a number and a unit, as in "1.5 um"'
# What arithmetic would take for something else than its writer means.
_MISLEADING = {
    r"[\d.] ?\( ?[\d.]+ ?\)|\+ ?/? ?-|±": "has an uncertainty. Give the value alone",
    r"(?<!\*\*)(?<![\w.-])[\d.]+-[\d.]": "may be a range. Give one value, or a list",
    r"\d \d+/\d": 'has a mixed fraction. Write a decimal, as in "1.5 ms"',
    r"[\d.] [\d.]+(?! ?/ ?[^\d. ])|\d, ?\d": (
        "has two numbers in a row. Write 1500.5, or [1, 2] for several"
    ),
    r"[^\w.+\-*/() ]": _UNREADABLE,
}


class Dimension(NamedTuple):
    """The powers of the base units."""

    mass: float = 0
    length: float = 0
    time: float = 0
    temperature: float = 0

    def times(self, other: "Dimension", power: float = 1) -> "Dimension":
        return Dimension(*(round(a + power * b, 9) for a, b in zip(self, other, strict=True)))

    def __str__(self) -> str:
        """Its SI unit."""
        joules = self.mass == 1 and (self.time == -2 or self[1:3] == (2, -1))
        rest = self.times(ENERGY, -joules)
        powers = {"J": int(joules)} | dict(zip(_BASES.values(), rest, strict=True))

        def unit(name: str) -> str:
            return name + f"^{abs(powers[name]):g}" * (abs(powers[name]) != 1)

        above = " ".join(unit(name) for name, power in powers.items() if power > 0) or "1"
        return "/".join([above, *(unit(name) for name, power in powers.items() if power < 0)])


NUMBER, MASS, LENGTH, TIME = Dimension(), Dimension(1), Dimension(0, 1), Dimension(0, 0, 1)
RATE, SPEED, ENERGY = Dimension(0, 0, -1), Dimension(0, 1, -1), Dimension(1, 2, -2)
TEMPERATURE, WAVENUMBER = Dimension(temperature=1), Dimension(length=-1)


class Quantity(NamedTuple):
    """`is_in_hertz` tells cycles from radians, which have one dimension."""

    value: float
    dimension: Dimension = NUMBER
    is_in_hertz: bool = False


class UnitError(ValueError):
    """Its message completes a sentence that begins with the formula."""


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.splitlines(), cache_folder=None)


def _unit(name: str) -> Quantity:
    try:
        unit = _registry().Quantity(1.0, _registry().Unit(_registry().get_name(name)))
    except Exception:  # pint raises several kinds
        raise UnitError(
            f"has the unknown unit {shortened(name)}. Units such as um, ms, nK, Hz, J, a0 and u "
            "are known, and their case matters"
        ) from None
    dimension = Dimension(*(unit.dimensionality[f"[{base}]"] for base in _BASES))
    value = unit.to_root_units().magnitude / 1000**dimension.mass  # pint's root is the gram
    return Quantity(float(value), dimension, "hertz" in str(unit.units))


def _with_products(text: str) -> str:
    """With a * wherever factors stand side by side."""
    spelt, before, has_unit = "", "", False
    is_below = [False]  # for each open bracket, whether its last factor is a divisor
    for token in _TOKEN.findall(text):
        is_name = bool(re.match(r"[^\W\d]", token))
        is_unit = is_name and token not in ("pi", "π", "sqrt")
        follows = re.search(r"[\w.)]$", before) and before != "sqrt"
        if follows and (is_name or token in ("(", "1")):  # as in "314 1/s"
            if is_below[-1] and (has_unit or not (is_unit or token == "1")):  # "1/2 ms" is plain
                raise UnitError(
                    'does not show where its divisor ends. Use brackets, as in "628/(2*pi) Hz"'
                )
            spelt, is_below[-1] = f"{spelt} *", False
        if token == "(":
            is_below.append(False)
        elif token == ")" and len(is_below) > 1:
            is_below.pop()
        elif token in ("*", "/") or (follows and token in ("+", "-")):
            is_below[-1] = token == "/"
        spelt, before, has_unit = f"{spelt} {token}", token, has_unit or is_unit
    return spelt


@cache
def parsed(text: str) -> tuple[Tree, dict[str, Quantity]]:
    """A quantity as a formula in its units, since pint's parser works out any tower of powers."""
    if len(text) > _LONGEST:
        raise UnitError(f"is longer than the limit of {_LONGEST} characters")
    plain = " ".join(in_plain_signs(without_lookalikes(text)).split()).replace(" x ", "*")
    plain = re.sub(r"(?<=[A-Za-z])(?<![\d.][eE])(?<!pi)-(?=\d)", "**-", plain)  # as in "cm-3"
    for pattern, problem in _MISLEADING.items():
        if re.search(pattern, plain):
            raise UnitError(problem)
    try:
        formula = Formula(_with_products(plain), SyntaxError)
    except SyntaxError:
        raise UnitError(_UNREADABLE) from None
    return formula.tree, {name: _unit(name) for name in formula.names}


@cache
def quantity(text: str) -> Quantity:
    tree, units = parsed(text)
    value = substituted(tree, {name: unit.value for name, unit in units.items()})
    if not math.isfinite(value):
        raise UnitError("is no finite quantity")
    is_in_hertz = any(unit.is_in_hertz for unit in units.values())
    return Quantity(value, dimension_of(tree, units) or NUMBER, is_in_hertz)


def dimension_of(tree: Tree, known: Mapping[str, Quantity]) -> Dimension | None:
    """None for a bare zero, which goes with any. A variable's value is NaN."""
    if not isinstance(tree, tuple):
        value, dimension, _ = known[tree] if isinstance(tree, str) else Quantity(tree)
        return None if (value, dimension) == (0, NUMBER) else dimension
    name, parts = tree[0], [dimension_of(part, known) for part in tree[1:]]
    if name == "where":
        del parts[0]
    if name == "step" and (tie := parts.pop() or NUMBER) != NUMBER:
        raise UnitError(f"has {described(tie)} as the value of heaviside at 0")
    first, given = parts[0], [part for part in parts if part is not None]
    if name in ("multiply", "divide"):
        return None if len(given) < 2 else given[0].times(given[1], -1 if name == "divide" else 1)
    if name in _OF_LIKE_PARTS:
        if len(set(given)) > 1:
            first_kind, second_kind = map(described, given)
            raise UnitError(f"{_OF_LIKE_PARTS[name]} {first_kind} and {second_kind}")
        return NUMBER if name in ("arctan2", "step") else next(iter(given), None)
    if name in ("negative", "positive", "absolute"):
        return first
    if name == "sqrt":
        return first and NUMBER.times(first, 0.5)
    if name != "sign" and (last := parts[-1] or NUMBER) != NUMBER:
        role = "an exponent" if name == "power" else f"the argument of {name}"
        raise UnitError(f"has {described(last)} as {role}, which must be a plain number")
    if name != "power" or first == NUMBER:
        return NUMBER
    with np.errstate(all="ignore"):
        exponent = value_of(tree[2], {one: known[one].value for one in names_in(tree[2])})
    if first and not (np.isrealobj(exponent) and math.isfinite(exponent)):
        raise UnitError(f"raises {described(first)} to a power that is not a real constant")
    return first and NUMBER.times(first, float(exponent))


def described(dimension: Dimension) -> str:
    return "a plain number" if dimension == NUMBER else f"a quantity in {dimension}"
