"""The exchange energy of the thermal cloud, which slows a ring under the double projector.

The inner projector is a pair potential that vanishes beyond kmax. So the exchange energy of a mode,
Σ(k) = c²·Σ_q n_q·[|k − q| ≤ kmax], falls as −|k|. With the single projector it is the same for all
modes. This is first order in T, with Bogoliubov's n_q and without the anomalous average.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.initial_states import steady_vortices
from tgpe.solver.model import CUBE_PARAMETERS, Model, model_of
from tgpe.solver.theory.phonons import low_temperature
from tgpe.solver.totals import occupations
from tgpe.solver.vortices.lines import vortex_lines

_FOR_A_GAS = "0, as only the double projector makes it depend on k"
_RUNG = 1.25  # at most, between the radii of the steady rings that are interpolated


def exchange_energy(model: Model, temperature: float) -> NDArray:
    """Σ(k) − Σ(0) for each of `model.wave_vectors`, at density 1. It adds to 2α²k²."""
    from scipy import fft  # slow to import

    model_of(model, "exchange_energy", _FOR_A_GAS).require_general("The exchange energy")
    mu = low_temperature(model, temperature).chemical_potential
    if model.projector == "single":
        return np.zeros(model.mode_count)
    moving, occupation = model.modes.k2 > 0, np.zeros(model.mode_count)
    free = 2 * model.alpha**2 * model.modes.k2[moving]
    occupation[moving] = temperature / model.mode_count * (free + mu) / (free * (free + 2 * mu))
    shape = tuple(fft.next_fast_len(int(3 * model.kmax * side) + 1) for side in model.box.aspects)
    places = model.modes.numbers
    cloud, ball = np.zeros(shape), np.zeros(shape)
    cloud[places], ball[places] = occupation, 1
    shared = fft.irfftn(fft.rfftn(cloud) * fft.rfftn(ball), s=shape)
    return model.sound_speed**2 * (shared[places] - shared.flat[0])


def exchange_slowdown(model: Model, temperature: float, radius: float) -> float:
    """1 − warm speed/cold speed of a ring whose zeros have this radius, by exchange alone.

    The speed changes by dE/dP along the family of steady rings, with E = Σ Σ(k)|A_k|². It has no
    free parameter. The first call for a radius finds three rings, which takes seconds at 64³.
    """
    model_of(model, "exchange_slowdown", _FOR_A_GAS).require_cube("A ring's slowdown by exchange")
    energies = exchange_energy(model, temperature)
    if not energies.any():
        return 0.0
    settings = tuple((name, model.settings[name]) for name in CUBE_PARAMETERS)
    rings = [_cold_ring(settings, rung) for rung in _nearest_rungs(model, radius)]
    radii = np.array([ring.radius for ring in rings])

    def curve(values: list[float], power: int) -> tuple[float, float]:
        """The value and the slope in ln R of something that goes roughly as R^power."""
        slow = np.polynomial.Polynomial.fit(np.log(radii), values / radii**power, 2)
        value, slope = (float(one(math.log(radius))) for one in (slow, slow.deriv()))
        return value * radius**power, (slope + power * value) * radius**power

    _, energy_slope = curve([energies @ ring.occupations for ring in rings], 2)
    _, momentum_slope = curve(
        [2 * model.alpha * model.modes.k_last @ r.occupations for r in rings], 2
    )
    speed, _ = curve([ring.speed for ring in rings], -1)
    return -energy_slope / momentum_slope / speed


def _nearest_rungs(model: Model, radius: float) -> list[float]:
    xi = model.coherence_length
    low, high = steady_vortices.SMALLEST_RADIUS_IN_CORES * xi, steady_vortices.LARGEST_RADIUS
    if not (0.8 * low <= radius <= high and _RUNG * low < high):
        raise ParameterError(
            f"There is no exchange prediction for a radius of {radius / xi:.3g}ξ: it needs "
            f"steady rings around it, and this box holds them from {low / xi:.3g}ξ to "
            f"{high / xi:.3g}ξ."
        )
    rungs = np.geomspace(low, high, math.ceil(math.log(high / low, _RUNG)) + 1)
    return rungs[np.argsort(abs(np.log(rungs / radius)))[:3]].tolist()


class _Ring(NamedTuple):
    radius: float
    speed: float
    occupations: NDArray


@functools.lru_cache(maxsize=24)
def _cold_ring(settings: tuple[tuple[str, Any], ...], radius: float) -> _Ring:
    state, speed = steady_vortices.nearly_steady_ring(Model(**dict(settings)), radius)
    lines = vortex_lines(state)
    return _Ring((lines and lines[0].radius) or radius, speed, occupations(state.amplitudes))
