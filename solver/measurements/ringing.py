"""The table of a sharp shape rings beside its edges, and so dips below the formula.

The modes below the default cutoff feel none of that in a potential or a plain rate of loss. With a
raised cutoff, or in a term that depends on the density, a deep dip is a false well or a gain.
"""

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.calculus import varying_part
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY, LOCAL
from tgpe.solver.terms.potential import GIVEN_TABLE
from tgpe.solver.totals import occupations

# Of a dip, over ħ²/spacing². With all of the grid's modes it binds atoms from about 0.5 on, and
# with half of them from about 30.
_DEEPEST_IF_RAISED, _DEEPEST = 0.2, 10.0


def require_harmless_ringing(equation: Equation, amplitudes: NDArray, time: float = 0.0) -> None:
    """At the field's peak density."""
    is_dealiased = equation.basis.is_dealiased
    most = (_DEEPEST if is_dealiased else _DEEPEST_IF_RAISED) / equation.box.spacing**2
    for given, felt, weight in (
        (equation.given_mean_field, equation.local.mean_field, 1.0),
        (equation.given_decay_rate, equation.local.decay_rate or 0.0, equation.hbar / 2),
    ):
        if is_dealiased and _has_sharp_shape(felt):
            given, felt = (varying_part(x, DENSITY) for x in (given, felt))
        if not _has_sharp_shape(felt):
            continue
        peak = float(occupations(equation.basis.to_grid(amplitudes)).max())
        if weight * _dip(equation, given, felt, peak, time) > most * equation.hbar**2:
            cure = "Raise the resolution" if is_dealiased else "Leave kmax out"
            raise ParameterError(
                "The potential or another term has an edge that is too sharp and high for this "
                f"grid and cutoff. {cure}, or give the edge a width of two spacings."
            )


def _has_sharp_shape(felt: Tree) -> bool:
    return not names_in(felt) <= {*LOCAL, GIVEN_TABLE}


def _dip(equation: Equation, given: Tree, felt: Tree, density: float, time: float) -> float:
    """The most that `felt` lies below the least of `given` at the points around."""
    from scipy.ndimage import minimum_filter  # slow to import

    values = equation.local.values | {GIVEN_TABLE: np.float64(0), "t": np.float64(time)}
    values[DENSITY] = np.float64(density + LEAST_DENSITY["float64"])
    with np.errstate(all="ignore"):
        true, on_grid = np.broadcast_arrays(value_of(given, values), value_of(felt, values))
    return float((minimum_filter(true, 3, mode="wrap") - on_grid).max())
