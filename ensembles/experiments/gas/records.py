"""What `record` can ask of a gas. `vacuum` is a Wigner start's noise in each |A_k|²."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.experiments.gas.results import Results
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.gas import Gas
from tgpe.solver.measurements.condensate import penrose_onsager
from tgpe.solver.measurements.fluid import Fluid
from tgpe.solver.measurements.g1 import Coherence
from tgpe.solver.measurements.momentum_distribution import Shells
from tgpe.solver.measurements.ordering import normally_ordered, vacuum_noise
from tgpe.solver.measurements.spectra import shell_count
from tgpe.solver.measurements.structure_factor import density_waves, structure_factor
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.noise import Noise
from tgpe.solver.vortices.points import PointFinder
from tgpe.solver.vortices.winding import CloudWinding

NAMES = (
    *("vortices", "winding", "spectra", "momentum_distribution", "g1", "condensate"),
    *("column_density", "structure_factor"),
)
_FEWEST_FOR_SOUND = 64
_MOST_CURVES, _MOST_WAVES = 256, 16
_PARTS = ("incompressible", "compressible", "quantum")


class Context(NamedTuple):
    gas: Gas
    vacuum: float
    coarse_graining: float | None
    warn: Callable[[str], None]
    rng: np.random.Generator  # the run's: spawn from it, as a draw would change the trajectory


class Taken(NamedTuple):
    """A recorder's samples, and which of them lie in the last three quarters of the run."""

    samples: list[Any]
    times: NDArray
    late: slice
    final: NDArray  # the amplitudes at the end
    totals: Mapping[str, NDArray]  # the series of the atoms and energies


class Recorder:
    """One that `is_curve` is sampled less often in a run with many records."""

    is_curve = True

    def __init__(self, context: Context) -> None:
        self.gas, self.vacuum, self.smoothing, self.warn, _ = context

    def sample(self, amplitudes: NDArray, density: NDArray) -> Any:
        raise NotImplementedError

    def report(self, taken: Taken, out: Results) -> None:
        raise NotImplementedError


def _noise_row(noise: Noise | None) -> list[float]:
    return [noise.smoothing, noise.threshold**2] if noise else [math.nan] * 2


class _Counted(Recorder):
    """A sample ends with the smoothing and the threshold that were chosen for its field."""

    is_curve = False

    def _add(self, out: Results, name: str, values: NDArray, unit: q.Dimension = q.NUMBER) -> None:
        """The last of the values is that of the final field."""
        out.add(name, values[-1].item(), unit)
        out.add(f"{name}_series", values[:-1], unit, "time")

    def _rows(self, taken: Taken, out: Results) -> NDArray:
        """The samples and the final one. What was chosen for them goes to the results."""
        rows = np.array([*taken.samples, self.sample(taken.final, np.empty(0))])
        if self.smoothing is None:
            self._add(out, "vortex_smoothing", rows[:, -2], q.LENGTH)
            self._add(out, "vortex_threshold", rows[:, -1], q.Dimension(length=-self.gas.dimension))
        return rows[:, :-2]


class _Vortices(_Counted):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        kind = PointFinder if self.gas.dimension == 2 else LineFinder
        self._finder = kind(self.gas, self.smoothing, minds_vacuum=True)

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        sample = self._finder.sampling.sample(amplitudes)
        return np.array([self._finder.amount(sample), *_noise_row(sample.noise)])

    def report(self, taken: Taken, out: Results) -> None:
        amounts = self._rows(taken, out)[:, 0]
        if self.gas.dimension == 2:
            self._add(out, "vortex_count", amounts.astype(int))
        else:
            self._add(out, "vortex_length", amounts, q.LENGTH)


