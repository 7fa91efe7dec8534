"""Vortices and windings: how many there are, and in a plane where."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Cost, Record, transforms
from tgpe.ensembles.records.results import Results
from tgpe.solver.equation import Equation
from tgpe.solver.vortices import winding
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.noise import Noise
from tgpe.solver.vortices.points import PointFinder
from tgpe.solver.vortices.sampling import OffGrid

_Count = Callable[[NDArray], tuple[dict[str, float], Noise | None]]

_NOISE_RESULTS = {
    "vortex_smoothing": "Without `coarse_graining`: the length that was chosen to smooth the final "
    "ψ over, for vortices and windings.",
    "vortex_smoothing_series": "The same over `time`.",
    "vortex_threshold": "The density that the smoothed fluid had to exceed all around a vortex.",
    "vortex_threshold_series": "The same over `time`.",
}
_NOISE_AVERAGES = {
    "vortex_smoothing": "Without `coarse_graining`: the mean length, in ξ, that was chosen to "
    "smooth ψ over, for vortices and windings.",
    "vortex_threshold": "The mean density that the smoothed fluid had to exceed around a vortex.",
}


def _with_coarse(averages: dict[str, str]) -> dict[str, str]:
    coarse = {f"coarse_{name}": f"`{name}` after `coarse_graining`." for name in averages}
    return averages | _NOISE_AVERAGES | coarse


class _Counted(Record):
    """With no `coarse_graining`, each field is smoothed as far as its own noise asks.

    Box units give that length in ξ, and then count both without it and, as `coarse_…`, with it.
    """

    transforms: ClassVar[int]  # for one sample
    on_plane_waves = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        given, self._length_unit = context.coarse_graining, 1.0
        lengths = {"": given}
        if context.in_box_units:
            self._length_unit = self.equation.coherence_length
            lengths = {"": 0.0, "coarse_": given * self._length_unit} if given else lengths
        self._counts = {prefix: self._counter(length) for prefix, length in lengths.items()}

    def _counter(self, smoothing: float | None) -> _Count:
        raise NotImplementedError

    def sample(self, frame: Frame) -> dict[str, float]:
        sample: dict[str, float] = {}
        for prefix, count in self._counts.items():
            found, noise = count(frame.waves)
            sample |= {prefix + name: value for name, value in found.items()}
            if noise and self.context.coarse_graining is None:
                sample["vortex_smoothing"] = noise.smoothing / self._length_unit
                sample["vortex_threshold"] = noise.threshold**2
        return sample

    def _unit(self, name: str) -> q.Dimension:
        if name == "vortex_threshold":
            return q.Dimension(length=-self.equation.dimension)
        return q.LENGTH if name.endswith(("length", "smoothing")) else q.NUMBER

    def _columns(self, series: Series) -> dict[str, NDArray]:
        """The samples of each result, and after them that of the final field."""
        final = self.sample(series.final)
        return {name: np.append(series[name], final[name]) for name in final}

    def report(self, series: Series, out: Results) -> None:
        for name, values in self._columns(series).items():
            out.add(name, values[-1].item(), self._unit(name))
            out.add(f"{name}_series", values[:-1], self._unit(name), "time")

    def report_average(self, series: Series, out: Results) -> None:
        for name, values in self._columns(series).items():
            out.add_mean(name, mean := series.mean(values[:-1]), self._unit(name))
            if name.endswith("winding"):
                out.add_mean(f"{name}_variance", series.mean(values[:-1] ** 2) - mean * mean)

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(transforms(cls.transforms, equation), 3 * equation.field_bytes, 100, 5e-4)


class Winding(_Counted):
    """One loop serves a gas's whole run: that of the start, or of the end if that has no fluid."""

    name, transforms = "winding", 12
    results: ClassVar = {
        "winding": "`winding`, or `vortices` in 1D: the final turns of the phase along the last "
        "axis. For a trapped cloud in 2D or 3D, around the z axis at the atoms' mean distance.",
        "winding_square": "Its square, whose mean over realizations is the variance.",
        "winding_series": "`winding` over `time`.",
        **_NOISE_RESULTS,
    }
    averages: ClassVar = _with_coarse(
        {
            "winding": "`winding`, or `vortices` in 1D: the mean turns of the phase along the last "
            "axis.",
            "winding_variance": "Their variance.",
        }
    )

    def _counter(self, smoothing: float | None) -> _Count:
        if not self.context.in_box_units:
            cloud = winding.CloudWinding(self.equation, smoothing)

            def on_both_loops(amplitudes: NDArray) -> tuple[dict[str, float], Noise]:
                along, around, fills_box, noise = cloud.of(amplitudes)
                loop = {"fills_box": fills_box, "has_fluid": noise.leaves_a_fluid}
                return {"winding": along, "around": around, **loop}, noise

            return on_both_loops
        if smoothing is not None:
            given = winding.Winding(self.equation, smoothing)
            return lambda amplitudes: ({"winding": given.of(amplitudes)}, None)
        sampling = OffGrid(self.equation, None)

        def of_fluid(amplitudes: NDArray) -> tuple[dict[str, float], Noise | None]:
            sample = sampling.sample(amplitudes)
            return {"winding": winding.fluid_winding(sample)}, sample.noise

        return of_fluid

    def _columns(self, series: Series) -> dict[str, NDArray]:
        columns = super()._columns(series)
        if "around" in columns:
            around, fills_box, has_fluid = map(columns.pop, ("around", "fills_box", "has_fluid"))
            if not fills_box[0 if has_fluid[0] else -1]:
                columns["winding"] = around
        return columns

    def report(self, series: Series, out: Results) -> None:
        super().report(series, out)
        out.add("winding_square", out["winding"] ** 2)


