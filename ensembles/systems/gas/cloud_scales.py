"""The energies and the extent of a gas, from its study alone: before it has a box or a grid."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, substituted, value_of
from tgpe.ensembles.systems.gas.setup import Setup, acts
from tgpe.ensembles.systems.gas.sloshing import may_slosh, phase_slopes
from tgpe.solver.centre_of_mass import CentreOfMass, inner_potential
from tgpe.solver.formulas.calculus import varying_part
from tgpe.solver.formulas.harmonic import harmonic_part
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.local_density import EquationOfState
from tgpe.solver.terms import OPTIONAL_KEYS
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.whole_gas.landscape import Landscape, Sides, formula_landscape, potential_of

_CELLS = {1: 512, 2: 96, 3: 24}  # along an axis of the cloud
_HARMONIC_MARGIN, _MARGIN = 1.1, 1.8  # on the speed of a cloud's edge, which behind walls is faster
_TAIL = 2.7  # over √ω: an ideal gas has hardly any faster atom
_TIMES = 9  # at which a drive is looked at


class CloudScales:
    """In the solver's units. `sides` are those of the box, if the study gives one."""

    def __init__(self, setup: Setup, sides: Sides) -> None:
        self._setup, self.sides = setup, sides
        terms: dict[str, Any] = {key: setup[key] for key in OPTIONAL_KEYS}
        terms["potential"] = setup["potential"] or 0.0
        terms |= {"resolution": 8, "box_length": 1.0, "dimension": len(sides)}  # no true grid
        self.terms = Gas(interaction=setup["interaction"], **terms)
        self._whole_potential = self.terms.potential if may_slosh(setup, self.terms) else None
        if self._whole_potential is not None:
            inner = inner_potential(self.terms.potential, len(sides))
            self.terms = self.terms.changed(potential=inner)
        self.times = np.linspace(0, setup.values.get("duration") or 0, _TIMES) / setup.scales.time
        self.landscape = self.landscape_at(0.0)

    def landscape_at(self, time: float) -> Landscape:
        return formula_landscape(potential_of(self.terms.given_mean_field, time), self.sides)

    def _highest(self, key: str) -> float:
        """Of a setting of the bath, or of g, during the run."""
        tree = self._setup.schedules()[key]
        with np.errstate(all="ignore"):
            values = value_of(tree, {"t": np.linspace(0, self.times[-1], 257)})
        return float(np.max(np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)))

    @cached_property
    def temperature(self) -> float:
        """The highest that acts."""
        setup = self._setup
        first = setup["temperature"] * (setup["start"] == "thermal")
        return max(first, self._highest("temperature") * acts("damping", setup.values))

    @cached_property
    def zero_points(self) -> list[float]:
        """The kinetic and potential energy of one atom along each axis."""
        return [one.zero_point() if one.rim else 0.0 for one in self.landscape.profiles]

    @cached_property
    def depth(self) -> float:
        """About the highest μ above the potential's bottom, if the gas were cold."""
        setup, depths = self._setup, [0.0]
        if setup["chemical_potential"] is not None:
            depths.append(setup["chemical_potential"] - self.landscape.bottom)
        if setup["chemical_potential_schedule"] is not None and acts("damping", setup.values):
            depths.append(self._highest("chemical_potential") - self.landscape.bottom)
        if setup.held_atoms:
            depths.append(self._thomas_fermi(setup.held_atoms))
        quench = self._highest("interaction") / g if (g := setup["interaction"]) > 0 else 1.0
        return max(depths) * max(1.0, quench)

    @cached_property
    def _local_gas(self) -> EquationOfState:
        return EquationOfState(self.terms.changed(potential=0.0))

    @cached_property
    def binding(self) -> float:
        """About how far attraction lowers U, where it does."""
        setup, local = self._setup, self._local_gas
        if not local.attracts:
            return 0.0
        if not setup.held_atoms:
            return max(local.binding, self.landscape.bottom - (setup["chemical_potential"] or 0.0))
        if local.is_self_bound:
            return local.binding
        along = zip(self.zero_points, self.sides, strict=True)
        volume = math.prod(math.sqrt(math.pi / (2 * x)) if x else side or 1.0 for x, side in along)
        at = dict.fromkeys("xyzt", np.float64(0)) | {DENSITY: setup.held_atoms / volume}
        fall = -float(value_of(varying_part(self.terms.given_mean_field, DENSITY), at))
        soliton = (setup["interaction"] * setup.held_atoms) ** 2 / 4 if len(self.sides) == 1 else 0
        return max(2 * fall, soliton)

    def cells(self, landscape: Landscape, level: float) -> list[NDArray]:
        """Even lines over the places that atoms of that energy reach."""
        count = _CELLS[len(self.sides)]
        shares, lines = (np.arange(count) + 0.5) / count, []
        for profile, side in zip(landscape.profiles, self.sides, strict=True):
            low, high = (
                profile.bounds(level) if profile.rim else (-(side or 1) / 2, (side or 1) / 2)
            )
            lines.append(low + (high - low) * shares)
        return lines

    def _thomas_fermi(self, atoms: float) -> float:
        landscape, low, high = self.landscape, 1e-14, 1e14
        while high > 1.01 * low:
            depth = math.sqrt(low * high)
            lines = self.cells(landscape, depth)
            volume = math.prod(len(x) * (x[1] - x[0]) for x in lines)
            depths = depth + landscape.bottom - landscape.values(lines)
            is_enough = volume * np.mean(self._local_gas.density(depths)) >= atoms
            low, high = (low, depth) if is_enough else (depth, high)
        return high

    def kicks(self, level: float) -> tuple[float, NDArray]:
        """The wavenumber that the imprint gives to most of the atoms below that energy.

        That is beyond the velocity of their centre, which comes second if it is followed apart.
        """
        imprint, axes = self._setup["imprint"], self._setup.axes
        lines = self.cells(self.landscape, level)
        shape, velocity = [len(x) for x in lines], np.zeros(len(axes))
        is_held = np.broadcast_to(
            self.landscape.values(lines) - self.landscape.bottom <= level, shape
        )
        if not (names_in(imprint) and is_held.any()):
            return 0.0, velocity
        places = dict(zip(axes, np.ix_(*lines), strict=True))
        step = 1e-6 * min(np.ptp(x) for x in lines)
        if self._whole_potential is not None:
            slopes = phase_slopes(imprint, places, step)[:-1]
            velocity = np.array([np.broadcast_to(x, shape)[is_held].mean() for x in slopes])
        with np.errstate(all="ignore"):
            here = value_of(imprint, places)
            moved = (value_of(imprint, places | {x: places[x] + step}) for x in axes)
            changes = (
                x * np.exp(-1j * k * step) - here for x, k in zip(moved, velocity, strict=True)
            )
            sizes = np.sqrt(sum(abs(x) ** 2 for x in changes)) / (step * np.max(abs(here)))
        sizes = np.broadcast_to(np.nan_to_num(sizes, posinf=0.0), shape)
        return float(f"{np.quantile(sizes[is_held], 0.9):.3f}"), velocity

    def excursion(self, velocity: NDArray, end: float) -> tuple[NDArray, float]:
        """If the centre is followed apart: how far it gets along each axis, and how fast."""
        if self._whole_potential is None or not (
            velocity.any() or "t" in names_in(self._whole_potential)
        ):
            return 0 * velocity, 0.0
        centre = CentreOfMass(self._whole_potential, 0 * velocity, velocity)
        offsets, velocities = np.transpose(
            [centre.at(t) for t in np.linspace(0, end, 257)], (1, 0, 2)
        )
        return abs(offsets).max(axis=0).round(3), round(float(abs(velocities).max()), 3)

    @cached_property
    def later_landscapes(self) -> dict[float, Landscape]:
        """By their times, if the potential changes."""
        if "t" not in names_in(substituted(self.terms.given_mean_field, {DENSITY: 0.0})):
            return {}
        return {time: self.landscape_at(time) for time in self.times[1:].tolist() if time}

    def gain(self, level: float) -> float:
        """About the energy that the changes of the potential give to the atoms below that one."""
        gains, before = [0.0], self.landscape
        for after in self.later_landscapes.values():
            if any(
                new.rim < level < old.rim
                for old, new in zip(before.profiles, after.profiles, strict=True)
            ):
                break  # it is released
            lines = self.cells(before, level)
            old, new = np.broadcast_arrays(*(x.values(lines) - x.bottom for x in (before, after)))
            if (is_held := old <= level).any():
                gains.append(3 * float(abs(new - old)[is_held].mean()))
            before = after
        return max(gains)

    @cached_property
    def speeds(self) -> NDArray:
        """Of the fastest atoms along each axis, once a cold cloud is released.

        The interaction's share follows from Castin and Dum's scaling, λ″ = ω²/(λ·λ_x·λ_y·λ_z).
        """
        frequencies = 2 * np.array(self.zero_points)
        if not frequencies.any():
            return frequencies
        ratios, sizes, rates, time = (
            frequencies / frequencies.max(),
            1 + 0 * frequencies,
            0 * frequencies,
            0.0,
        )
        while time < 1e3:
            step = 0.02 * (1 + time)
            rates = rates + step * ratios / (sizes * sizes.prod())
            sizes, time = sizes + step * ratios * rates, time + step
        is_harmonic = harmonic_part(self.landscape.potential, len(self.sides))
        margin = _HARMONIC_MARGIN if is_harmonic else _MARGIN
        return np.hypot(margin * math.sqrt(2 * self.depth) * rates, _TAIL * np.sqrt(frequencies))
