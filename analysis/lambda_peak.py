"""Where a scan's specific heat peaks, found without the renormalisation-group form."""

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.result import Parameter
from tgpe.analysis.rg_form import Measured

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
    """The temperature and height of the largest slope of the energy, from a local parabola."""

    def locate(energy: Measured) -> tuple[float, float]:
        heat = slopes(energy)
        top = int(heat.values.argmax())
        if top in (0, heat.values.size - 1):
            return np.nan, np.nan
        near = heat.where(np.arange(top - 1, top + 2))
        parabola = np.polynomial.Polynomial.fit(near.temperatures, near.values, 2)
        where = float(parabola.deriv().roots()[0])
        return where, float(parabola(where))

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
    ends = np.array([discarded.min() - 1, discarded.max() + 1])
    if ends[0] < 0 or ends[1] >= inner.size:
        return None

    def locate(energy: Measured) -> float:
        rising, falling = slopes(slopes(energy)).values[ends]
        if not rising > 0 > falling:
            return np.nan
        return float(np.interp(0, [falling, rising], inner[ends[::-1]]))

    if np.isnan(found := locate(energy)):
        return None
    rng = np.random.default_rng(0)
    return _scatter(found, np.array([locate(_redrawn(energy, rng)) for _ in range(_DRAWS)]))