class Vortices(_Counted):
    name, transforms = "vortices", 4
    results: ClassVar = {
        "vortex_count": "`vortices` in 2D: their final number in the cloud, of both signs.",
        "vortex_count_series": "The same over `time`.",
        "vortex_length": "`vortices` in 3D: the final length of all lines in the cloud.",
        "vortex_length_series": "The same over `time`.",
        **_NOISE_RESULTS,
    }
    averages: ClassVar = _with_coarse(
        {
            "vortex_count": "`vortices` in 2D: their mean number in the box, of both signs.",
            "vortex_length": "`vortices` in 3D: the mean length of all lines in the box.",
        }
    )

    def _counter(self, smoothing: float | None) -> _Count:
        is_plane = self.equation.dimension == 2
        kind = PointFinder if is_plane else LineFinder
        finder = kind(self.equation, smoothing, minds_vacuum=not self.context.in_box_units)

        def count(amplitudes: NDArray) -> tuple[dict[str, float], Noise | None]:
            sample = finder.sampling.sample(amplitudes)
            amount = finder.amount(sample)
            if is_plane:
                return {"vortex_count": int(amount)}, sample.noise
            return {"vortex_length": float(amount)}, sample.noise

        return count

    @classmethod
    def parts(cls, dimension: int) -> tuple[type[Record], ...]:
        return {1: (Winding,), 2: (cls, VortexPositions), 3: (cls,)}[dimension]

    @classmethod
    def result_names(cls, equation: Equation) -> set[str]:
        absent = "vortex_length" if equation.dimension == 2 else "vortex_count"
        return super().result_names(equation) - {absent}


class VortexPositions(Record):
    name, axes, is_curve = "vortex_position", ("vortex", "axis"), True
    on_plane_waves = True
    results: ClassVar = {
        "vortex_position": "Of each `vortex`, with its `vortex_sign` and `vortex_time`."
    }

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        is_cloud = not context.in_box_units
        smoothing = context.coarse_graining if is_cloud else context.coarse_graining and 0.0
        self._finder = PointFinder(self.equation, smoothing, minds_vacuum=is_cloud)

    def sample(self, frame: Frame) -> NDArray:
        found = self._finder.find(frame.waves)
        return np.c_[found.positions, found.signs].astype(np.float32)

    def report(self, series: Series, out: Results) -> None:
        points, counts = np.concatenate(series.samples), list(map(len, series.samples))
        out.add("vortex_position", points[:, :2], q.LENGTH, "vortex", "axis")
        out.add("vortex_sign", points[:, 2].astype(np.int8), q.NUMBER, "vortex")
        out.add_times("vortex_time", np.repeat(series.times, counts), "vortex")

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return super().cost(equation)._replace(evaluations=transforms(4, equation), seconds=5e-4)
