"""The equilibrium of a whole gas with so many atoms: the field's share of them, and their μ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.errors import ConvergenceError
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.hartree_fock import Count, HartreeFock

_MOST_ROUNDS = 12
_CLOSE = 0.01  # of the atoms: so small a miss is made up for along Hartree and Fock's slope
_ERROR = 0.004  # of the atoms
_RELAXING = 6  # trajectories, after the field has been scaled
_NUDGE = 0.02  # of the atoms, for the slopes


class Guide(NamedTuple):
    """Hartree and Fock's `gas`, and how its count changes for each further atom."""

    gas: Count
    slopes: Count

    @classmethod
    def of(cls, theory: HartreeFock, atoms: float) -> "Guide":
        fewer, count, more = (theory.with_atoms(atoms * (1 + n * _NUDGE)) for n in (-1, 0, 1))
        return cls(count, Count(*(np.subtract(more, fewer) / (2 * _NUDGE * atoms)).tolist()))


class Gauge:
    """Reads the μ of a bath that would be in equilibrium with a chain at fixed atoms.

    For any Hermitian W, the mean of ψ†W(ℒ − μ)ψ is k_B·T·tr W. With W = 1, the noise of all modes
    enters. With a condensate it is far better to build W from `earlier` samples of the chain.
    """

    def __init__(self, bath: Bath, earlier: list[NDArray]) -> None:
        self._bath, self._earlier = bath, np.array(earlier, complex)
        self._trace = float(np.einsum("ij,ij", self._earlier.conj(), self._earlier).real)

    def reading(self, psi: NDArray) -> NDArray:
        """For both choices of W: ψ†Wℒψ − k_B·T·tr W, and ψ†Wψ."""
        gas, bath = self._bath.model, self._bath
        both = np.array([bath.mode_energies() * psi + gas.force(psi), psi])
        overlaps = np.einsum("ij,kj->ki", self._earlier.conj(), both)
        plain = np.einsum("j,kj->k", psi.conj(), both).real - (bath.heat, 0)
        weighted = np.einsum("i,ki->k", overlaps[1].conj(), overlaps).real
        return np.r_[plain, weighted - (bath.mode_heat * self._trace, 0)]


def chemical_potential_from(readings: NDArray) -> Estimate:
    """Both ratios, each weighted by its precision."""
    means = [Estimate.mean(column) for column in np.transpose(readings)]
    plain, weighted = means[0] / means[1], means[2] / means[3]
    first, second = (float(np.var(x.influence)) + 1e-300 for x in (plain, weighted))
    return plain * (second / (first + second)) + weighted * (first / (first + second))


def lacking_from(census: Census, mu: Estimate, profile: NDArray) -> Estimate:
    """With the error that μ gives it."""
    step = 0.01 * census.temperature
    below, at, above = (census.lacking(mu.value + n * step, profile) for n in (-1, 0, 1))
    return Estimate(at, mu.influence * (above - below) / (2 * step))


class Balance(NamedTuple):
    """The chain now has the field's share. `profile` is its mean density, as a census takes it."""

    chemical_potential: float
    profile: NDArray


def balanced(
    chain: HMC,
    census: Census,
    guide: Guide,
    length: int,
    advance: Callable[[HMC, int], object] = HMC.advance,
    *,
    is_for_bath: bool = False,
) -> Balance:
    """Change the atoms that a thermal chain holds, until the whole gas has those of the `guide`.

    Each round measures for `length` trajectories. The last takes longer while the noise of μ
    leaves the atoms uncertain, as it does the more if it `is_for_bath`.
    """
    atoms, slope = guide.gas.atoms, float(np.clip(guide.slopes.field_atoms, 0.02, 50))
    tried: list[tuple[float, float]] = []
    for _ in range(_MOST_ROUNDS):
        earlier, readings, profiles, held = [], [], [], chain.bath.hold_at
        for _ in range(length // 3):
            advance(chain, 1)
            earlier.append(chain.amplitudes.copy())
        gauge = Gauge(chain.bath, earlier)
        for _ in range(_MOST_ROUNDS):
            for _ in range(length):
                advance(chain, 1)
                readings.append(gauge.reading(chain.amplitudes))
                profiles.append(census.profile_of(chain.amplitudes))
            mu, profile = chemical_potential_from(np.array(readings)), np.mean(profiles, axis=0)
            lacking = lacking_from(census, mu, profile)
            miss, noise = atoms - held - lacking.value, lacking.error() or 0.0
            is_close = abs(miss) < max(_CLOSE * atoms, 2 * noise)
            if is_for_bath and guide.slopes.chemical_potential > 0:
                noise = max(noise, (mu.error() or 0.0) / guide.slopes.chemical_potential)
            if not is_close or noise < _ERROR * atoms:
                break
        if tried and abs(tried[-1][1] - miss) > 4 * (lacking.error() or 0.0):
            secant = (held - tried[-1][0]) / (tried[-1][1] - miss)
            slope = float(np.clip(secant, slope / 4, 4 * slope)) if secant > 0 else slope
        tried.append((held, miss))
        chain.hold_atoms(float(np.clip(held + slope * miss, held / 3, 3 * held)))
        advance(chain, _RELAXING)
        if is_close:
            return Balance(mu.value + guide.slopes.chemical_potential * miss, profile)
    raise ConvergenceError(
        f"No share of the field gave the whole gas its atoms: it is still off by {-miss:.3g}. "
        "Raise burn_in, or give chemical_potential or field_atoms."
    )
