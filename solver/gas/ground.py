"""The state of least energy, by preconditioned conjugate gradients."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.gas.model import Gas, gas_of
from tgpe.solver.model import require_positive
from tgpe.solver.state import State

_MOST_ITERATIONS = 20_000
_VANISHED = 1e-14  # of the first guess's atoms


class NoAtomsError(ParameterError):
    """At this μ there is no ground state but the vacuum."""


@dataclass(frozen=True)
class GroundState:
    """`residual` is ‖(L − μ)ψ‖/‖ψ‖ with L = −½∇² + V + g|ψ|², over the gas's own energy scale:
    μ above the bottom of the potential, plus the energy of the box's longest wave."""

    state: State
    chemical_potential: float
    residual: float


def require_one_size(atoms: float | None, chemical_potential: float | None) -> None:
    if (atoms is None) == (chemical_potential is None):
        raise ParameterError("Give either atoms or chemical_potential, to fix the size of the gas.")
    if atoms is not None:
        require_positive("atoms", atoms)
    elif not math.isfinite(chemical_potential or 0):
        raise ParameterError(f"chemical_potential = {chemical_potential} must be finite.")


def thomas_fermi_level(potential: NDArray, interaction: float, mean_density: float) -> float:
    """The μ at which (μ − V)/g, where positive, has that mean."""
    levels = np.sort(potential, axis=None)
    filled = (max(interaction, 0) * mean_density * levels.size + np.cumsum(levels)) / np.arange(
        1, levels.size + 1
    )
    return float(filled.min())


def ground_state(
    gas: Gas,
    *,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = 1e-10,
) -> GroundState:
    """In the potential at t = 0, with so many `atoms` or at that μ, to that residual."""
    require_one_size(atoms, chemical_potential)
    require_positive("tolerance", tolerance)
    precise = gas_of(gas, "ground_state")
    precise = gas if gas.precision == "float64" else gas.changed(precision="float64")
    search = _Search(precise, atoms, chemical_potential)
    field = search.first_guess()
    size, (gradient, level) = _dot(field, field), search.gradient(field)
    direction, last, last_product, reach = np.zeros_like(field), gradient, math.inf, 1.0
    for _ in range(_MOST_ITERATIONS):
        scale, norm = abs(level - search.bottom) + search.longest_wave, _dot(field, field)
        if not norm > _VANISHED * size:
            raise search.no_atoms()
        if (residual := math.sqrt(_dot(gradient, gradient) / norm) / scale) <= tolerance:
            return GroundState(State(gas, field.view(complex)), level, residual)
        # Between the cloud's energy and the walls', both of which the kinetic part leaves out.
        descent = gradient / (search.kinetic + math.sqrt(scale * (scale + search.height)))
        memory = max(0.0, _dot(descent, gradient - last) / last_product)
        direction = memory * direction - descent
        last, last_product = gradient, _dot(descent, gradient)
        if _dot(direction, gradient) >= 0:
            direction = -descent
        if atoms is not None:
            direction -= field * (_dot(field, direction) / norm)
        reach = min(reach, 0.5 * math.sqrt(norm / _dot(direction, direction)))
        field, gradient, level, reach = _line_minimum(search, field, gradient, direction, reach)
    raise ConvergenceError(
        f"The ground state's residual is still {residual:.1g}. If the potential is far higher than "
        "μ somewhere, limit it with minimum(…, ceiling)."
    )


def _dot(first: NDArray, second: NDArray) -> float:
    return float(np.einsum("i,i", first, second))  # BLAS would round by its number of threads


class _Search:
    """Its fields are amplitudes as pairs of reals."""

    def __init__(self, gas: Gas, atoms: float | None, chemical_potential: float | None) -> None:
        self._gas, self._atoms, self._level = gas, atoms, chemical_potential or 0.0
        self.kinetic = np.repeat(gas.modes.k2 / 2, 2)
        self.bottom, top = gas.force.range_at(0.0)
        self.height, self.longest_wave = top - self.bottom, gas.box.smallest_wavenumber**2 / 2

    def no_atoms(self) -> NoAtomsError:
        return NoAtomsError(
            "At this chemical_potential the ground state has no atoms, as it is below the lowest "
            'level of the potential. Raise it, or take start = "thermal" or "empty".'
        )

    def first_guess(self) -> NDArray:
        """Thomas and Fermi's, with tails that reach every well."""
        gas, potential = self._gas, self._gas.potential_at(0.0)
        if self._atoms is not None:
            level = thomas_fermi_level(potential, gas.interaction, self._atoms / gas.volume)
        elif (level := self._level) <= self.bottom:
            raise self.no_atoms()
        elif gas.interaction <= 0:
            raise NoAtomsError("Without repulsion, μ fixes no ground state: give atoms.")
        depth = level - self.bottom + math.sqrt(self.longest_wave * self.height) + 1e-300
        density = np.maximum(level - potential, 0)
        density += 0.01 * depth * np.exp((self.bottom - potential) / depth)
        if gas.interaction < 0:  # a uniform cloud is stationary too, but need not be the lowest
            sides = zip(gas.coordinates.values(), gas.lengths, strict=True)
            density = density * np.exp(-sum((6 * x / side) ** 2 for x, side in sides))
        density /= gas.interaction if self._atoms is None else density.max()
        return self.sized(State.from_field(gas, np.sqrt(density)).amplitudes.view(float))

    def sized(self, field: NDArray) -> NDArray:
        if self._atoms is None:
            return field
        return field * math.sqrt(self._atoms / (self._gas.volume * _dot(field, field)))

    def gradient(self, field: NDArray) -> tuple[NDArray, float]:
        """(L − μ)ψ and μ."""
        gas, amplitudes = self._gas, field.view(complex)
        out = np.empty_like(amplitudes)
        pull = gas.force(amplitudes, out, gas.interaction, 0.0, gas.useful_threads).view(float)
        pull += self.kinetic * field
        level = self._level if self._atoms is None else _dot(field, pull) / _dot(field, field)
        return pull - level * field, level


def _line_minimum(
    search: _Search, field: NDArray, gradient: NDArray, direction: NDArray, reach: float
) -> tuple[NDArray, NDArray, float, float]:
    """By slopes alone: differences of the energy are lost in rounding long before they are."""
    first = _dot(gradient, direction)
    (near, near_slope), (far, far_slope) = (0.0, first), (math.inf, 0.0)
    for _ in range(12):
        moved, tried = search.sized(field + reach * direction), reach
        gradient, level = search.gradient(moved)
        if abs(slope := _dot(gradient, direction)) < -0.05 * first:
            break
        if slope > 0:
            far, far_slope = reach, slope
        else:
            near, near_slope = reach, slope
        if far < math.inf:
            reach = near + (far - near) * max(0.02, near_slope / (near_slope - far_slope))
        else:
            reach *= first / min(first - slope, first / 4)
    return moved, gradient, level, tried
