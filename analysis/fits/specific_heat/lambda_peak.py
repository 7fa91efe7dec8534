"""Where a scan's specific heat peaks, found without the renormalisation-group form."""

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.fits.specific_heat.rg_form import Measured

_DRAWS = 400


def slopes(energy: Measured) -> Measured:
    """The specific heat by finite differences, midway between temperatures."""
    steps = np.diff(energy.temperatures)
    errors = np.hypot(energy.errors[1:], energy.errors[:-1]) / steps
    return Measured(energy.temperatures[:-1] + steps / 2, np.diff(energy.values) / steps, errors)


def steepest_fall(heat: Measured) -> float:
    """T_λ lies in the fall just past the peak: the largest one within three points of it."""
    peak = min(int(heat.values.argmax()), heat.values.size - 2)
    first = max(0, peak - 1)
    fall = first + int(np.diff(heat.values[first : peak + 4]).argmin())
    return float(heat.temperatures[fall : fall + 2].mean())


def _redrawn(measured: Measured, rng: np.random.Generator) -> Measured:
    noise = np.nan_to_num(measured.errors) * rng.standard_normal(measured.values.size)
    return measured._replace(values=measured.values + noise)


def _scatter(value: float, draws: NDArray) -> Parameter:
    """Half the central 68% of the draws, if most of them gave a value."""
    if np.isfinite(draws).mean() < 0.8:
        return Parameter.of(value, None)
    low, high = np.nanpercentile(draws, [16, 84])
    return Parameter.of(value, (high - low) / 2)


def peak(energy: Measured) -> tuple[Parameter, Parameter] | None:
    """The temperature and height of the largest slope of the energy.

    From a parabola through the slopes within 15% of the top, as the top alone is partly luck.
    """

    def locate(energy: Measured) -> tuple[float, float]:
        heat = slopes(energy)
        top = int(heat.values.argmax())
        if top in (0, heat.values.size - 1):
            return np.nan, np.nan
        high = np.flatnonzero(heat.values > 0.85 * heat.values[top])
        near = heat.where(np.arange(min([top - 1, *high]), max([top + 1, *high]) + 1))
        parabola = np.polynomial.Polynomial.fit(near.temperatures, near.values, 2)
        where = float(parabola.deriv().roots()[0])
        inside = parabola.coef[2] < 0 and near.temperatures[0] < where < near.temperatures[-1]
        return (where, float(parabola(where))) if inside else (np.nan, np.nan)

    if energy.values.size < 4 or np.isnan((found := locate(energy))[0]):
        return None
    rng = np.random.default_rng(0)
    draws = np.array([locate(_redrawn(energy, rng)) for _ in range(_DRAWS)])
    return _scatter(found[0], draws[:, 0]), _scatter(found[1], draws[:, 1])


def paper_critical_temperature(energy: Measured, condensate: Measured) -> Parameter | None:
    """The paper's recipe: the zero of the energy's second difference, interpolated linearly
    across the three temperatures nearest to where the condensate fraction vanishes."""
    if energy.values.size < 7 or condensate.values.size < 2:
        return None
    # The condensate's steepest stretch, continued down to zero.
    fall = slopes(condensate)
    steepest = int(fall.values.argmin())
    if fall.values[steepest] >= 0:
        return None
    vanishing = (
        condensate.temperatures[steepest] - condensate.values[steepest] / fall.values[steepest]
    )
    inner = energy.temperatures[1:-1]
    discarded = np.argsort(np.abs(inner - vanishing))[:3]
    below, above = np.arange(discarded.min()), np.arange(discarded.max() + 1, inner.size)

    def locate(energy: Measured) -> float:
        second = slopes(slopes(energy)).values
        # Where noise has given a neighbour the wrong sign, the next one out stands in.
        ends = np.append(above[second[above] < 0][:1], below[second[below] > 0][-1:])
        return float(np.interp(0, second[ends], inner[ends])) if ends.size == 2 else np.nan

    if np.isnan(found := locate(energy)):
        return None
    rng = np.random.default_rng(0)
    return _scatter(found, np.array([locate(_redrawn(energy, rng)) for _ in range(_DRAWS)]))
