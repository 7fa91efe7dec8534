"""`sound`"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.sound.lines import FEWEST_PERIODS, Line, Spectrum, spectrum_of
from tgpe.analysis.fits.wanted import EVOLVED_GASES
from tgpe.analysis.plotting.panels import Layer, Panel, around

_BRANCHES = ("", "second_")
_WEAKEST = 1e-2  # of the strongest wave's power: in a cold gas, a weaker one is only a harmonic
_MISFIT = 3.0  # the factor by which a fit may miss the area under the spectrum
_MOST_SHOWN = 80


class Sound(FitModel):
    """The speeds and widths of the one or two lines in S(k, ω), for the longest waves.

    Each line is a damped oscillator, S ∝ 1/((ω² − v²k²)² + Γ_s²ω²), beside a peak at ω = 0. Γ_s is
    its full width, twice the damping rate. `speed` and `width` are those of the faster line of the
    longest wave. `second_speed` and `second_width` come if a slower one is evident. It needs runs
    with `structure_factor`, not a table.
    """

    name = "sound"
    takes = (EVOLVED_GASES,)
    varies = ()
    columns = ()
    needs_cube = False
    takes_families = True  # the scatter about the fit shows how many runs are independent

    waves: int = Field(4, ge=1, description="How many of the longest waves to fit.")
    lines: int = Field(2, ge=1, le=2, description="The most lines to look for.")

    def choose_rows(self, data: Data) -> None:
        if data.runs is None:
            raise FitError("sound reads the runs' structure factor, so it takes no table.")
        has_it = np.array(["structure_factor" in run for run in data.datasets()])
        if not has_it.any():
            raise FitError(
                'These runs have no S(k, ω): run them with record = ["structure_factor"].'
            )
        data.drop(~has_it, "have no structure_factor")

    def fit(self, data: Data) -> Fit:
        data.count_streams_once("duration")
        data.shared("duration", "record_interval")
        if data.conditions.get("counterflow"):
            raise FitError("With a counterflow the two directions differ, and this fit folds them.")
        runs = [run["structure_factor"] for run in data.datasets()]
        count = min(self.waves, *map(len, runs))
        power = np.mean([run.to_numpy()[:count] for run in runs], axis=0)
        k, frequency = runs[0]["sound_wavenumber"].to_numpy(), runs[0]["frequency"]
        step, is_si = float(frequency[1] - frequency[0]), frequency.attrs.get("units") == "1/s"
        strength = power.sum(axis=1) * step
        if not strength.max() > 1e-12:
            raise FitError("There is no sound: give the gas a temperature, or imprint a wave.")
        places = np.flatnonzero(strength > _WEAKEST * strength.max())
        spectra = {float(k[place]): spectrum_of(power[place], self.lines) for place in places}
        spectra = _usable(spectra, data.notes)
        rows = [_row(k, line, step) for k, one in spectra.items() for line in one.lines]
        longest = [row for row in rows if row["wavenumber"] == rows[0]["wavenumber"]]
        parameters = {
            branch + name: row[name]
            for branch, row in zip(_BRANCHES, longest, strict=False)
            for name in ("speed", "width")
        }
        speeds = zip(("the speed of sound", "that of a slower line"), longest, strict=False)
        first, *others = (finding(name, row["speed"], "m/s" * is_si) for name, row in speeds)
        return Fit(
            self.name,
            len(runs),
            parameters,
            {"wavenumber": rows[0]["wavenumber"]} | self.model_dump() | data.conditions,
            {"relative_scatter": next(iter(spectra.values())).scatter ** 0.5},
            {},
            {"lines": rows},
            [*data.notes, *_cautions(next(iter(spectra.values())))],
            _panels(spectra, rows, step, is_si),
            sentence(f"at k = {rows[0]['wavenumber']:.3g}{'/m' * is_si} {first}", *others),
        )


def _usable(spectra: dict[float, Spectrum], notes: list[str]) -> dict[float, Spectrum]:
    kept, reasons = {}, []
    for k, one in spectra.items():
        if one.lines[0].frequency < FEWEST_PERIODS:
            reasons.append(f"At k = {k:.3g} the run holds too few periods: raise duration.")
        elif not 1 / _MISFIT < one.fitted.sum() / one.measured.sum() < _MISFIT:
            reasons.append(
                f"At k = {k:.3g} S(k, ω) has another shape than these lines: add realizations, or "
                "take a longer box."
            )
        else:
            kept[k] = one
    if not kept:
        raise FitError(f"No wave can be fitted. {reasons[0]}")
    notes += [f"{reason} That wave is left out." for reason in reasons]
    return kept


def _row(k: float, line: Line, step: float) -> dict[str, Any]:
    return {
        "wavenumber": k,
        "speed": Parameter.of(line.frequency * step / k, line.frequency_error * step / k),
        "frequency": Parameter.of(line.frequency * step, line.frequency_error * step),
        "width": Parameter.of(line.width * step, line.width_error * step),
        "weight": line.weight,
    }


def _cautions(longest: Spectrum) -> list[str]:
    notes = ["A speed is ω/k at that k, and so includes the dispersion."]
    for name, line in zip(("faster", "slower"), longest.lines, strict=False):
        which = f"The {name} line" if len(longest.lines) > 1 else "The line"
        if line.width > line.frequency:
            notes.append(f"{which} is wider than its frequency, and so is hardly a wave.")
        elif line.width < 1:
            notes.append(f"{which} is narrower than this duration can resolve.")
    return notes


def _binned(values: NDArray) -> NDArray:
    size = 1 + len(values) // _MOST_SHOWN
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


def _panels(
    spectra: dict[float, Spectrum], rows: list[dict[str, Any]], step: float, is_si: bool
) -> list[Panel]:
    speed, wavenumber = "speed ω/k" + " (m/s)" * is_si, "wavenumber k" + " (1/m)" * is_si
    shapes, speeds = [], []
    for colour, (k, one) in enumerate(list(spectra.items())[:2]):
        x = one.frequencies * step / k
        shapes.append(Layer("points", _binned(x), _binned(one.measured), f"k = {k:.3g}", colour))
        shapes.append(Layer("line", x, one.fitted, colour=colour))
    for colour, label in enumerate(("faster or only line", "slower line")):
        own = [
            row
            for n, row in enumerate(rows)
            if colour == (n > 0 and rows[n - 1]["wavenumber"] == row["wavenumber"])
        ]
        values, errors = (
            [getattr(row["speed"], part) or np.nan for row in own] for part in ("value", "error")
        )
        layer = Layer(
            "points",
            [row["wavenumber"] for row in own],
            values,
            label,
            colour + 2,
            around(values, errors),
        )
        speeds += [layer] * bool(own)
    top = max(float(one.measured.max()) for one in spectra.values())
    low = max(1e-5 * top, min(float(np.min(layer.y)) for layer in shapes) / 2)
    return [
        Panel(
            speed,
            "S(k, ω)" + " (s)" * is_si,
            shapes,
            log_y=True,
            y_range=(low, 2 * top),
            key="spectrum",
        ),
        Panel(
            wavenumber, speed, speeds, y_range=(0, 1.4 * max(row["speed"].value for row in rows))
        ),
    ]
