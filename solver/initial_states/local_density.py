"""The local density approximation: each place holds the uniform gas of μ less its potential."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, value_of
from tgpe.solver.formulas.calculus import varying_part
from tgpe.solver.gas import Gas
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY

_ATOMS = 2.0 ** np.arange(-30, 70, 0.25)  # in a full box, at the densities that are tabulated
_MOST_POINTS = 2**16  # of the grid that are looked at
_SAMPLES = 128  # of those, spread evenly over the potential's values; as many crowd at its bottom
_PEAK_OVER_MEAN = {1: 1.2, 2: 2.0, 3: 4.0}
_WALL = 1e200  # stands for a U that is no number


class Cloud(NamedTuple):
    chemical_potential: float
    peak_density: float


class EquationOfState:
    """U(n) of a gas's terms at t = 0, at a sample of places. It is cheap on any grid.

    `bottom` is the lowest U at zero density, whichever term it comes from. The gas `attracts` if U
    falls anywhere as the density rises. It `is_self_bound` if everywhere the energy of an atom is
    least at a finite density, the `liquid_density`, where it is `binding` lower than alone. No
    cloud has a μ below `least_chemical_potential`, unless attraction alone holds it together.
    """

    def __init__(self, gas: Gas, potential: NDArray | None = None) -> None:
        """The `potential` on the whole grid is by default that of the terms as they were given."""
        self._gas, self._densities = gas, _ATOMS / gas.volume
        stride = math.ceil((gas.box.points / _MOST_POINTS) ** (1 / gas.dimension))
        sparse = tuple(slice(n // 2 % stride, None, stride) for n in gas.shape)
        coordinates = _coordinates(gas, sparse)
        whole = potential
        potential = given_mean_field(gas, 0.0, sparse) if whole is None else whole[sparse]
        own = varying_part(gas.given_mean_field, DENSITY)

        order = np.argsort(potential, axis=None, kind="stable")
        ranks = np.r_[np.linspace(1, order.size, _SAMPLES), np.geomspace(1, order.size, _SAMPLES)]
        ends = np.unique(np.r_[0, ranks.round()]).astype(int)
        places = order[(ends[:-1] + ends[1:] - 1) // 2]
        # Where the interaction varies, its most attractive spots must not be missed.
        spots = (_rise(own, coordinates, n) for n in self._densities[::32])
        weakest = [np.broadcast_to(x, potential.shape).argmin() for x in spots if np.size(x) > 1]
        places = np.r_[places, np.array(weakest, int)]
        self._volumes = np.r_[np.diff(ends), np.zeros(len(weakest))] * gas.volume / order.size
        self._potential = potential.ravel()[places]
        self.bottom = float((potential if whole is None else whole).min())

        at = {x: np.broadcast_to(v, potential.shape).flat[places] for x, v in coordinates.items()}
        densities = self._densities[:, None]
        rise = _rise(own, at, densities) + 0 * densities  # over [density, place], or one place
        self.attracts = bool((np.diff(rise, axis=0) < -1e-9 * abs(rise[1:])).any())
        self._fall = -rise.min(axis=1)
        self._depths, liquid = _maxwell_construction(densities, rise)
        self.is_self_bound, self.liquid_density = bool(liquid.all()), float(liquid.max())
        self.binding = -float(self._depths.min())
        self.least_chemical_potential = self.bottom - self.binding

    def cloud(self, atoms: float | None = None, chemical_potential: float | None = None) -> Cloud:
        """Roughly, for so many atoms or else at that μ.

        The peak is infinite at a μ that no repulsion balances. With `atoms`, attraction that makes
        no liquid is left out.
        """
        if atoms is None:
            assert chemical_potential is not None
            return Cloud(chemical_potential, float(self._filled(chemical_potential).max()))
        # The bisection is in asinh, as μ may lie any number of decades from the bottom.
        unit, low, high = 1e-6 * self._gas.box.smallest_wavenumber**2, -80.0, 80.0
        for _ in range(32):
            middle = (low + high) / 2
            filled = np.minimum(self._filled(self.bottom + unit * math.sinh(middle)), _WALL)
            low, high = (middle, high) if filled @ self._volumes < atoms else (low, middle)
        chemical_potential = self.bottom + unit * math.sinh(high)
        peak = float(self._filled(chemical_potential).max())
        if peak == math.inf or self._depths.shape[1] == 1:  # or else the interaction shapes it
            peak = min(peak, max(self._zero_point_density(atoms), self.liquid_density))
        return Cloud(chemical_potential, min(peak, atoms * self._gas.mode_count / self._gas.volume))

    def density(self, depths: Any) -> NDArray:
        """Where μ lies so far above the potential, if the gas is as at a typical place."""
        return self._interpolated(depths, np.median(self._depths, axis=1))

    def density_that_binds(self, energy: float) -> float:
        """The least at which attraction lowers U that far, or else as far as it can."""
        return float(self._densities[np.argmax(self._fall >= min(energy, self._fall.max()))])

    def _filled(self, chemical_potential: float) -> NDArray:
        """The density at each place."""
        parts = np.split(chemical_potential - self._potential, self._depths.shape[1])
        return np.concatenate(list(map(self._interpolated, parts, self._depths.T)))

    def _interpolated(self, depths: Any, table: NDArray) -> NDArray:
        return np.interp(depths, table, self._densities, left=0.0, right=math.inf)

    def _zero_point_density(self, atoms: float) -> float:
        """About an ideal gas's peak, which spreads until its potential equals its kinetic energy.

        The factors are those of a harmonic trap.
        """
        dimension, volumes = self._gas.dimension, np.cumsum(self._volumes)
        heights = (self._potential - self.bottom) * volumes ** (2 / dimension)
        if not heights.any():
            return atoms / self._gas.volume
        filled = volumes[heights >= dimension * (dimension + 1)].min(initial=self._gas.volume)
        return float(_PEAK_OVER_MEAN[dimension] * atoms / filled)


def given_mean_field(gas: Gas, density: float, points: tuple[slice, ...] = ()) -> NDArray:
    """U at t = 0 and one density, by the formulas themselves, on the grid or on these `points`."""
    points = points or (slice(None),) * gas.dimension
    table = np.broadcast_to(0.0 if gas.potential_table is None else gas.potential_table, gas.shape)
    return table[points] + _value(gas.given_mean_field, _coordinates(gas, points), density)


def blurred_potential(gas: Gas) -> NDArray:
    """U at zero density and t = 0, with its narrow features but without their ringing."""
    given = given_mean_field(gas, 0.0)
    if np.allclose(felt := gas.on_grid(gas.local.mean_field, 0.0), given, 1e-9, 0):
        return given
    from scipy.ndimage import gaussian_filter  # slow to import

    blurred, plain = (gaussian_filter(x, 1.0, mode="wrap") for x in (felt, given))
    # The faint rest of the ringing would be a row of false wells on a flat floor.
    return np.where(abs(blurred - plain) < 0.01 * abs(felt - given).max(), plain, blurred)


def _coordinates(gas: Gas, points: tuple[slice, ...]) -> dict[str, NDArray]:
    lines = (line[some] for line, some in zip(gas.box.positions().values(), points, strict=True))
    return dict(zip(gas.box.axes, np.ix_(*lines), strict=True))


def _value(formula: Tree, coordinates: dict[str, NDArray], density: Any) -> NDArray:
    own = {DENSITY: np.add(density, LEAST_DENSITY["float64"]), "t": np.float64(0)}
    with np.errstate(all="ignore"):
        values = value_of(formula, coordinates | own)
    return np.clip(np.where(np.isnan(values), _WALL, values), -_WALL, _WALL)


def _rise(mean_field: Tree, coordinates: dict[str, NDArray], density: Any) -> NDArray:
    return _value(mean_field, coordinates, density) - _value(mean_field, coordinates, 0.0)


def _maxwell_construction(densities: NDArray, rise: NDArray) -> tuple[NDArray, NDArray]:
    """μ − V at each density, which never falls; and the liquid's density at each place, or 0.

    A liquid borders on the vacuum where the energy of an atom has its first minimum below 0.
    """
    strips = np.diff(densities, axis=0) * (rise[1:] + rise[:-1]) / 2
    per_atom = np.cumsum(np.r_[densities[:1] * rise[:1] / 2, strips], axis=0) / densities
    is_dense = (per_atom < 0) & (rise > per_atom * (1 - 1e-3))
    first, is_liquid = is_dense.argmax(axis=0), is_dense.any(axis=0)
    least = per_atom[[first - 1, first], np.arange(first.size)].min(axis=0)
    table = np.where(is_liquid, 1.02 * least, 0.0)  # the true minimum lies between two densities
    table = np.where(np.arange(len(rise))[:, None] < first, table, np.maximum(rise, table))
    return np.maximum.accumulate(table), densities[first, 0] * is_liquid
