"""Reading `escaped_when` and `progress`: formulas in what a gas records."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from tgpe.common import quantities as q
from tgpe.common.formulas import Formula, Tree, names_in
from tgpe.common.wording import shortened
from tgpe.solver.basis.box import AXES
from tgpe.solver.terms import OPTIONAL_ENERGIES

CONDITIONS = ("escaped_when", "progress")
ENERGIES = ("kinetic_energy", "potential_energy", "interaction_energy", *OPTIONAL_ENERGIES)
COUNTS = {"winding": "winding", "vortex_count": "vortices", "vortex_length": "vortices"}  # records
RECORDED = {
    **dict.fromkeys(("atoms", "lost_atoms", "winding", "vortex_count"), q.NUMBER),
    **dict.fromkeys(("energy", *ENERGIES), q.ENERGY),
    **{f"{name}_{axis}": q.LENGTH for name in ("centre", "width") for axis in AXES},
    **{"momentum": q.MASS.times(q.SPEED), "vortex_length": q.LENGTH},
}
# A number and its unit, up to the next comparison or joining word.
_QUANTITY = re.compile(
    r"(?<![\w.])(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d.]|[eE][-+]?\d) *(?!(?:and|or)\b)[^\W\d]"
    r"(?:(?! +(?:and|or)\b)[^<>≤≥=&|(),])*"
)


class Condition(NamedTuple):
    """`quantities` are the numbers that were typed with a unit, by their names in the formula."""

    formula: Formula
    quantities: dict[str, q.Quantity]

    @property
    def recorded(self) -> dict[str, str]:
        """The recorded quantity that each of its names means, in any case or as its series."""
        meant = {name: name.lower().removesuffix("_series") for name in self.formula.names}
        meant = {name: x.replace("center_", "centre_") for name, x in meant.items()}
        return {name: x for name, x in meant.items() if x in RECORDED}

    @property
    def constants(self) -> list[str]:
        return [x for x in self.formula.names if x not in self.recorded | self.quantities]


@lru_cache(maxsize=64)
def condition_of(key: str, text: str) -> Condition:
    quantities: dict[str, q.Quantity] = {}

    def named(match: re.Match[str]) -> str:
        try:
            quantities[name := f"_{len(quantities)}"] = q.quantity(match[0].strip())
        except q.UnitError as error:
            raise ValueError(f"{key}: {shortened(match[0].strip())} {error}.") from None
        return name

    if re.search(r"(?<![<>])=", text):
        raise ValueError(
            f"{key} = {shortened(text)} asks whether numbers are equal. Compare them, as in "
            '"winding < 1".'
        )
    plain = _QUANTITY.sub(named, re.sub(r"\b(AND|OR|NOT)\b", lambda x: x[0].lower(), text))
    try:
        return Condition(Formula(plain, ValueError), quantities)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def comparisons_in(tree: Tree) -> Iterator[tuple[Tree, Tree]]:
    """The two sides of each."""
    if isinstance(tree, tuple) and names_in(tree):
        if tree[0] == "step":
            yield tree[1], tree[2]
        for part in tree[1:]:
            yield from comparisons_in(part)