class _Winding(_Counted):
    """One loop serves the whole run: that of the start, or of the end if the start has no fluid."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._winding = CloudWinding(self.gas, self.smoothing)

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        *found, noise = self._winding.of(amplitudes)
        return np.array([*found, noise.leaves_a_fluid, *_noise_row(noise)])

    def report(self, taken: Taken, out: Results) -> None:
        along, around, goes_around_box, has_fluid = self._rows(taken, out).astype(int).T
        windings = along if goes_around_box[0 if has_fluid[0] else -1] else around
        self._add(out, "winding", windings)
        out.add("winding_square", int(windings[-1]) ** 2)


class _Points(Recorder):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._finder = PointFinder(self.gas, self.smoothing, minds_vacuum=True)

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        found = self._finder.find(amplitudes)
        return np.c_[found.positions, found.signs].astype(np.float32)

    def report(self, taken: Taken, out: Results) -> None:
        points = np.concatenate(taken.samples)
        times = np.repeat(taken.times, list(map(len, taken.samples)))
        out.add("vortex_position", points[:, :2], q.LENGTH, "vortex", "axis")
        out.add("vortex_sign", points[:, 2].astype(np.int8), q.NUMBER, "vortex")
        out.add_times("vortex_time", times, "vortex")


class _Spectra(Recorder):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._fluid, self._noise = Fluid(self.gas), None
        if self.vacuum:
            self._noise = vacuum_noise(self.gas.mode_count, self.vacuum, context.rng.spawn(1)[0])

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        if self._noise is None:
            return self._parts(amplitudes)
        return normally_ordered(self._parts, amplitudes, self._noise)

    def _parts(self, amplitudes: NDArray) -> NDArray:
        spectra = self._fluid.spectra(amplitudes)
        return self.gas.volume * np.array([getattr(spectra, part) for part in _PARTS])

    def report(self, taken: Taken, out: Results) -> None:
        box = self.gas.box
        out.add_axis("k", np.arange(shell_count(box)) * box.smallest_wavenumber, q.WAVENUMBER)
        for part, values in zip(_PARTS, np.swapaxes(taken.samples, 0, 1), strict=True):
            out.add(f"{part}_spectrum", values, q.ENERGY, "curve_time", "k")


def _add_curve(out: Results, name: str, axis: str, points: list[Estimate]) -> None:
    out.add(name, np.array([point.value for point in points]), q.NUMBER, axis)
    out.add(f"{name}_error", np.array([point.error() for point in points], float), q.NUMBER, axis)


class _Momenta(Recorder):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._shells = Shells(self.gas)

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        means = self._shells.sums(amplitudes)[0] / self._shells.counts
        return self.gas.volume * (means - self.vacuum)

    def report(self, taken: Taken, out: Results) -> None:
        series, name = np.array(taken.samples), "momentum_distribution"
        out.add_axis("wavenumber", self._shells.k, q.WAVENUMBER)
        out.add(f"{name}_series", series, q.NUMBER, "curve_time", "wavenumber")
        _add_curve(out, name, "wavenumber", list(map(Estimate.mean, series[taken.late].T)))


class _Coherence(Recorder):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._coherence = Coherence(self.gas)
        self._of_vacuum = self.vacuum * self._coherence.of(np.ones(self.gas.mode_count, complex))

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        return self._coherence.of(amplitudes) - self._of_vacuum

    def report(self, taken: Taken, out: Results) -> None:
        series = np.array(taken.samples)
        out.add_axis("r", self._coherence.r, q.LENGTH)
        with np.errstate(invalid="ignore"):  # an empty start has none
            out.add("g1_series", series / series[:, :1], q.NUMBER, "curve_time", "r")
        means = list(map(Estimate.mean, series[taken.late].T))
        if means[0].value:
            _add_curve(out, "g1", "r", [one / means[0] for one in means])


class _Condensate(Recorder):
    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        return amplitudes.astype(np.complex64)

    def report(self, taken: Taken, out: Results) -> None:
        samples, gas = np.array(taken.samples[taken.late]), self.gas
        largest, whole = penrose_onsager(samples)
        largest, whole = largest - self.vacuum, whole - self.vacuum * gas.mode_count
        out.add_mean("condensate_atoms", largest * gas.volume)
        if whole.value > 0:
            out.add_mean("condensate_fraction", largest / whole)
        if largest.value < 3 * whole.value / len(samples) and len(samples) > 1:
            self.warn(
                f"The condensate is no more than {len(samples)} samples of a gas without one "
                "would show: take it as an upper bound."
            )


class _Columns(Recorder):
    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        columns = density.sum(axis=-1) * self.gas.box.spacing if density.ndim > 1 else density
        return columns.astype(np.float32)

    def report(self, taken: Taken, out: Results) -> None:
        lines = list(self.gas.box.positions().items())
        axes = dict(lines[:-1] or lines)
        for axis, places in axes.items():
            out.add_axis(axis, places, q.LENGTH)
        unit = q.Dimension(length=-len(axes))
        out.add("column_density", np.array(taken.samples), unit, "curve_time", *axes)


def _sound_frequency(k: Any, shift: float) -> Any:
    """Bogoliubov's at g|ψ|² = `shift`, with room for a line's width and a faster first sound."""
    return 1.5 * k * np.sqrt(shift + k**2 / 4)


class _Sound(Recorder):
    is_curve = False

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
        return density_waves(self.gas.box, density, min(_MOST_WAVES, max(self.gas.modes.reaches)))

    def report(self, taken: Taken, out: Results) -> None:
        atoms = taken.totals["atoms"][taken.late].mean()
        shift = abs(2 * taken.totals["interaction_energy"][taken.late].mean() / atoms)
        waves, interval = np.array(taken.samples[taken.late]), taken.times[1] - taken.times[0]
        frequencies, power = structure_factor(waves, interval)
        k = self.gas.box.smallest_wavenumber * np.arange(1, 1 + len(power))
        is_seen = _sound_frequency(k, shift) < frequencies[-1]
        if not is_seen[0]:  # the gas is denser than could be told before the run
            self.warn(
                "There is no structure_factor, as record_interval is too long to follow even the "
                "longest sound wave. Lower it."
            )
            return
        out.add_axis("sound_wavenumber", k[is_seen], q.WAVENUMBER)
        out.add_axis("frequency", frequencies, q.RATE)
        out.add("structure_factor", power[is_seen] / atoms, q.TIME, "sound_wavenumber", "frequency")


_KINDS: dict[str, type[Recorder]] = {
    **{"spectra": _Spectra, "momentum_distribution": _Momenta, "g1": _Coherence},
    **{"condensate": _Condensate, "column_density": _Columns, "structure_factor": _Sound},
}


def recorders(names: Collection[str], context: Context) -> dict[str, Recorder]:
    found = {name: kind(context) for name, kind in _KINDS.items() if name in names}
    dimension, has_vortices = context.gas.dimension, "vortices" in names
    if "winding" in names or (has_vortices and dimension == 1):
        found["winding"] = _Winding(context)
    if has_vortices and dimension > 1:
        found["vortices"] = _Vortices(context)
    if has_vortices and dimension == 2:
        found["points"] = _Points(context)
    return found


def check_structure_factor(setup: Setup, gas: Gas, depth: float) -> None:
    """`depth` is about the highest g|ψ|²."""
    if setup["start"] == "wigner" or setup["holds_vacuum"]:
        # The noise's own density waves are screened by the condensate, so only their integral
        # over ω is known.
        raise ValueError(
            "structure_factor would keep the vacuum's noise of a Wigner start, which cannot be "
            'taken off it. Take start = "thermal" with a low temperature, or do not record it.'
        )
    interval = setup["record_interval"]
    if setup["duration"] / interval < _FEWEST_FOR_SOUND * (1 - 1e-9):
        raise ValueError(
            f"structure_factor needs {_FEWEST_FOR_SOUND} records or more: raise duration, or lower "
            "record_interval."
        )
    shift = max(depth, 0.0) if gas.interaction else 0.0
    longest = 0.9 * np.pi / _sound_frequency(gas.box.smallest_wavenumber, shift)
    if interval > longest:
        unit = " s" if setup.scales.is_si else ""
        raise ValueError(
            "The records lie too far apart for structure_factor to follow even the longest sound "
            f"wave. Give a record_interval well below {longest * setup.scales.time:.2g}{unit}."
        )


def curve_stride(names: Collection[str], records: float) -> int:
    """Curves are taken at every so many records."""
    has_curves = {*names} - {"winding", "structure_factor"}
    return 1 << max(0, math.ceil(math.log2(max(1, records) / _MOST_CURVES))) if has_curves else 1


def recorded_bytes(model: Model, names: Collection[str], records: float) -> float:
    each = {
        "condensate": 8 * model.mode_count,
        "column_density": 4 * math.prod(model.shape[:-1] or model.shape),
    }
    of_curves = sum(each.get(name, 20 * max(model.shape)) for name in names)
    return (500 + 800 * ("structure_factor" in names)) * records + of_curves * min(
        records, _MOST_CURVES
    )
