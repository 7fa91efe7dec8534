"""Errors that cover a fit's other reasonable forms."""

import math
from collections.abc import Iterable

from tgpe.analysis.fits.result import Parameter


def covering(
    name: str, main: Parameter, others: Iterable[Parameter], notes: list[str]
) -> Parameter:
    """With the largest shift that a more cautious variant shows beyond chance, in quadrature.

    Such a variant has more terms or fewer points, and so a larger error. The difference of the two
    variances is that of the shift.
    """
    if main.error is None:
        return main
    shifts = [
        abs(one.value - main.value)
        for one in others
        if one.error and 0 < 4 * (one.error**2 - main.error**2) < (one.value - main.value) ** 2
    ]
    if (shift := max(shifts, default=0.0)) <= main.error:
        return main
    notes.append(f"{name} moves by {shift:.2g} between the variants, and its error covers that.")
    return Parameter(main.value, math.hypot(main.error, shift))
