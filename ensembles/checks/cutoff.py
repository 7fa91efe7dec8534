"""A cold gas must not depend on its cutoff. For a warm one, that is part of the model."""

import math

import numpy as np

from tgpe.common import quantities as q
from tgpe.ensembles.checks.scale import TOLERANCE, WORTH_SAYING, EnergyScale
from tgpe.ensembles.records.cloud import energies, profiles
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.calculus import constant_part
from tgpe.solver.formulas.sharp_potentials import deepest_dent
from tgpe.solver.gas import gas_of
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.terms.base import DENSITY

_DEEPEST_DENT = 0.75  # up to which a thin barrier's tunnelling is right to about 2%
_MOST_VACUUM = 0.1  # of the atoms


def tail(frame: Frame) -> Tail:
    """Call it through `frame.shared`."""
    return Tail.of(frame.context.equation, frame.amplitudes)


def finer_grid(context: Context, resolution: int) -> str:
    """The keys for it. A `kmax` that is given does not follow the resolution by itself."""
    gas, scales = context.equation, context.scales or Scales()
    if gas.oscillator:
        energy = gas.highest_energy * resolution / gas.resolution
        return f"cutoff_energy = {scales.shown(energy, q.ENERGY, digits=3)}"
    if gas.settings["kmax"] is None:
        return f"resolution = {resolution}"
    kmax = scales.shown(gas.kmax * resolution / gas.resolution, q.WAVENUMBER, digits=4)
    return f"resolution = {resolution} with kmax = {kmax}"


class CutoffResolves(Check):
    name = "cutoff"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._gas = gas_of(self.equation, "This check")

    def begin(self, first: Frame, duration: float) -> None:
        self._first_atoms = first.totals.atoms
        if not self.context.is_cold:
            return
        self._scale = EnergyScale(first)
        self._fills_box = not all(x.is_localized for x in first.shared(profiles).values())
        if duration:
            self._require_true_tunnelling(duration)

    def _require_true_tunnelling(self, duration: float) -> None:
        """Too opaque a barrier hardly changes the energy, so `watch` would not notice it."""
        potential = constant_part(self._gas.given_mean_field, DENSITY)
        dent = deepest_dent(potential, self._gas.basis, np.linspace(0, duration, 257))
        if dent > _DEEPEST_DENT:
            resolution = 2 ** math.ceil(math.log2(self._gas.resolution * dent / _DEEPEST_DENT))
            raise ParameterError(
                "A thin barrier is too strong for this grid to give the tunnelling through it. "
                f"Take {finer_grid(self.context, resolution)}. If it is only meant as a wall, make "
                'it several spacings thick, or add accept = ["cutoff"].'
            )

    def watch(self, frame: Frame) -> None:
        if not self.context.is_cold or frame.shared(self._error) <= TOLERANCE:
            return
        cure = (
            f"Try {finer_grid(self.context, 2 * self._gas.resolution)}, or widen any sharp edge in "
            "the potential, another term or the imprint."
        )
        can_collapse = self._gas.dimension > 1 or self._gas.optional_terms
        if frame.shared(energies).compression < 0 and can_collapse:
            cure += " If it collapses under its attraction, no resolution will do."
        elif self._fills_box:
            cure += " Where the gas fills the box, an imprint must be periodic."
        raise ParameterError(
            f"The field is not resolved: the cutoff changes its energy by over {TOLERANCE:.0%}. "
            f'{cure} If it is meant to heat up and fill its modes, add accept = ["cutoff"].'
        )

    def _error(self, frame: Frame) -> float:
        """Roughly the share of its energy that a higher cutoff would change."""
        gas, atoms = self._gas, frame.totals.atoms
        if not atoms > 0:
            return 0.0
        highest, scale = gas.kmax**2 / 2, self._scale(frame)
        kinetic, potential, compression = frame.shared(energies)
        low, top = gas.potential_range(frame.time)
        wall = max(0.0, top - potential / atoms)
        if gas.potential_table is not None:
            wall /= 4  # a table's wall lies half a spacing further out, which halves the error
        if 2 * compression > highest * atoms:
            # The healing length is not resolved. That spoils a vortex, whatever its share is.
            scale = kinetic + 0.05 * scale
        shells = frame.shared(tail)
        if gas.oscillator:  # its modes feel no wall, and no lattice but as a rest
            return shells.missing_energy(0.0) / scale
        missing = shells.missing_energy(wall / highest)
        if top > low:  # a lattice can scatter from the inner shell over the outer one
            share = min(1.0, shells.atoms_with(shells.inner, gas.kmax) / atoms)
            missing += shells.inner * share * (1 - share)
        return missing / scale

    def sample(self, frame: Frame) -> float:
        """The error of a cold gas, and the mean c² of a warm one."""
        if self.context.is_cold:
            return frame.shared(self._error)
        return 2 * abs(frame.shared(energies).compression) / max(frame.totals.atoms, 1e-300)

    def report(self, series: Series, out: Results) -> None:
        noise = self.context.background * self._gas.volume
        if noise > _MOST_VACUUM * max(self._first_atoms, 0.0):
            self.warn(
                f"The Wigner start's noise is {noise:.3g} atoms, over a tenth of the gas, and "
                "heats it. Lower resolution, or raise the atoms."
            )
        if not self.context.is_cold:
            if series.values[series.late].mean() > self._gas.kmax**2 / 2:
                self.warn(
                    "The healing length is not resolved: it is below 1/kmax. Raise "
                    f"{self._gas.cutoff_key}."
                )
        elif (error := series.values.max()) > WORTH_SAYING:
            self.warn(
                f"The cutoff limits the precision of the energy to about {error:.1%}. A higher "
                f"{self._gas.cutoff_key} improves it."
            )
