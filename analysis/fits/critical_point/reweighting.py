"""Multi-state reweighting (MBAR) in T and μ: continuous curves from a few runs of one model.

pymbar solves the same equations, but its errors assume independent samples. Here they come from
a jackknife over stretches of the runs, which needs many quick solves from a good start.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from tgpe.analysis.errors import FitError

_FEWEST_EFFECTIVE_SAMPLES = 50


@dataclass(frozen=True)
class Chain:
    """The joint samples of one run. `held` is None where μ itself is held."""

    temperature: float
    chemical_potential: float
    energy: NDArray  # less w·momentum
    density: NDArray
    condensate: NDArray
    held: NDArray | None

    def without_part(self, part: int, parts: int) -> "Chain":
        kept = np.arange(self.energy.size) * parts // self.energy.size != part
        held = None if self.held is None else self.held[kept]
        series = self.energy[kept], self.density[kept], self.condensate[kept]
        return Chain(self.temperature, self.chemical_potential, *series, held)


class Mixture:
    """All chains as one sample of the mixture of their ensembles."""

    def __init__(
        self, chains: Sequence[Chain], modes: int, hold_at: float, start: NDArray | None = None
    ) -> None:
        self._chains = chains = sorted(chains, key=lambda chain: chain.temperature)
        self._modes, self._hold_at = modes, hold_at
        self.temperatures = np.array([chain.temperature for chain in chains])
        energy = np.concatenate([chain.energy for chain in chains])
        density = np.concatenate([chain.density for chain in chains])
        self._energy, self._density = energy - energy.mean(), density - density.mean()
        self._condensate = np.concatenate([chain.condensate for chain in chains])
        held = [chain.held for chain in chains if chain.held is not None]
        self._held = np.concatenate(held) if held else None
        self._counts = np.array([chain.energy.size for chain in chains])
        actions = np.stack([self._action(c.temperature, c.chemical_potential) for c in chains])
        self._free_energies = self._solve(actions, self._guess(actions) if start is None else start)
        offsets = self._free_energies + np.log(self._counts)
        self._log_mixture = logsumexp(offsets[:, None] - actions, axis=0)

    def _action(self, temperature: float, chemical_potential: float) -> NDArray:
        return self._modes / temperature * (self._energy - chemical_potential * self._density)

    def _guess(self, actions: NDArray) -> NDArray:
        """The trapezoid rule from each chain to the next."""
        own = np.split(actions, np.cumsum(self._counts)[:-1], axis=1)
        means = np.stack([block.mean(axis=1) for block in own])
        rises = [np.diff(means[j : j + 2, j : j + 2]).mean() for j in range(len(own) - 1)]
        return np.append(0.0, np.cumsum(rises))

    def _solve(self, actions: NDArray, free: NDArray) -> NDArray:
        """Newton's method on the convex MBAR objective."""
        for _ in range(100):
            shares = softmax((free + np.log(self._counts))[:, None] - actions, axis=0)
            excess = shares.sum(axis=1) - self._counts
            curvature = np.diag(shares.sum(axis=1)) - shares @ shares.T
            # Its second eigenvalue counts the samples that bridge the weakest link.
            if len(free) > 1 and np.linalg.eigvalsh(curvature)[1] < 2:
                break
            step = np.append(0.0, np.linalg.solve(curvature[1:, 1:], -excess[1:]))
            free = free + step / max(1.0, np.abs(step).max())
            if np.abs(step).max() < 1e-6:
                return free
        listed = ", ".join(f"{value:g}" for value in np.unique(self.temperatures))
        raise FitError(f"the runs at T = {listed} do not all overlap")

    def without_part(self, part: int, parts: int) -> "Mixture":
        chains = [chain.without_part(part, parts) for chain in self._chains]
        return Mixture(chains, self._modes, self._hold_at, self._free_energies)

    def _weights(self, temperature: float, chemical_potential: float) -> NDArray:
        return softmax(-self._action(temperature, chemical_potential) - self._log_mixture)

    def chemical_potential(self, temperature: float) -> float:
        """The μ that keeps the held quantity at this temperature."""
        if self._held is None:
            return self._hold_at
        sampled = [chain.chemical_potential for chain in self._chains]
        mu = float(np.interp(temperature, self.temperatures, sampled))
        for _ in range(50):
            weights = self._weights(temperature, mu)
            miss = weights @ self._held - self._hold_at
            centred = self._density - weights @ self._density
            response = self._modes / temperature * weights @ (centred * self._held)
            if weights @ weights > 1 / _FEWEST_EFFECTIVE_SAMPLES or response <= 0:
                break
            mu -= miss / response
            if abs(miss) < 1e-6 * abs(self._hold_at):
                return mu
        raise FitError(f"T = {temperature:.4g} lies too far from the runs to reweight to")

    def binder(self, temperature: float, chemical_potential: float | None = None) -> float:
        """On the held path, unless a μ is given."""
        if chemical_potential is None:
            chemical_potential = self.chemical_potential(temperature)
        weights = self._weights(temperature, chemical_potential)
        return float(weights @ self._condensate**2 / (weights @ self._condensate) ** 2)

    def reach(self) -> tuple[float, float]:
        """The sampled temperatures, widened by as far as one chain's energy fluctuates."""
        margin = 0.7 / np.sqrt(self._modes)
        return self.temperatures[0] * (1 - margin), self.temperatures[-1] * (1 + margin)

    def crossing(self, level: float, near: float | None = None) -> NDArray:
        """Where the Binder ratio U reaches `level`; and there, ln ∂U/∂T at fixed μ and along the
        held path."""
        low, high = self.reach()
        if near is None:
            if not self.binder(low) < level < self.binder(high):
                raise FitError(f"binder does not cross {level:g} from T = {low:.4g} to {high:.4g}")
            near = brentq(lambda trial: self.binder(trial) - level, low, high, rtol=1e-5)
        steps = np.array([-1, 1]) * 1e-2 * near / np.sqrt(self._modes)
        for _ in range(2):
            on_path = [self.binder(near + step) for step in steps]
            near += float((level - np.mean(on_path)) * np.ptp(steps) / np.diff(on_path)[0])
        mu = self.chemical_potential(near)
        at_fixed_mu = [self.binder(near + step, mu) for step in steps]
        slopes = np.diff([at_fixed_mu, on_path]).ravel() / np.ptp(steps)
        if not (slopes > 0).all():
            raise FitError(f"binder does not rise through {level:g}")
        return np.append(near, np.log(slopes))
