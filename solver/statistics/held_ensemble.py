"""Thermal averages with errors, from a chain of samples."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.bath import Bath
from tgpe.solver.statistics.estimates import Estimate

Samples = Mapping[str, NDArray]


def normalised_weights(logarithms: NDArray) -> NDArray:
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


class HeldEnsemble:
    """Samples drawn at one frozen μ, reweighted to the μ at which the held quantity is exact.

    Feedback on μ would disturb the fluctuations, so it only serves to find a μ close enough.
    `samples` holds series of `energy`, `density`, `pressure`, `momentum` and `condensate`.
    `overlap` is the share of the samples that still counts, or 0 if that μ is out of reach.
    """

    def __init__(self, bath: Bath, sampled_at: float, samples: Samples) -> None:
        self._bath, self._sampled_at, self._samples = bath, sampled_at, samples
        self._coldness = 1 / bath.mode_heat if bath.temperature else 0.0
        self._held = samples.get(bath.hold) if bath.temperature else None
        shift = 0.0 if self._held is None else self._find_shift(self._held)
        if shift is None:
            self._held = None
        self._shift = shift or 0.0
        self._weights = self.weights(samples["density"])
        self.overlap = 0.0 if shift is None else 1 / (self._weights**2).sum() / self._weights.size
        # How the fluctuations of the held quantity move the estimate of μ.
        influence = np.zeros_like(self._weights)
        if self._held is not None:
            response = self._response(self._held, self._weights)
            influence = -Estimate.mean(self._held, self._weights).influence / response
        self.chemical_potential = Estimate(sampled_at + self._shift, influence)

    def weights(self, density: NDArray) -> NDArray:
        return normalised_weights(self._coldness * self._shift * density)

    def _response(self, series: NDArray, weights: NDArray) -> float:
        """∂⟨series⟩/∂μ."""
        density = self._samples["density"]
        centred = density - (weights * density).sum()
        return self._coldness * float((weights * centred * (series - series.mean())).sum())

    def _find_shift(self, held: NDArray) -> float | None:
        density, shift = self._samples["density"], 0.0
        for _ in range(30):
            weights = normalised_weights(self._coldness * shift * density)
            response = self._response(held, weights)
            if not response > 0 or (weights**2).sum() > 0.25:
                return None
            miss = self._bath.hold_at - float((weights * held).sum())
            shift += miss / response
            if abs(miss) <= 1e-9 * held.std() + 1e-14 * abs(self._bath.hold_at):
                return shift
        return None

    def mean(self, series: NDArray) -> Estimate:
        if series is self._held:
            return Estimate(self._bath.hold_at, np.zeros_like(self._weights))
        plain = Estimate.mean(series, self._weights)
        through_mu = self._response(series, self._weights) * self.chemical_potential.influence
        return Estimate(plain.value, plain.influence + through_mu)

    def _covariance(self, first: NDArray, second: NDArray) -> Estimate:
        first, second = first - first.mean(), second - second.mean()
        return self.mean(first * second) - self.mean(first) * self.mean(second)

    def averages(self) -> dict[str, Estimate]:
        samples = self._samples
        found = {n: self.mean(samples[n]) for n in ("energy", "density", "pressure", "momentum")}
        condensate = self.mean(samples["condensate"])
        found["chemical_potential"] = self.chemical_potential
        found["condensate_fraction"] = condensate / found["density"]
        found["binder"] = self.mean(samples["condensate"] ** 2) / (condensate * condensate)
        if self._bath.temperature and np.ptp(samples["density"]) > 0:
            found["specific_heat"] = self._specific_heat()
        return {name: value for name, value in found.items() if math.isfinite(value.value)}

    def _specific_heat(self) -> Estimate:
        """dh/dT along the held path: ∂h/∂T − (∂h/∂μ)(∂x/∂T)/(∂x/∂μ), each a covariance."""
        bath, samples = self._bath, self._samples
        energy, density = samples["energy"], samples["density"]
        # μ·density is left out: it cancels where μ follows a held quantity.
        exponent = energy - bath.counterflow * samples["momentum"]
        if bath.hold == "chemical_potential":
            heat = self._covariance(energy, exponent - self._sampled_at * density)
        else:
            held = samples[bath.hold]
            mu_slope = self._covariance(held, exponent) / self._covariance(held, density)
            heat = self._covariance(energy, exponent) - self._covariance(energy, density) * mu_slope
        return heat * (self._coldness / bath.temperature)
