"""Whether the grid and the box hold a gas. A cold gas must not depend on either, or its run fails.

A warm gas fills all modes and any box, so there they are part of the model.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, value_of
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.sharp_potentials import deepest_dent
from tgpe.solver.gas import Gas
from tgpe.solver.measurements.cutoff import Tail

Record = Mapping[str, float]

TOLERANCE = 0.03  # of the gas's energy scale, for what a finer grid or a larger box would change
_WORTH_SAYING = 0.005
_CLEAR, _TOUCHING = 1e-3, 4e-3  # the density on a face, over the highest
_HALO = TOLERANCE / 2  # in a larger box its atoms would have gone further
_DEEPEST_DENT = 0.75  # up to which a thin barrier's tunnelling is right to about 2%
_INNER_ENERGY = 0.375  # of an atom in the tail's inner shell, over kmax²/2
_LOCALIZED = 0.1  # the same near the faces, below which a gas is a cloud and does not fill its box


class GridChecks:
    """`first` is the record at t = 0. `accepted` may hold "cutoff" and "box"."""

    def __init__(self, gas: Gas, first: Record, accepted: Collection[str]) -> None:
        self._gas, self._first, self._accepted = gas, first, accepted
        self._clouds = [axis for axis in gas.box.axes if self._is_cloud(axis)]

    @cached_property
    def _ringing(self) -> float:
        """How far the potential on the grid dips below its true bottom, beside a sharp wall."""
        return max(0.0, float(self._gas.blurred_potential().min()) - self._first["bottom"])

    @property
    def interval(self) -> float:
        """A time in which no copy of the cloud, at any speed, can pass through a face unseen."""
        gas, widths = self._gas, (self._first[f"width_{axis}"] for axis in self._clouds)
        reach = min([min(gas.lengths) / 2, *(3 * width for width in widths)])
        return max(reach, 4 * gas.box.spacing) / gas.kmax

    @property
    def is_cold(self) -> bool:
        return "cutoff" not in self._accepted

    def require_true_tunnelling(self, duration: float) -> None:
        """Too opaque a barrier hardly changes the energy, so `require_held` would not notice it."""
        if not (self.is_cold and duration):
            return
        gas = self._gas
        dent = deepest_dent(gas.potential, gas.basis, np.linspace(0, duration, 257))
        if dent > _DEEPEST_DENT:
            resolution = 2 ** math.ceil(math.log2(gas.resolution * dent / _DEEPEST_DENT))
            raise ParameterError(
                "A thin barrier is too strong for this grid to give the tunnelling through it. "
                f"Take resolution = {resolution}. If it is only meant as a wall, make it several "
                'spacings thick, or add accept = ["cutoff"].'
            )

    def require_held(self, record: Record, time: float) -> None:
        if not self.is_cold:
            return
        if self._cutoff_error(record) > TOLERANCE:
            raise ParameterError(self._unresolved(record))
        if "box" in self._accepted:
            return
        for axis in self._gas.box.axes:
            touches = record[f"edge_{axis}"] > _TOUCHING
            if axis in self._clouds and (touches or record[f"halo_{axis}"] > _HALO):
                raise ParameterError(self._touching(record, axis))
            if touches and self._seam(axis, time) * record["atoms"] > TOLERANCE * self._scale(
                record
            ):
                raise ParameterError(
                    f"The gas touches the box along {axis}, where it is periodic and the formula "
                    "of its potential is not. Raise box_length, or make the potential periodic. "
                    'If you mean it to be cut off there, add accept = ["box"].'
                )

    def _unresolved(self, record: Record) -> str:
        cure = (
            f"Try resolution = {2 * self._gas.resolution}, or widen any sharp edge in the "
            "potential or the imprint."
        )
        if record["interaction_energy"] < 0 and self._gas.dimension > 1:
            cure += " If it collapses under its attraction, no resolution will do."
        elif len(self._clouds) < self._gas.dimension:
            cure += " Where the gas fills the box, an imprint must be periodic."
        return (
            f"The field is not resolved: the cutoff changes its energy by over {TOLERANCE:.0%}. "
            f'{cure} If it is meant to heat up and fill its modes, add accept = ["cutoff"].'
        )

    def _scale(self, record: Record) -> float:
        """The energy above the potential's bottom, which a deep and narrow dip must not inflate."""
        gas, atoms = self._gas, record["atoms"]
        own = (kinetic := record["kinetic_energy"]) + abs(record["interaction_energy"])
        if (
            record["interaction_energy"] < 0 and gas.dimension > 1
        ):  # a collapse is close if they cancel
            own = max(abs(kinetic + record["interaction_energy"]), 0.01 * kinetic)
        above = record["potential_energy"] - (record["bottom"] + self._ringing) * atoms
        return own + min(abs(above), 3 * own) + 0.01 * atoms * gas.box.smallest_wavenumber**2

    def _cutoff_error(self, record: Record) -> float:
        """Roughly the share of its energy that a finer grid would change."""
        if not record["atoms"] > 0:
            return 0.0
        highest, atoms, scale = self._gas.kmax**2 / 2, record["atoms"], self._scale(record)
        wall = max(0.0, record["top"] - record["potential_energy"] / atoms)
        if self._gas.potential_table is not None:
            wall /= 4  # a table's wall lies half a spacing further out, which halves the error
        if 2 * record["interaction_energy"] > highest * atoms:
            # The healing length is not resolved. That spoils a vortex, whatever its share is.
            scale = record["kinetic_energy"] + 0.05 * scale
        tail = Tail(record["inner_tail"], record["outer_tail"])
        missing = tail.missing_energy(wall / highest)
        if self._gas.has_potential:  # a lattice can scatter from the inner shell over the outer one
            share = min(1.0, tail.inner / (_INNER_ENERGY * highest * atoms))
            missing += tail.inner * share * (1 - share)
        return missing / scale

    def _touching(self, record: Record, axis: str) -> str:
        side = self._gas.lengths[self._gas.box.axes.index(axis)]
        in_halo = 24 * record[f"halo_{axis}"] * (record[f"width_{axis}"] / side) ** 2
        tail = record["inner_tail"] + record["outer_tail"]
        at_cutoff = tail / (_INNER_ENERGY * record["atoms"] * self._gas.kmax**2 / 2)
        cure = "Raise box_length, and resolution with it."
        if at_cutoff > 0.1 * in_halo:  # what a low cutoff radiates reaches the faces of any box
            cure = "That may come from the cutoff: raise resolution first, and then box_length."
        return (
            f"The cloud touches the box along {axis}, where it meets its periodic image. {cure} "
            'If you mean a periodic box, add accept = ["box"].'
        )

    def _is_cloud(self, axis: str) -> bool:
        """Whether it begins well inside the box. In a periodic potential it may reach around."""
        first = self._first
        if not first[f"rim_{axis}"] < _LOCALIZED:
            return False
        return first[f"edge_{axis}"] < _CLEAR or not self._repeats(axis)

    def _repeats(self, axis: str) -> bool:
        gas, side = self._gas, self._gas.lengths[self._gas.box.axes.index(axis)]
        low, high = gas.evaluator().potential_range(0.0)
        mismatch = self._mismatch(axis, gas.coordinates[axis], side, 0.0)
        return axis in names_in(gas.potential) and mismatch < 1e-3 * (high - low)

    def _seam(self, axis: str, time: float) -> float:
        """How far the formula, a little beyond a face, is from what the periodic box has there."""
        side = self._gas.lengths[self._gas.box.axes.index(axis)]
        ends = np.reshape([-1, 1], [-1] + [1] * self._gas.dimension) * side / 32
        return self._mismatch(axis, ends - side / 2, side, time)

    def _mismatch(self, axis: str, places: NDArray, side: float, time: float) -> float:
        values = self._gas.coordinates | {"t": np.float64(time)}
        with np.errstate(all="ignore"):
            here, there = (
                value_of(self._gas.potential, values | {axis: x}) for x in (places, places + side)
            )
            return float(np.nan_to_num(np.max(abs(here - there)), nan=np.inf))

    def cautions(self, series: Mapping[str, NDArray], late: slice) -> Iterator[str]:
        if not self.is_cold:
            yield from self._on_a_warm_gas(series, late)
            return
        records = (dict(zip(series, x, strict=True)) for x in zip(*series.values(), strict=True))
        if (error := max(map(self._cutoff_error, records))) > _WORTH_SAYING:
            yield (
                f"The cutoff limits the precision of the energy to about {error:.1%}. A higher "
                "resolution improves it."
            )

    def _on_a_warm_gas(self, series: Mapping[str, NDArray], late: slice) -> Iterator[str]:
        gas, (low, high) = self._gas, self._gas.evaluator().potential_range(0.0)
        for axis in () if "box" in self._accepted else gas.box.axes:
            edge = np.nan_to_num(series[f"edge_{axis}"], nan=1.0)
            was_clear = edge[0] < _CLEAR and gas.dimension > 1
            if edge[late].mean() > _CLEAR and (
                was_clear or self._seam(axis, 0.0) > 1e-4 * (high - low) > 0
            ):
                yield (
                    f"The cloud touches the box along {axis}, where it meets its periodic image, "
                    "so the results depend on the box. Raise box_length. A thermal cloud, though, "
                    "fills any box."
                )
                break
        shift = 2 * abs(series["interaction_energy"]) / np.maximum(series["atoms"], 1e-300)
        if shift[late].mean() > gas.kmax**2 / 2:
            yield "The healing length is not resolved: it is below 1/kmax. Raise resolution."
