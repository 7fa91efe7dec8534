"""From what the solver's user passes, a number or a formula, to a tree."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from tgpe.common.formulas import Formula, Tree, substituted
from tgpe.common.wording import shortened, suggestion
from tgpe.solver.errors import ParameterError


def tree_of(
    name: str,
    given: Any,
    variables: Collection[str],
    constants: Mapping[str, float],
    *,
    is_complex: bool = False,
) -> Tree:
    """Its only names are among the `variables`. A tree passes as it is."""
    if isinstance(given, str):
        formula = Formula(given, ParameterError, is_complex=is_complex)
        known = [*variables, *constants]
        if unknown := next((one for one in formula.names if one not in known), None):
            raise ParameterError(
                f"{name} uses {unknown}, which has no value. {suggestion(unknown, known)}"
            )
        given = substituted(formula.tree, {key: float(x) for key, x in constants.items()})
    if isinstance(given, str | tuple) or (is_complex and isinstance(given, complex)):
        return given
    try:
        if math.isfinite(given):
            return float(given)
    except TypeError:
        pass
    raise ParameterError(f"{name} = {shortened(given)} must be a finite number, or a formula.")
