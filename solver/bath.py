"""The Gibbs ensemble that a sampler aims at, and the rough sizes that set its pace."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_choice, require_positive
from tgpe.solver.formulas.calculus import derivative, varying_part
from tgpe.solver.model import Model
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import Totals

HOLDS = ("density", "pressure", "chemical_potential", "atoms")
_HUGE = 1e30


def default_hold_at(hold: str, sound_speed: float) -> float:
    """The held quantity's value in the fluid of density 1 at T = 0."""
    values = {"density": 1.0, "pressure": sound_speed**2 / 2, "chemical_potential": sound_speed**2}
    require_choice("hold", hold, tuple(values))
    return values[hold]


def is_plain_fluid(equation: Equation) -> bool:
    """Whether it is uniform, and has a repulsive contact interaction and nothing else."""
    return equation.is_cubic and equation.interaction > 0


@dataclass(frozen=True)
class Bath:
    """The weight exp[−(E − μN − wP)/k_B·T] of the whole box, under the terms of t = 0.

    Held atoms are exactly `hold_at` in every field, which is the canonical ensemble. A held density
    or pressure is a mean, for which μ must be found. Losses have no energy, and no part in it.
    """

    model: Equation
    temperature: float
    counterflow: float
    hold: str
    hold_at: float

    @classmethod
    def checked(
        cls,
        model: Equation,
        temperature: float,
        counterflow: float = 0.0,
        hold: str | None = None,
        hold_at: float | None = None,
        atoms: float = 0.0,
    ) -> "Bath":
        """By default a `Model` holds the density 1, and any other equation its start's `atoms`."""
        if hold is None:
            hold = "density" if isinstance(model, Model) else "atoms"
        require_choice("hold", hold, HOLDS)
        if hold in ("density", "pressure") and not is_plain_fluid(model):
            raise ParameterError(
                f"Only a uniform gas with g > 0 and no other term can hold its {hold}. Take "
                'hold="atoms" or hold="chemical_potential".'
            )
        if hold_at is None and hold == "atoms":
            hold_at = atoms
        elif hold_at is None:
            if not isinstance(model, Model):
                raise ParameterError(f"A gas has no default {hold}: give its value as hold_at.")
            hold_at = default_hold_at(hold, model.sound_speed)
        require_positive("temperature", temperature, or_zero=True)
        if not math.isfinite(counterflow + hold_at):
            raise ParameterError("counterflow and hold_at must be finite numbers.")
        if counterflow:
            model.require_general("A counterflow")
            model.require_plane_waves("A counterflow")
        is_emptied = hold != "chemical_potential" or (temperature == 0 and is_plain_fluid(model))
        if hold_at <= 0 and is_emptied:
            raise ParameterError(f"hold_at = {hold_at:g} leaves no fluid: hold the {hold} above 0.")
        if temperature and not model.basis.is_dealiased:
            raise ParameterError(
                "Thermal noise fills the modes up to kmax, and they alias if that is over half of "
                "the grid's highest wavenumber. Leave kmax out, or raise the resolution."
            )
        bath = cls(model, float(temperature), float(counterflow), hold, float(hold_at))
        if not is_plain_fluid(model):
            bath._require_equilibrium()
        return bath

    def _require_equilibrium(self) -> None:
        if not self.model.is_bounded_below:
            raise ParameterError(
                "An attractive gas has no equilibrium: it would collapse. It needs an energy that "
                "rises at high density."
            )
        if self.hold == "chemical_potential" and self.hold_at >= self._level_of_a_crowd():
            raise ParameterError(
                "With no repulsion, an equilibrium needs a μ below the potential's lowest level, "
                "which a counterflow lowers. Lower μ, or give the atoms instead."
            )

    def _level_of_a_crowd(self) -> float:
        """The lowest level where the density is huge, or a bound from below if that will do."""
        model, energies, crowded = self.model, self.mode_energies(), self._mean_field(_HUGE)
        bound = float(crowded.min() + min(0.0, (energies - model.basis.bottom).min()))
        if bound > self.hold_at or model.is_uniform or not np.allclose(crowded, self.potential):
            return bound
        from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import

        def applied(reals: NDArray) -> NDArray:
            amplitudes = np.ascontiguousarray(reals).view(complex)
            return ((energies - bound) * amplitudes + model.force(amplitudes)).view(float)

        size = 2 * model.mode_count
        start = np.random.default_rng(0).standard_normal(size)
        operator = LinearOperator((size, size), applied, dtype=float)
        levels, _ = eigsh(operator, 1, which="SA", v0=start, tol=1e-5)
        return bound + float(levels[0])

    @property
    def is_steered(self) -> bool:
        """Whether μ must be sought by feedback."""
        return self.hold in ("density", "pressure")

    @cached_property
    def mode_heat(self) -> float:
        """k_B·T over the volume: the mean of ε|A|² in a free mode."""
        return self.model.thermal_energy(self.temperature) / self.model.volume

    @cached_property
    def heat(self) -> float:
        """That of all modes, which for a `Model` is its temperature."""
        return self.mode_heat * self.model.mode_count

    def mode_energies(self) -> NDArray:
        """ε − ħw·k: the energy of an atom in each mode, in the moving frame."""
        model = self.model
        return model.mode_energies() - self.counterflow * model.mode_momenta()

    def exponent(self, totals: Totals, chemical_potential: float) -> float:
        """(E − μN − wP)/k_B·T, but for a constant."""
        moving = (totals.energy - self.counterflow * totals.momentum) / self.model.reported_volume
        return (moving - chemical_potential * totals.density) / self.mode_heat

    def equipartition(self, totals: Totals, chemical_potential: float) -> float:
        """⟨ψ, (ε + U − μ − ħw·k)ψ⟩ for each mode, as a temperature. Its mean is exactly T."""
        model = self.model
        work = (totals.chemical_potential - chemical_potential) * totals.density
        work -= self.counterflow * totals.momentum / model.reported_volume
        return work * model.volume / (model.mode_count * model.thermal_energy(1.0))

    # What follows is rough. It sets steps and masses, and never the weight.

    @cached_property
    def _rise(self) -> Tree:
        """What the density adds to U, as it was given: a table's ringing would seem to attract."""
        return varying_part(self.model.given_mean_field, DENSITY)

    def _mean_field(self, density: float) -> NDArray:
        full, empty = (self.model.on_grid(self._rise, n) for n in (density, 0.0))
        return self.potential + (full - empty)

    @cached_property
    def potential(self) -> NDArray:
        """U on the grid where there are no atoms."""
        model = self.model
        return np.zeros(1) if model.is_cubic else model.on_grid(model.local.mean_field, 0.0)

    @cached_property
    def height(self) -> float:
        """The range of the potential that the modes' energies do not include."""
        if self.model.oscillator:
            return float(np.ptp(self.model.evaluator().potential_range()))
        return float(np.ptp(self.potential))

    @cached_property
    def cold_density(self) -> float:
        """The peak density at T = 0; at fixed μ, no less than the heat alone would bring."""
        if not is_plain_fluid(self.model):
            return _least(self._is_dense_enough)
        g, heat, held = self.model.interaction, self.heat, self.hold_at
        if self.hold == "chemical_potential":
            return max(held / g, heat / (math.sqrt(g * heat) + abs(held)))
        if self.hold == "pressure":
            return math.sqrt(2 * held / g)
        return held if self.hold == "density" else held / self.model.volume

    def _is_dense_enough(self, peak: float) -> bool:
        """After Thomas and Fermi. Where atoms attract, they gather until they no longer do."""
        mean_field = self._mean_field(peak)
        if np.any(mean_field < self.potential):
            return False
        if self.hold == "chemical_potential":
            return peak * (mean_field.min() - self._level_at_rest) >= self.heat
        half_full = np.mean(self._mean_field(peak / 2) <= mean_field.min())
        return peak * half_full * self.model.volume >= self.hold_at

    @property
    def _level_at_rest(self) -> float:
        """The held μ in the frame of a fluid that moves with the bath."""
        return self.hold_at + self.counterflow**2 / 2

    @property
    def cold_chemical_potential(self) -> float:
        """Of the plain fluid, unless μ itself is held."""
        if self.hold == "chemical_potential":
            return self.hold_at
        return self.model.interaction * self.cold_density

    @cached_property
    def stiffness(self) -> float:
        """The energy that resists a change of the density: n·dU/dn, plus the heat of one atom."""
        model, peak = self.model, self.cold_density
        if is_plain_fluid(model):
            usual = model.interaction * peak + self.heat / peak
            # Heat alone may bring the pressure, at a density far below the cold one.
            return max(usual, self._hartree_gap) if self.hold == "pressure" and self.heat else usual
        slope = model.on_grid(derivative(self._rise, DENSITY), peak)
        mean_field = self._mean_field(peak)
        local = max(peak * abs(slope).max(), (self.potential - mean_field).max())
        if self.hold == "atoms":
            return float(local + self.heat * model.volume / self.hold_at)
        zero_point = model.mode_energies().min() - model.basis.bottom if model.oscillator else 0.0
        return float(local + max(0.0, mean_field.min() + zero_point - self._level_at_rest))

    def response(self) -> float:
        """The slope in μ of a held density or pressure, at T > 0."""
        (held, mu), (other, other_mu) = (self._hartree(x * self._hartree_gap) for x in (1, 1.01))
        return (held - other) / (mu - other_mu)

    @cached_property
    def _hartree_gap(self) -> float:
        return _least(lambda gap: self._hartree(gap)[0] <= self.hold_at)

    def _hartree(self, gap: float) -> tuple[float, float]:
        """The held quantity and μ, if each atom feels g·density and μ lies so far below that."""
        model, energies = self.model, self.model.mode_energies()
        fillings = self.mode_heat / (energies + gap)
        density, kinetic = float(fillings.sum()), float((energies * fillings).sum())
        pressure = 2 / model.dimension * kinetic + model.interaction * density**2 / 2
        return density if self.hold == "density" else pressure, model.interaction * density - gap


def _least(is_enough: Callable[[float], bool]) -> float:
    """The least positive number that is enough, to 7%, or a huge one."""
    low, high = 1 / _HUGE, _HUGE
    while high > 1.07 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
