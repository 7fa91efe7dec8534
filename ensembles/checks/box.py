"""A cold cloud must not meet its periodic image. A warm gas is warned if it runs into a face."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, value_of
from tgpe.ensembles.checks.cutoff import tail
from tgpe.ensembles.checks.scale import TOLERANCE, EnergyScale
from tgpe.ensembles.records.cloud import RIM, Profile, profiles
from tgpe.ensembles.records.frame import Frame, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results
from tgpe.solver.errors import ParameterError
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

_CLEAR, _TOUCHING = 1e-3, 4e-3  # the density on a face, over the highest
_HALO = TOLERANCE / 2  # in a larger box its atoms would have gone further


class BoxHolds(Check):
    """Where the edges absorb, only the atoms count that come out again on the other side."""

    name = "box"

    def begin(self, first: Frame, duration: float) -> None:
        equation, self._first = self.equation, first.shared(profiles)
        self._is_needed = not (equation.oscillator or "box" in self.context.accept)
        if equation.oscillator:  # its box only shows the field
            return
        self._sides = dict(zip(equation.box.axes, equation.lengths, strict=True))
        self._density = np.float64(max(first.totals.density, 1e-100))
        self._height = float(np.ptp(equation.on_grid(equation.local.mean_field, self._density)))
        self._most_at_cutoff = 0.0  # atoms
        self._clouds = [axis for axis in self._sides if self._is_cloud(axis)]
        if self.context.is_cold:
            self._scale = EnergyScale(first)
            # In this time no copy of the cloud, at any speed, can pass through a face unseen.
            widths = (self._first[axis].width for axis in self._clouds)
            reach = min([min(equation.lengths) / 2, *(3 * width for width in widths)])
            self.interval = max(reach, 2 * math.pi / equation.kmax) / equation.kmax

    def watch(self, frame: Frame) -> None:
        if not (self.context.is_cold and self._is_needed):
            return
        shells = frame.shared(tail)
        at_cutoff = shells.atoms_with(sum(shells), self.equation.kmax)
        self._most_at_cutoff = max(self._most_at_cutoff, at_cutoff)
        for axis, profile in frame.shared(profiles).items():
            is_cloud = axis in self._clouds
            excess = max(profile.edge / _TOUCHING, profile.halo / _HALO if is_cloud else 0.0)
            if not (excess > 1 and excess * self._returning(frame, axis) > 1):
                continue
            if is_cloud:
                raise ParameterError(self._touching(frame, axis, profile))
            if self._seam(axis, frame.time) * frame.totals.atoms > TOLERANCE * self._scale(frame):
                raise ParameterError(
                    f"The gas touches the box along {axis}, where it is periodic and the formula "
                    "of its potential is not. Raise box_length, or make the potential periodic. "
                    'If you mean it to be cut off there, add accept = ["box"].'
                )

    def _absorption(self, frame: Frame, axis: str) -> float:
        """∫Γ from a face inward, on the least absorbing path. A uniform rate does not count."""
        equation, place = self.equation, self.equation.box.axes.index(axis)
        if equation.local.decay_rate is None or not frame.time:  # the start knows of no loss
            return 0.0
        rates = equation.on_grid(equation.local.decay_rate, 0.0, frame.time)
        line = np.moveaxis(rates, place, 0).reshape(rates.shape[place], -1).min(axis=1)
        return float((line - line.min()).sum()) * equation.box.spacing / 2

    def _returning(self, frame: Frame, axis: str) -> float:
        """The share of the atoms on a face that get back in, times that of the gas which is left.

        So a last remnant is compared with the cloud that it came from.
        """
        if not (absorption := self._absorption(frame, axis)) > 0:
            return 1.0
        box = self.equation.box
        x, psi = box.positions()[axis], np.moveaxis(frame.field, box.axes.index(axis), 0)
        rim = np.flatnonzero(abs(x) > -RIM * x[0])
        change = occupations(psi[rim] - psi[rim - 1]).sum() / occupations(psi[rim]).sum()
        speed = 2 * math.asin(min(1.0, math.sqrt(change) / 2)) / box.spacing
        left = frame.totals.atoms / (frame.totals.atoms + max(frame.lost_atoms, 0.0))
        return left * math.exp(-absorption / speed) if speed else 0.0

    def _touching(self, frame: Frame, axis: str, profile: Profile) -> str:
        in_halo = 24 * profile.halo * (profile.width / self._sides[axis]) ** 2
        cure = "Raise box_length, and resolution with it."
        if self._absorption(frame, axis) > 0:
            cure = "Its atoms get through the absorbing edge: make that wider or stronger."
        elif self._most_at_cutoff > 0.1 * in_halo * frame.totals.atoms:
            # What a low cutoff radiates reaches the faces of any box, some time later.
            cure = "That may come from the cutoff: raise resolution first, and then box_length."
        return (
            f"The cloud touches the box along {axis}, where it meets its periodic image. {cure} "
            'If you mean a periodic box, add accept = ["box"].'
        )

    def _is_cloud(self, axis: str) -> bool:
        """Whether it begins well inside the box. In a periodic potential it may reach around."""
        first = self._first[axis]
        return first.is_localized and (first.edge < _CLEAR or not self._repeats(axis))

    def _repeats(self, axis: str) -> bool:
        mismatch = self._mismatch(axis, self.equation.basis.coordinates[axis], 0.0)
        return axis in names_in(self.equation.given_mean_field) and mismatch < 1e-3 * self._height

    def _seam(self, axis: str, time: float) -> float:
        """How far the formula, a little beyond a face, is from what the periodic box has there."""
        side = self._sides[axis]
        ends = np.reshape([-1, 1], [-1] + [1] * self.equation.dimension) * side / 32
        return self._mismatch(axis, ends - side / 2, time)

    def _mismatch(self, axis: str, places: NDArray, time: float) -> float:
        """The most that the mean field differs between these places and one side further on."""
        values = self.equation.basis.coordinates | {"t": np.float64(time), DENSITY: self._density}
        with np.errstate(all="ignore"):
            here, there = (
                value_of(self.equation.given_mean_field, values | {axis: x})
                for x in (places, places + self._sides[axis])
            )
            return float(np.nan_to_num(np.max(abs(here - there)), nan=np.inf))

    def sample(self, frame: Frame) -> list[float] | None:
        """Of a warm gas, the density on each face that is not absorbed."""
        if self.context.is_cold or self.context.has_bath or not self._is_needed:
            return None
        edges = frame.shared(profiles).items()
        return [x.edge * self._returning(frame, axis) if x.width > 0 else 1.0 for axis, x in edges]

    def report(self, series: Series, out: Results) -> None:
        """The census allows for a thermal field that fills the box, but not for an expansion."""
        if series.samples[0] is None:
            return
        edges = np.array([*series.samples, self.sample(series.final)])
        for axis, edge in zip(self._sides, edges.T, strict=True):
            late = edge[-max(1, len(edge) // 4) :].mean()
            is_noise = self.equation.dimension == 1 and edge[0] > 1e-6  # one point scatters widely
            if self._first[axis].is_localized and late > 3 * edge[0] + _TOUCHING and not is_noise:
                cure = "Raise box_length."
                if self.context.keys["start"] == "thermal":
                    cure = "Let it expand in a second study, with initial_state and a larger box."
                self.warn(
                    f"The cloud expands into the box's faces along {axis}, where it meets its "
                    f"periodic image. {cure}"
                )
                return
