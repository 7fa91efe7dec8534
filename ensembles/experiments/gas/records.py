"""What `record` can ask of a gas. `vacuum` is a Wigner start's noise in each |A_k|²."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.experiments.gas.results import Results
from tgpe.solver.correlations.condensate import penrose_onsager
from tgpe.solver.correlations.one_body import Coherence, Shells
from tgpe.solver.correlations.sound import density_waves, structure_factor
from tgpe.solver.diagnostics.fluid import Fluid
from tgpe.solver.diagnostics.spectra import shell_count
from tgpe.solver.gas.model import Gas
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.points import PointFinder
from tgpe.solver.vortices.winding import CloudWinding

NAMES = (
    *("vortices", "winding", "spectra", "momentum_distribution", "g1", "condensate"),
    *("column_density", "structure_factor"),
)
FEWEST_FOR_SOUND = 64
_MOST_CURVES, _MOST_WAVES = 256, 16
_PARTS = ("incompressible", "compressible", "quantum")


class Context(NamedTuple):
    gas: Gas
    vacuum: float
    coarse_graining: float
    warn: Callable[[str], None]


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
        self.gas, self.vacuum, self.smoothing, self.warn = context

    def sample(self, amplitudes: NDArray, density: NDArray) -> Any:
        raise NotImplementedError

    def report(self, taken: Taken, out: Results) -> None:
        raise NotImplementedError


class _Counted(Recorder):
    is_curve = False

    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context)
        self._name, gas = name, self.gas
        self._count: Callable[[NDArray], float]
        if name == "winding":
            self._count = CloudWinding(gas, self.smoothing).of
        elif name == "vortex_count":
            self._count = PointFinder(gas, self.smoothing, minds_vacuum=True).count
        else:
            self._count = LineFinder(gas, self.smoothing, minds_vacuum=True).total_length

    def sample(self, amplitudes: NDArray, density: NDArray) -> float:
        return self._count(amplitudes)

    def report(self, taken: Taken, out: Results) -> None:
        name, unit = self._name, q.LENGTH if self._name == "vortex_length" else q.NUMBER
        out.add(name, final := self._count(taken.final), unit)
        out.add(f"{name}_series", np.array(taken.samples), unit, "time")
        if name == "winding":
            out.add("winding_square", final**2)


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
        out.add("vortex_time", times, q.TIME, "vortex")


class _Spectra(Recorder):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._fluid = Fluid(self.gas)

    def sample(self, amplitudes: NDArray, density: NDArray) -> NDArray:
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
        # Bogoliubov's, with room for the width of a line and for a faster first sound.
        is_seen = 1.5 * k * np.sqrt(shift + k**2 / 4) < frequencies[-1]
        if not is_seen[0]:
            self.warn("record_interval is too long to follow even the longest sound wave.")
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
    vortices = context.gas.dimension * ("vortices" in names)
    if "winding" in names or vortices == 1:
        found["winding"] = _Counted(context, "winding")
    if vortices > 1:
        found["vortices"] = _Counted(context, "vortex_count" if vortices == 2 else "vortex_length")
    return found | ({"points": _Points(context)} if vortices == 2 else {})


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
