"""The fluid at low temperature: a condensate and a gas of phonons, to first order in T.

With e = 2α²k², the phonon of wave vector k has the energy ε = √(e(e + 2μ)), and ε − 2αw·k
under counterflow, with k along it. The grand potential is
Ω/V = −μ²/2c² + (T/𝒩)Σ′ ln[(ε − 2αw·k)/θ], where θ = TV/𝒩. All else follows from its derivatives.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.errors import ParameterError, require_choice
from tgpe.solver.model import Model, model_of


@dataclass(frozen=True)
class LowTemperatureState:
    """Per volume, as a run reports them, except for the last three.

    `condensate` is |A₀|², and `density_variance` that of ρ(x) within the box. `entropy` is per
    mode, `mode_potential` is the paper's λ_𝒩 = ∂Ω/∂𝒩, and `number_variance` is that of V·density.
    """

    chemical_potential: float
    density: float
    pressure: float
    energy: float
    momentum: float
    condensate: float
    condensate_fraction: float
    density_variance: float
    entropy: float
    mode_potential: float
    number_variance: float


class _Gas(NamedTuple):
    """The phonons' share of each quantity, per unit of T."""

    density: float
    condensate: float
    pressure: float  # (2/d)G + Q, which exceeds −∂Ω/∂V by w·momentum/d
    momentum: float
    compressibility: float  # of ∂density/∂μ
    log_energy: float  # the mean of ln(ε − 2αw·k)


def low_temperature(
    model: Model,
    temperature: float,
    *,
    counterflow: float = 0.0,
    hold: str = "density",
    hold_at: float | None = None,
    method: str = "lattice",
) -> LowTemperatureState:
    """The thermodynamic functions to first order in T, with `hold` kept at `hold_at`.

    `method="lattice"` sums over the model's own modes. `"continuum"` gives the paper's closed
    forms, which hold for many modes and a counterflow well below the speed of sound. In one and
    two dimensions it integrates, except for the condensate, which an infinite box would not have.
    """
    require_choice("method", method, ("lattice", "continuum"))
    require_choice("hold", hold, ("density", "pressure", "chemical_potential"))
    model = model_of(model, "low_temperature", "thermal_state")
    bath = Bath.checked(model, temperature, counterflow, hold, hold_at)
    mu, c2 = bath.cold_chemical_potential, model.sound_speed**2
    if mu <= 0:
        raise ParameterError("The low-temperature theory needs a condensate: keep μ above 0.")
    gas = _lattice_sums(bath, mu) if method == "lattice" else _continuum(bath, mu)
    cold = mu / c2
    shifts = {"density": -c2 * gas.density, "pressure": -gas.pressure / cold}
    shift = temperature * shifts.get(hold, 0.0)
    density_change = shift / c2 + temperature * gas.density
    momentum = temperature * gas.momentum
    theta = temperature * model.volume / model.mode_count
    log_ratio = gas.log_energy - math.log(theta) if theta else math.inf
    phonons = 1 - 1 / model.mode_count if method == "lattice" else 1
    heat = phonons * temperature + counterflow * momentum
    # From Ω = −pV + λ𝒩.
    edge = phonons * log_ratio + gas.pressure - counterflow * gas.momentum / model.dimension
    return LowTemperatureState(
        chemical_potential=mu + shift,
        density=cold + density_change,
        pressure=mu * cold / 2 + cold * shift + temperature * gas.pressure,
        energy=(mu * cold - c2) / 2 + mu * density_change + heat,
        momentum=momentum,
        condensate=cold + shift / c2 + temperature * gas.condensate,
        condensate_fraction=1 + temperature * (gas.condensate - gas.density) / cold,
        density_variance=-2 * cold * temperature * gas.density,
        entropy=phonons * (1 - log_ratio),
        mode_potential=theta * edge if theta else 0.0,
        number_variance=theta * model.volume * (1 / c2 + temperature * gas.compressibility),
    )


def _lattice_sums(bath: Bath, mu: float) -> _Gas:
    modes = bath.model.modes
    moving = modes.k2 > 0
    return _sums(bath, mu, modes.k2[moving], modes.k_last[moving], modes.count)


def _continuum(bath: Bath, mu: float) -> _Gas:
    model = bath.model
    if model.dimension == 3:
        return _closed_forms(bath, mu)
    # Gauss's rule in √k, which tames the logarithm at k = 0, times evenly spread directions.
    nodes, weights = np.polynomial.legendre.leggauss(96)
    roots, cosines = (nodes + 1) / 2, np.array([-1.0, 1.0])
    if model.dimension == 2:
        cosines = np.cos(np.pi * (np.arange(48) + 0.5) / 48)
    shares = model.dimension * weights * roots ** (2 * model.dimension - 1) / cosines.size
    k, shares = np.repeat(model.kmax * roots**2, cosines.size), np.repeat(shares, cosines.size)
    gas = _sums(bath, mu, k**2, k * np.tile(cosines, nodes.size), 1 / shares)
    return gas._replace(condensate=_lattice_sums(bath, mu).condensate)


def _sums(bath: Bath, mu: float, k2: NDArray, k_last: NDArray, count: NDArray | int) -> _Gas:
    """Over waves that each stand for 1/count of the modes."""
    model = bath.model
    e, momentum = 2 * model.alpha**2 * k2, 2 * model.alpha * k_last
    energy = np.sqrt(e * (e + 2 * mu))
    shifted = energy - bath.counterflow * momentum
    if shifted.min() <= 0:
        raise ParameterError(
            f"counterflow = {bath.counterflow:g} is beyond Landau's critical speed."
        )
    filling = 1 / (count * shifted)
    return _Gas(
        density=-float(filling @ (e / energy)),
        condensate=-float(filling @ ((2 * e + mu) / energy)),
        pressure=float(filling @ (2 / model.dimension * e * (e + mu) / energy)),
        momentum=float(filling @ momentum),
        compressibility=float(filling @ ((e / energy) ** 2 * (1 / shifted + 1 / energy))),
        log_energy=float(
            np.average(np.log(shifted), weights=1 / count if np.ndim(count) else None)
        ),
    )


def _closed_forms(bath: Bath, mu: float) -> _Gas:
    """The paper's appendix, with z = 2μ/e(kmax)."""
    model, w = bath.model, bath.counterflow
    edge = 2 * (model.alpha * model.kmax) ** 2
    z, mach2 = 2 * mu / edge, w**2 / mu
    f = z - z**1.5 * math.atan(z**-0.5)
    f0, f1 = 3 * (z + 3 * f) / 4, z / (z + 1) - f
    f_slope = (3 * f - z / (z + 1)) / (2 * z)
    f2 = f_slope / z - f / z**2
    momentum = w / mu * (f + 0.3 * mach2 * f1)
    return _Gas(
        density=-1.5 * f / mu + 2 * w**2 / edge**2 * f2,
        condensate=-f0 / mu,
        pressure=2 / 3 - f + mach2 * z * f_slope / 3 + w * momentum / 3,
        momentum=momentum,
        compressibility=0.75 * f1 / mu**2,
        log_energy=math.log(edge * math.sqrt(1 + z)) - 2 / 3 + f * (1 - mach2 / 2),
    )
