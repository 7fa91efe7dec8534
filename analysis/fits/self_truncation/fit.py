"""The wavenumber k_c at which a thermal spectrum ends of its own accord, and its growth."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.self_truncation import spectral_tails as tails
from tgpe.analysis.fits.self_truncation.cutoff_growth import (
    RANDOM_STARTS,
    STARTS,
    TAYLOR_GREEN_FLOWS,
    Curve,
    curves_of,
)
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

_FORMS = {
    "gaussian": "Gaussian tail",
    "exponential_trial": "trial I",
    "gaussian_trial": "trial II",
}


class _Fitted(NamedTuple):
    number: int
    curve: Curve
    start: float
    end: float
    exponent: Parameter
    gaussian_cutoffs: NDArray  # of the realizations' mean spectrum, at each time
    spectrum: NDArray  # the mean over the last tenth of the window
    shells: NDArray
    forms: dict[str, Solution]


class SelfTruncation(FitModel):
    """The wavenumber k_c at which a thermal spectrum ends, and the exponent ζ of k_c ∝ t^ζ.

    k_c comes from the spectrum's second moment, and from the shape k²·exp[−(9π/16)^⅓ (k/k_c)²].
    The last spectrum is also fitted by a power of k times an exponential (I) or a Gaussian (II).
    Runs that started differently become numbered curves, and are never pooled. A table needs
    `time`, `k` and `kinetic_spectrum`, and may have `realization`.
    """

    name = "self-truncation"
    takes = (RANDOM_STARTS, TAYLOR_GREEN_FLOWS)
    varies = (*STARTS, "time", "k")
    columns = ("time", "k", "kinetic_spectrum")

    start: float = Field(0.25, ge=0, lt=1, description="The share of the time left out at first.")
    max_time: float | None = Field(None, gt=0, description="Fit up to this time.")
    min_wavenumber: float = Field(2, ge=1, description="Fit the spectra from this shell on.")
    depth: float = Field(1e-4, gt=0, lt=1, description="And down to this share of their peak.")

    def fit(self, data: Data) -> Fit:
        curves = curves_of(data)
        fits = [f for n, curve in enumerate(curves, 1) if (f := self._fitted(n, curve, data.notes))]
        if not fits:
            raise FitError(data.notes[-1])
        parameters: dict[str, Parameter] = {}
        for fit in fits:
            found = {"growth_exponent": fit.exponent, "integral_cutoff": _last_cutoff(fit)}
            if cutoff := tails.fitted_cutoff(fit.forms["gaussian"]):
                found["gaussian_cutoff"] = cutoff
            suffix = f"_{fit.number}" * (len(curves) > 1)
            parameters |= {name + suffix: value for name, value in found.items()}
        return Fit(
            self.name,
            sum(len(fit.curve.spectra) for fit in fits),
            parameters,
            {name: value for name, value in self.model_dump().items() if value is not None},
            {},
            {"thermal_n": -2.0},
            {
                "curves": [_growth_row(fit) for fit in fits],
                "last_spectra": [row for fit in fits for row in _spectrum_rows(fit)],
                "gaussian_cutoff_by_depth": [self._depth_row(fit) for fit in fits],
                "cutoffs": [row for fit in fits for row in _cutoff_rows(fit)],
            },
            data.notes + _cautions(fits),
            _panels(fits),
            _summary(fits),
        )

    def _shells(self, curve: Curve, spectrum: NDArray, deeper: float = 1) -> NDArray | None:
        return tails.window(spectrum, self.min_wavenumber, curve.kmax, self.depth * deeper)

    def _fitted(self, number: int, curve: Curve, notes: list[str]) -> _Fitted | None:
        end = curve.times[curve.times <= (self.max_time or math.inf)].max(initial=0)
        start, mean = self.start * end, curve.spectra.mean(axis=0)
        if (exponent := curve.growth_exponent(start, end)) is None:
            notes.append(
                f"Curve {number} has under three records from t = {start:g} to {end:g}: run it "
                "for longer or with a shorter record_interval, or widen the window."
            )
            return None
        spectrum = mean[_last_tenth(curve, end)].mean(axis=0)
        if (shells := self._shells(curve, spectrum)) is None:
            notes.append(
                f"Curve {number} has too few shells to fit: lower min_wavenumber or depth."
            )
            return None
        cutoffs = np.array([tails.gaussian_cutoff(one, self._shells(curve, one)) for one in mean])
        forms = {form: tails.fit_tail(form, spectrum, shells) for form in _FORMS}
        return _Fitted(number, curve, start, end, exponent, cutoffs, spectrum, shells, forms)

    def _depth_row(self, fit: _Fitted) -> dict[str, Any]:
        row: dict[str, Any] = {"curve": fit.number}
        for deeper in (100, 1, 0.01):
            shells = self._shells(fit.curve, fit.spectrum, deeper)
            row[f"{self.depth * deeper:g}"] = _finite(tails.gaussian_cutoff(fit.spectrum, shells))
        return row


def _summary(fits: list[_Fitted]) -> str:
    name = "the exponent ζ of the cutoff's growth k_c ∝ t^ζ"
    exponents = [fit.exponent.value for fit in fits if fit.exponent.error]
    if len(fits) == 1 or not exponents:
        return sentence(finding(name, fits[0].exponent))
    low, high = min(exponents), max(exponents)
    return sentence(f"over {len(exponents)} curves {name} runs from {low:.2g} to {high:.2g}")


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _last_tenth(curve: Curve, end: float) -> NDArray:
    return (curve.times >= 0.9 * end) & (curve.times <= end)


def _mean(values: NDArray) -> Parameter:
    """Over realizations."""
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else None
    return Parameter.of(values.mean(), error)


def _last_cutoff(fit: _Fitted) -> Parameter:
    return _mean(fit.curve.cutoffs[:, _last_tenth(fit.curve, fit.end)].mean(axis=1))


def _growth_row(fit: _Fitted) -> dict[str, Any]:
    middle = math.sqrt(fit.start * fit.end) or fit.end / 2
    return {
        "curve": fit.number,
        "start": fit.curve.label.replace("k_{in}", "k_in"),
        "runs": len(fit.curve.spectra),
        "from": fit.start,
        "to": fit.end,
        "early_exponent": fit.curve.growth_exponent(fit.start, middle),
        "late_exponent": fit.curve.growth_exponent(middle, fit.end),
    }


def _spectrum_rows(fit: _Fitted) -> list[dict[str, Any]]:
    kept, rows = np.arange(1.0, math.floor(fit.curve.kmax) + 1), []
    for form, solution in fit.forms.items():
        total = np.exp(tails.log_spectrum(form, solution.values, kept)).sum()
        rows.append(
            {"curve": fit.number, "form": _FORMS[form]}
            | {"amplitude": solution.derived(lambda values: math.exp(values["log_amplitude"]))}
            | {
                name: solution.parameter(name) if name in solution.values else None
                for name in ("n", "delta", "gamma")
            }
            | {"log_misfit": math.sqrt(solution.chi_square / solution.freedom)}
            | {"energy_ratio": _finite(total / fit.spectrum.sum())}
        )
    return rows


def _cutoff_rows(fit: _Fitted) -> list[dict[str, Any]]:
    times = fit.curve.times
    chosen = sorted({abs(times - fit.end / 2**n).argmin() for n in range(4)})
    return [
        {
            "curve": fit.number,
            "time": times[j],
            "integral": _mean(fit.curve.cutoffs[:, j]),
            "gaussian": _finite(fit.gaussian_cutoffs[j]),
        }
        for j in chosen
    ]


def _cautions(fits: list[_Fitted]) -> list[str]:
    checks = {
        "k_c is above 0.7·kmax, so the grid limits its growth": lambda fit: (
            _last_cutoff(fit).value > 0.7 * fit.curve.kmax
        ),
        "vortices, whose k⁻³ tail is not thermal, live on into the window": lambda fit: (
            fit.curve.last_vortex_time >= fit.start
        ),
        "under five runs make the errors rough": lambda fit: 1 < len(fit.curve.spectra) < 5,
        "there is one run, so errors show only the misfit": lambda fit: len(fit.curve.spectra) == 1,
    }
    found = {text: [str(f.number) for f in fits if check(f)] for text, check in checks.items()}
    return [
        f"In curve{'s' * (len(numbers) > 1)} {', '.join(numbers)}, {text}."
        for text, numbers in found.items()
        if numbers
    ]


def _spectrum_layers(fit: _Fitted, colour: int, alone: bool) -> list[Layer]:
    k = np.flatnonzero(fit.spectrum[: math.ceil(fit.curve.kmax)] > 1e-8 * fit.spectrum.max())
    smooth = np.geomspace(fit.shells[0], fit.shells[-1], 80)
    layers = [Layer("points", k[k > 0], fit.spectrum[k[k > 0]], "", colour)]
    for offset, form in enumerate(_FORMS if alone else ["gaussian"]):
        line = np.exp(tails.log_spectrum(form, fit.forms[form].values, smooth))
        label = _FORMS[form] * alone
        layers.append(Layer("dashes" if offset else "line", smooth, line, label, colour + offset))
    return layers


def _panels(fits: list[_Fitted]) -> list[Panel]:
    spectra, integral, gaussian, rates, scaled_rates, misses = [], [], [], [], [], []
    for colour, fit in enumerate(fits):
        curve, later = fit.curve, fit.curve.times > 0
        spectra += _spectrum_layers(fit, colour, len(fits) == 1)
        times, label = curve.times[later], f"{fit.number}: {curve.label}"
        x, y = curve.blocks(fit.start, fit.end)
        line = y.mean() + fit.exponent.value * (x - x.mean())
        low, high = map(np.exp, around(line, (fit.exponent.error or np.nan) * abs(x - x.mean())))
        integral += [
            Layer("thin", times, curve.cutoffs.mean(axis=0)[later], "", colour),
            Layer("dashes", np.exp(x), np.exp(line), "", GREY, (low, high)),
        ]
        bounded = np.where(fit.gaussian_cutoffs < 2 * curve.kmax, fit.gaussian_cutoffs, np.nan)
        gaussian.append(Layer("line", times, bounded[later], label, colour))
        misses.append(Misses(np.exp(x), y.mean(axis=0) - line, np.nan * x, "", colour))
        times, cutoffs = (np.exp(np.atleast_2d(z).mean(axis=0)) for z in curve.blocks(0, fit.end))
        rate, middle = np.diff(cutoffs) / np.diff(times), (cutoffs[1:] + cutoffs[:-1]) / 2
        rate, middle = rate[rate > 0], middle[rate > 0]
        rates.append(Layer("line", middle / curve.kmax, rate, "", colour))
        if math.isfinite(curve.coherence_length):
            scaled_rates.append(Layer("line", middle * curve.coherence_length, rate, "", colour))
    logs: dict[str, Any] = {"log_x": True, "log_y": True}
    panels = [
        Panel("wavenumber k", "last spectrum e_{kin}(k)", spectra, **logs),
        Panel("time t", "k_c of the Gaussian tail", gaussian, **logs, key="gaussian_cutoff"),
        Panel(
            "time t (dashes: a power law)",
            "k_c by the integral",
            integral,
            **logs,
            key="integral_cutoff",
        ),
        residual_panel("time t", misses, log_x=True),
        Panel("k_c/k_{max}", "dk_c/dt", rates, **logs, key="growth_rate"),
        Panel("ξk_c", "dk_c/dt", scaled_rates, **logs, key="growth_rate"),
    ]
    return [p for p in panels if any(np.isfinite(np.asarray(one.y)).any() for one in p.layers)]
