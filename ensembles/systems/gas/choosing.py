"""Choosing the basis, the cutoff, the box and the grid that a study leaves out."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.formulas import names_in, value_of
from tgpe.ensembles.systems.gas.cloud_scales import CloudScales
from tgpe.ensembles.systems.gas.setup import Setup, acts
from tgpe.solver.basis.box import ASPECTS, Box
from tgpe.solver.basis.grids import fast_size, grid_around, rounded
from tgpe.solver.basis.oscillator import extents, level_counts
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.harmonic import Harmonic, harmonic_part
from tgpe.solver.formulas.lattices import lattice_wavenumber
from tgpe.solver.formulas.sharp_potentials import require_smooth_motion
from tgpe.solver.gas import NO_HARMONIC_TRAP, grid_for_modes

GRID_KEYS = ("basis", "cutoff_energy", "kmax", "resolution", "box_length", *ASPECTS)
_DIMENSIONS = {"cutoff_energy": q.ENERGY, "kmax": q.WAVENUMBER, "box_length": q.LENGTH}
# The cutoff above μ, over k_B·T. A mode there holds about one atom, and the field's thermal density
# is near the Bose gas's, which makes its mean field right.
_WARM_CUTOFF = 1.1
_HEALING_CUTOFF = {"cold": 2.5, "warm": 1.4}  # ξ·kmax
_ZERO_POINT_CUTOFF = {"cold": 5.0, "warm": 3.5}  # kmax times the oscillator length
_BINDING_CUTOFF = 5.0  # kmax times a soliton's width, or a droplet's surface's
_FLIGHT_CUTOFF = 1.45  # over the fastest atoms' wavenumber
_WALL_CUTOFF = 45.0  # kmax times a cloud's radius, for a hard wall to 1%
_LATTICE_CUTOFF = 2.5  # over its wavenumber
_COLD_ACTION, _WARM_ACTION = 6.0, 1.5  # ψ has fallen by so many factors e at the box's faces
_MOST_LEVELS = 1024  # along an axis: beyond it, plane waves are far quicker
_DEEPEST_REST = 0.5  # of the cutoff's energy: a rest that is lower lets the atoms out of the basis
_MOST_REFINEMENTS = 6


class ParentGrid(NamedTuple):
    """What a child on another grid must hold of its parent, in the study's units.

    `speeds` are the highest wavenumbers along the axes, once released. One that `is_held` had a
    trap.
    """

    lengths: tuple[float, ...]
    kmax: float
    cutoff_energy: float | None
    speeds: tuple[float, ...]
    is_held: bool
    is_warm: bool


def chosen_grid(
    setup: Setup,
    given: Collection[str],
    parent: ParentGrid | None = None,
    depth: float | None = None,
) -> dict[str, Any]:
    """The `GRID_KEYS` that are not `given`, in the study's units.

    `depth` is μ above the potential's bottom, if that is known better than from a cold cloud.
    """
    if parent:
        length, energy = setup.scales.length, setup.scales.of(q.ENERGY)
        parent = parent._replace(
            lengths=tuple(side / length for side in parent.lengths),
            kmax=parent.kmax * length,
            cutoff_energy=parent.cutoff_energy and parent.cutoff_energy / energy,
            speeds=tuple(k * length for k in parent.speeds),
        )
    found = _Chooser(setup, given, parent, depth).keys()
    return {
        key: x * setup.scales.of(_DIMENSIONS[key]) if key in _DIMENSIONS else x
        for key, x in found.items()
        if key not in given
    }


def warm_cutoff(depth: float, temperature: float) -> float:
    """The kinetic energy at the cutoff of plane waves."""
    return max(_WARM_CUTOFF * temperature, _HEALING_CUTOFF["warm"] ** 2 * depth)


def escapes_basis(cloud: CloudScales, trap: Harmonic, cutoff_energy: float) -> bool:
    """Whether the potential ever lies so far below the trap that its modes cannot follow."""
    radii = math.sqrt(2 * cutoff_energy) / np.array(trap.frequencies)
    lines = [
        middle + radius * np.linspace(-1, 1, 17)
        for middle, radius in zip(trap.centre, radii, strict=True)
    ]
    trapped = value_of(trap.tree, dict(zip("xyz", np.ix_(*lines), strict=False)))
    is_reached = trapped - trap.bottom <= cutoff_energy
    for landscape in (cloud.landscape, *cloud.later_landscapes.values()):
        rest = (landscape.values(lines) - trapped)[is_reached]
        edge = (trapped - trap.bottom)[is_reached] > cutoff_energy / 2
        middle = np.median(rest[(trapped - trap.bottom)[is_reached] < cutoff_energy / 4])
        if rest[edge].min() - middle < -_DEEPEST_REST * cutoff_energy:
            return True
    return False


class _Chooser:
    def __init__(
        self, setup: Setup, given: Collection[str], parent: ParentGrid | None, depth: float | None
    ) -> None:
        self._setup, self._given, self._parent = setup, given, parent
        aspects = [setup[name] for name in ASPECTS[: len(setup.axes)]]
        side = setup["box_length"]
        self._sides = tuple(side and side * aspect for aspect in aspects)
        self._cloud = cloud = CloudScales(setup, self._sides)
        self._temperature = cloud.temperature
        self._kind = "warm" if self._temperature or setup.is_wigner else "cold"
        self._depth = cloud.depth if depth is None else max(depth, 0.0)
        self._level = self._depth + 2 * max(cloud.zero_points)  # of the cold cloud's atoms
        (self._kick, velocity), self._gain = cloud.kicks(self._level), cloud.gain(self._level)
        self._velocity = velocity

    def keys(self) -> dict[str, Any]:
        setup, given = self._setup, self._given
        trap = harmonic_part(self._cloud.terms.potential, len(self._sides))
        if setup["basis"] == "oscillator" or (setup["cutoff_energy"] and not setup["basis"]):
            if trap is None:
                raise ParameterError(NO_HARMONIC_TRAP)
            return self._oscillator(trap)
        is_open = not {*given} & {*GRID_KEYS}
        return (
            self._oscillator(trap)
            if trap and is_open and self._suits(trap)
            else self._plane_waves()
        )

    def _suits(self, trap: Harmonic) -> bool:
        setup, parent = self._setup, self._parent
        is_wanted = bool(parent.cutoff_energy) if parent else self._temperature > 0
        if (
            not is_wanted
            or setup.is_wigner
            or acts("counterflow", setup.values)
            or setup["counterflow"]
        ):
            return False
        energy = self._cutoff_energy(trap)
        try:
            fits = max(level_counts(trap.frequencies, energy)) <= _MOST_LEVELS
        except ParameterError:
            return False
        return fits and not escapes_basis(self._cloud, trap, energy)

    def _cutoff_energy(self, trap: Harmonic) -> float:
        if given := self._setup["cutoff_energy"]:
            return given
        depth, parent = self._depth + self._cloud.binding, self._parent
        low, high = min(trap.frequencies), max(trap.frequencies)
        if parent and parent.cutoff_energy:
            return parent.cutoff_energy
        if parent:
            energy = trap.zero_point + (parent.kmax**2 + max(parent.speeds) ** 2) / 2
        elif self._kind == "warm":
            above = max(_WARM_CUTOFF * self._temperature, 1.5 * depth, 2 * high, 6 * low)
            energy = max(depth, trap.zero_point) + above
        else:
            energy = trap.zero_point + 4 * depth + 12 * high
        fastest = math.sqrt(2 * (energy + self._gain)) + self._kick * (
            1 if self._temperature else 2
        )
        return rounded(max(fastest, self._lattice_cutoff(2 * fastest / low, fastest)) ** 2 / 2)

    def _oscillator(self, trap: Harmonic) -> dict[str, Any]:
        setup, energy = self._setup, self._cutoff_energy(trap)
        sways, speed = self._cloud.excursion(self._velocity, self._cloud.times[-1])
        if self._parent:  # its field may lie anywhere in its box
            radii = extents(trap.frequencies, energy)[0]
            sways = (
                sways
                + np.abs(trap.centre)
                + np.maximum(np.divide(self._parent.lengths, 2.7) - radii, 0)
            )
        grid = grid_for_modes(trap, energy, sways, speed)
        if setup["box_length"] or setup["resolution"]:
            lengths = [grid["box_length"] * grid[name] for name in ASPECTS[: len(self._sides)]]
            grid = self._completed(lengths, grid["box_length"] / grid["resolution"])
        return grid | {"basis": "oscillator", "cutoff_energy": energy}

    def _plane_waves(self) -> dict[str, Any]:
        setup, parent = self._setup, self._parent
        kmax = setup["kmax"] or self._kmax()
        lengths = [side or self._length(axis, kmax) for axis, side in enumerate(self._sides)]
        if not setup["kmax"]:
            kmax = rounded(max(kmax, self._lattice_cutoff(max(lengths), kmax)))
        # A cloud in flight soon hardly interacts, and so needs no room for aliases.
        is_flight = parent and not acts("damping", setup.values) and self._flight_time() > 0
        spacing = math.pi / (rounded(1.1 * kmax) if is_flight else 2 * kmax)
        for _ in range(_MOST_REFINEMENTS):
            grid = self._completed(lengths, spacing)
            if setup["resolution"] or self._follows_motion(grid):
                break
            spacing /= 1.5
        own = {"kmax": kmax} if is_flight and not setup["resolution"] else {}
        return grid | own | {"basis": "plane_waves"}

    def _kmax(self) -> float:
        cloud, kind, parent = self._cloud, self._kind, self._parent
        if parent:
            # The faces of a box that a warm field fills are edges, which need shorter waves.
            held = parent.kmax * (1.1 if parent.is_warm and not parent.cutoff_energy else 1)
            if self._flight_time() and not parent.is_warm:
                held = min(held, _FLIGHT_CUTOFF * max(parent.speeds))
            return max(held, math.sqrt(2 * _WARM_CUTOFF * self._temperature)) + self._kick
        wanted = [
            _HEALING_CUTOFF[kind] * math.sqrt(2 * (self._depth + self._gain)),
            _ZERO_POINT_CUTOFF[kind] * math.sqrt(2 * max(cloud.zero_points)),
            _BINDING_CUTOFF * math.sqrt(cloud.binding) * (2 if len(self._sides) > 1 else 1.5),
            math.sqrt(2 * _WARM_CUTOFF * self._temperature),
            *(8 * math.pi / side for side in self._sides if side),
        ]
        for profile in cloud.landscape.profiles if kind == "cold" else ():
            if profile.rim > self._level:  # a steep wall bends ψ over its depth of penetration
                edge = profile.reach(self._level, 2.0)
                height = np.interp([-edge, edge], profile.places, profile.heights).max()
                wanted.append(min(math.sqrt(2 * max(height - self._level, 0)), _WALL_CUTOFF / edge))
        flow = abs(self._setup["counterflow"])
        return max(wanted) + (self._kick + flow) * (1 if kind == "warm" else 2)

    def _lattice_cutoff(self, side: float, kmax: float) -> float:
        points = fast_size(2 * kmax * side / math.pi)
        box = Box(points, (points,) * len(self._sides), side)
        return _LATTICE_CUTOFF * lattice_wavenumber(self._cloud.terms.potential, box)

    def _flight_time(self, axis: int | None = None) -> float:
        """For how long the cloud is not held, along that axis or along any."""
        cloud, parent = self._cloud, self._parent
        axes = range(len(self._sides)) if axis is None else [axis]
        level = max(parent.speeds) ** 2 / 8 if parent else self._level
        held_until = 0.0
        for time, landscape in {0.0: cloud.landscape, **cloud.later_landscapes}.items():
            if any(landscape.profiles[x].rim <= level for x in axes):
                was_held = parent.is_held if parent else time > 0
                return float(cloud.times[-1] - held_until) * was_held
            held_until = time
        return 0.0

    def _length(self, axis: int, kmax: float) -> float:
        cloud, parent, heat = self._cloud, self._parent, self._temperature
        flight = self._flight_time(axis)
        if parent:
            side, flown = parent.lengths[axis], 2 * flight * parent.speeds[axis]
            fills_corners = parent.is_warm and not parent.cutoff_energy
            return side + flown if fills_corners else math.hypot(side, flown)
        if cloud.landscape.profiles[axis].rim <= self._level + heat:
            raise ValueError(
                f"The potential does not hold this gas along {self._setup.axes[axis]}, so the box "
                "is part of the problem: give box_length."
            )
        cold = self._depth + cloud.zero_points[axis] + self._gain
        cold = (math.sqrt(cold) + self._kick / math.sqrt(2)) ** 2
        reaches = []
        for landscape in (cloud.landscape, *cloud.later_landscapes.values()):
            if (profile := landscape.profiles[axis]).rim > self._level:
                reaches.append(profile.reach(min(cold, 0.8 * profile.rim), _COLD_ACTION))
                warm = min(cold + _WARM_CUTOFF * heat, 0.8 * profile.rim)
                reaches.append(profile.reach(warm, _WARM_ACTION))
        speed = (kmax if heat else cloud.speeds[axis]) + self._kick
        sways = cloud.excursion(self._velocity, cloud.times[-1])[0]
        return 2 * (max(reaches) + flight * speed + sways[axis])

    def _completed(self, lengths: list[float], spacing: float) -> dict[str, Any]:
        """A grid about that fine, over a box at least that large, with the keys that are given."""
        setup, names = self._setup, ASPECTS[: len(lengths)]
        resolution, side = setup["resolution"], setup["box_length"]
        if not (side or resolution or {*self._given} & {*names}):
            return grid_around(lengths, spacing)
        aspects = [setup[name] for name in names]
        if not (side or {*self._given} & {*names}):
            aspects = [
                min(1.0, fast_size(resolution * x / max(lengths)) / resolution) for x in lengths
            ]
        side = side or rounded(max(x / aspect for x, aspect in zip(lengths, aspects, strict=True)))
        resolution = resolution or _resolution_for(side / spacing, aspects)
        return {
            "resolution": resolution,
            "box_length": side,
            **dict(zip(names, aspects, strict=True)),
        }

    def _follows_motion(self, grid: dict[str, Any]) -> bool:
        potential = self._cloud.terms.potential
        if "t" not in names_in(potential):
            return True
        shape = tuple(round(grid["resolution"] * grid[x]) for x in ASPECTS[: len(self._sides)])
        try:
            for time in self._cloud.times[::4]:
                require_smooth_motion(
                    potential, Box(grid["resolution"], shape, grid["box_length"]), time
                )
        except ParameterError as error:
            return "sharp edge" in str(error)  # no grid would do, as the study is told later
        return True


def _resolution_for(least: float, aspects: list[float]) -> int:
    """A fast size that gives each axis an even number of points, or else any size that does."""
    first = fast_size(least)
    sizes = [
        first,
        second := fast_size(first + 1),
        fast_size(second + 1),
        *range(first, first + 2000, 2),
    ]
    fits = (
        n
        for n in sizes
        if all(abs(math.remainder(n * x, 2)) < 1e-6 and n * x >= 4 for x in aspects)
    )
    return next(fits, first)
