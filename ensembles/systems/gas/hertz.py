"""Whether a frequency in Hz has its 2π.

Cycles and radians have one dimension, so no check of units sees a 2π that is missing. Here each Hz
must instead meet a π, or Planck's h, in the same product.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from tgpe.common import quantities as q
from tgpe.common.formulas import Formula, Tree, names_in, substituted
from tgpe.common.wording import shortened

_LIKE_A_SUM = ("add", "subtract", "minimum", "maximum", "negative", "positive", "absolute")
_MOST_TERMS = 100


class _Term(NamedTuple):
    """The powers of Hz and of π in a product, and a name that brought the Hz."""

    hertz: float = 0.0
    pi: float = 0.0
    name: str = ""

    def times(self, other: "_Term", power: float = 1.0) -> "_Term":
        hertz, pi = (round(a + power * b, 9) for a, b in zip(self[:2], other[:2], strict=True))
        if hertz == pi:
            return _Term()
        return _Term(hertz, pi, (self.name or other.name) if hertz else "")


def _holds_pi(number: float, tolerance: float = 6e-4) -> bool:
    """Whether it is π, 2π or h. By default 3.14 will do."""
    return any(math.isclose(number, x, rel_tol=tolerance) for x in (math.pi, math.tau, q.PLANCK))


def _products(first: Iterable[_Term], second: Iterable[_Term], power: float) -> set[_Term]:
    """At most so many, and first those that have Hz, as powers of long sums have very many."""
    terms = {a.times(b, power) for a in first for b in second}
    return set(sorted(terms, key=lambda term: (not term.hertz, term))[:_MOST_TERMS])


class _Tally:
    """`unmatched` are the names whose Hz reach a function's argument with no π of their own."""

    def __init__(
        self,
        terms: Mapping[str, _Term],
        numbers: Mapping[str, float],
        holds_pi: Callable[[float], bool],
    ) -> None:
        self._terms, self._numbers, self._holds_pi = terms, numbers, holds_pi
        self.unmatched: set[str] = set()

    def close(self, terms: Iterable[_Term]) -> set[_Term]:
        self.unmatched.update(term.name for term in terms if term.hertz)
        return {_Term()}

    def _value(self, tree: Tree) -> Tree:
        return substituted(tree, {x: self._numbers.get(x.lower(), x) for x in names_in(tree)})

    def terms(self, tree: Tree) -> set[_Term]:
        """Of the sum that it is when multiplied out."""
        if isinstance(tree, str):
            return {self._terms.get(tree.lower(), _Term())}
        if not isinstance(tree, tuple):
            return {_Term(pi=float(self._holds_pi(abs(tree))))}
        name, parts = tree[0], [self.terms(part) for part in tree[1:]]
        if name in ("multiply", "divide"):
            return _products(parts[0], parts[1], 1.0 if name == "multiply" else -1.0)
        if name in _LIKE_A_SUM or name == "where":
            terms = set().union(*parts[1:] if name == "where" else parts)
            return terms if len(terms) == 1 or any(term.hertz for term in terms) else {_Term()}
        if name == "sign" or (name == "step" and 0 in tree[1:3]):  # a factor does not change these
            return {_Term()}
        if name in ("step", "arctan2"):
            return self.close(_products(parts[0], parts[1], -1.0))
        if name in ("sqrt", "power"):
            exponent = 0.5 if name == "sqrt" else self._value(tree[2])
            if isinstance(exponent, float) and math.isfinite(exponent):
                return _products([_Term()], parts[0], exponent)
        return self.close(set().union(*parts))


def _has_all_digits_of_pi(number: float) -> bool:
    """Whether it is a round multiple of π, as a program writes 2*pi*50. 3.14 Hz has no π."""
    cycles = number / math.tau
    return number != 0 and math.isclose(cycles, float(f"{cycles:.5g}"), rel_tol=1e-13)


def _term_of(key: str, text: str) -> _Term:
    """Of a quantity. It has no Hz if each has its π."""
    (tree, units), found = q.parsed(text), q.quantity(text)
    if not (found.is_in_hertz and found.value):
        is_action = found.dimension == q.ENERGY.times(q.TIME)  # any other may be swept past 3.14
        return _Term(pi=float(_holds_pi(found.value, 1e-3 if is_action else 5e-5)))
    if re.search(r"/\s*2\s*[*×·]\s*(pi|π)", text):
        raise ValueError(
            f'{key} = {shortened(text)} multiplies by π. To divide, write "628/(2*pi) Hz".'
        )
    factors = _factors(tree)
    if len(factors) > 1 and math.pi not in factors and any(_holds_pi(x, 3e-3) for x in factors):
        raise ValueError(
            f"{key} = {shortened(text)} has a factor that may stand for π or 2π. Write pi for it "
            "in an angular frequency, and leave it out where Hz are cycles."
        )
    terms = {
        name.lower(): _Term(float(unit.is_in_hertz), float(_holds_pi(unit.value)), key)
        for name, unit in units.items()
    }
    term, *others = _Tally(terms, {}, _has_all_digits_of_pi).terms(tree)
    if others:
        raise ValueError(f"{key} = {shortened(text)} mixes Hz with and without 2π. Give one term.")
    is_in_cycles = term.hertz == -term.pi  # as "628/(2*pi) Hz" is
    return _Term(term.hertz, 0.0 if is_in_cycles else term.pi, key)


def _factors(tree: Tree) -> list[float]:
    """Its numbers, but for exponents."""
    if not isinstance(tree, tuple):
        return [] if isinstance(tree, str) else [tree]
    return [x for part in (tree[1:2] if tree[0] == "power" else tree[1:]) for x in _factors(part)]


def _is_period(term: _Term, text: str) -> bool:
    """As in "1/(50 Hz)"."""
    return term[:2] == (-1, 0) and q.quantity(text).dimension == q.TIME


def require_cycles(key: str, text: str) -> None:
    """For a key at which Hz are cycles, and whose 2π we add."""
    term = _term_of(key, text)
    if q.quantity(text).value and term[:2] != (1, 0):
        raise ValueError(
            f"{key} = {shortened(text)} would count 2π twice: Hz are cycles here. Leave the 2π out."
        )


def require_plain_value(key: str, text: str) -> None:
    term = _term_of(key, text)
    if term.hertz and not _is_period(term, text):
        raise ValueError(
            f"{key} = {shortened(text)} does not show whether its Hz are cycles or radians. "
            "Write 2*pi*50 Hz for an angular frequency or h*50 Hz for an energy, or give it in 1/s."
        )


def require_plain_constants(given: Mapping[str, object], formulas: Iterable[Formula]) -> None:
    """`given` are the user's constants as typed. Their names match in any case."""
    terms, numbers = {"h": _Term(pi=1.0)}, {}
    for key, value in given.items():
        text, name = str(value), key.lower()
        term = _term_of(key, text)
        terms[name] = _Term() if _is_period(term, text) else term
        numbers[name] = q.quantity(text).value
    if not any(term.hertz for term in terms.values()):
        return
    tally = _Tally(terms, numbers, _holds_pi)
    for formula in formulas:
        tally.close(tally.terms(formula.tree))
    if tally.unmatched:
        key = min(tally.unmatched)
        text = str(given[key]).strip()
        rate = q.quantity(text)
        raise ValueError(
            f"{key} = {shortened(text)} may be cycles or radians, and its formula does not tell. "
            f'Write "2*pi*{text}" for an angular frequency, "h*{text}" for an energy, or '
            f'"{rate.value:.12g} {rate.dimension}" for a plain rate.'
        )
