"""The measurements that `record` asks for, averaged over a chain of samples."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.experiments.base import OFF_STREAM
from tgpe.ensembles.experiments.recorders.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.correlations.one_body import Coherence, Shells
from tgpe.solver.correlations.two_body import Currents, SquaredDensity
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.statistics.held_ensemble import HeldEnsemble
from tgpe.solver.steppers.sampler import Sampler
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.points import PointFinder
from tgpe.solver.vortices.winding import Winding

_CURVES = ("momentum_distribution", "g1", "correlation_length")
_NAMES = (*_CURVES, "g2", "superfluid_density", "vortices", "winding")
_EVALUATIONS_BETWEEN = 50  # measuring costs about twenty
_FEWEST_RECORDS, _MOST_CURVES, _MOST_VALUES = 100, 4000, 4e6


def record_field(known: Sequence[str]) -> Any:
    """What marks and checks a parameter `record` that takes these names."""

    def in_order(given: Any) -> Any:
        """So that equal wishes are one run."""
        typed = list(filter(str.strip, given.split(","))) if isinstance(given, str) else given
        if not isinstance(typed, list | tuple):
            return given
        for name in typed:
            if not meant_name(str(name), known):
                hint = suggestion(str(name), known)
                raise ValueError(f"record has no measurement {shortened(name)}. {hint}")
        return sorted({str(meant_name(str(name), known)) for name in typed})

    meaning = f"A list of more to measure: {', '.join(f'`{name}`' for name in known)}."
    field = Field(description=meaning)
    field.metadata += [BeforeValidator(in_order), OFF_STREAM]
    return field


Record = Annotated[tuple[str, ...], record_field(_NAMES)]
CoarseGraining = Annotated[
    float,
    OFF_STREAM,
    Field(ge=0, description="In ξ. Vortices are also counted after smoothing ψ over this length."),
]

REQUESTED_RESULTS = {
    "momentum_distribution": "If in `record`, as are the next: n(k), the mean |A_k|² of one mode, "
    "over `wavenumber`.",
    "g1": "g₁ = Re⟨ψ*(x)ψ(x + r)⟩/⟨|ψ|²⟩, over `r`.",
    "correlation_length": "ℓ of n(k) ∝ 1/(1 + k²ℓ²) at small k.",
    "g2": "g₂(0) = ⟨|ψ|⁴⟩/⟨|ψ|²⟩².",
    "superfluid_density": "The longitudinal less the transverse current correlation as k → 0.",
    "vortex_count": "`vortices` in 2D: their mean number in the box, of both signs.",
    "vortex_length": "`vortices` in 3D: the mean length of all lines in the box.",
    "winding": "`winding`, or `vortices` in 1D: the mean turns of the phase along the last axis.",
    "winding_variance": "Their variance.",
    **{
        f"coarse_{name}": f"`{name}` after `coarse_graining`."
        for name in ("vortex_count", "vortex_length", "winding", "winding_variance")
    },
}


def check_record(record: Collection[str], coarse_graining: float, temperature: float) -> None:
    if coarse_graining and not {"vortices", "winding"} & set(record):
        raise ValueError('coarse_graining is for counting vortices: add record = ["vortices"].')
    if "superfluid_density" in record and not temperature:
        raise ValueError(
            "superfluid_density is measured from fluctuations: give a temperature above 0."
        )


def requested_memory(model: Model, record: Collection[str]) -> float:
    curves = 3 * 8 * _MOST_VALUES * bool({*_CURVES} & {*record})
    return 3 * len(record) * model.field_bytes + curves


class Wishes(NamedTuple):
    names: Collection[str] = ()
    coarse_graining: float = 0.0  # in ξ


class Requested:
    """Its `trackers` take every so many of the chain's samples, which are `every` apart.

    Curves are large, so fewer of them are kept than of plain numbers.
    """

    def __init__(
        self, sampler: Sampler, wishes: Wishes, every: float, length: float, evaluations: float
    ) -> None:
        self._sampler, self._names, model = sampler, wishes.names, sampler.model
        numbers = dict(_topology(model, wishes))
        curves: dict[str, Callable[[NDArray], Any]] = {}
        if "g2" in wishes.names:
            numbers["squared_density"] = SquaredDensity(model).of
        if "superfluid_density" in wishes.names:
            self._currents = Currents(model)
            numbers["currents"] = self._currents.of
        if {"momentum_distribution", "correlation_length"} & {*wishes.names}:
            self._shells = Shells(model)
            curves["shells"] = self._shells.sums
        if "g1" in wishes.names:
            self._coherence = Coherence(model)
            curves["coherence"] = self._coherence.of
        affordable = evaluations / _EVALUATIONS_BETWEEN
        room = min(affordable, _MOST_CURVES, _MOST_VALUES / max(model.shape))
        self.trackers, self._strides = [], []
        for readers, most in ((numbers, affordable), (curves, room)):
            if readers:
                self._strides.append(math.ceil(length / every / max(most, _FEWEST_RECORDS)))
                self.trackers.append(self._tracker(readers, self._strides[-1] * every))

    def _tracker(self, readers: Mapping[str, Callable[[NDArray], Any]], every: float) -> Tracker:
        def record() -> dict:
            totals, amplitudes = self._sampler.totals, self._sampler.amplitudes
            found = {name: read(amplitudes) for name, read in readers.items()}
            return found | {"density": totals.density, "pressure": totals.pressure}

        return Tracker(record, every)

    def variables(self, run: Run, start: float, slowest: float) -> Variables:
        """Averages from that time on. `slowest` is the chain's correlation time, in its samples."""
        variables: Variables = {}
        for tracker, stride in zip(self.trackers, self._strides, strict=True):
            late = tracker.times >= min(start, tracker.times[-1])
            series = {name: values[late] for name, values in tracker.series().items()}
            ensemble = HeldEnsemble(self._sampler.bath, self._sampler.chemical_potential, series)
            variables |= with_errors(dict(self._numbers(run, series, ensemble)), slowest / stride)
            variables |= self._curves(series, ensemble, slowest / stride)
        return variables

    def _numbers(
        self, run: Run, series: Mapping[str, NDArray], ensemble: HeldEnsemble
    ) -> Iterator[tuple[str, Estimate]]:
        mean = ensemble.mean
        for name in (name for name in series if name in REQUESTED_RESULTS):
            yield name, mean(values := series[name].astype(float))
            if name.endswith("winding"):
                yield f"{name}_variance", mean(values**2) - mean(values) * mean(values)
        if "squared_density" in series:
            density = mean(series["density"])
            yield "g2", mean(series["squared_density"]) / (density * density)
        if "currents" in series:
            heat = self._sampler.temperature
            yield (
                "superfluid_density",
                self._currents.superfluid_density(series["currents"], heat, mean),
            )
        if "shells" in series and "correlation_length" in self._names:
            if length := self._shells.correlation_length(series["shells"], mean):
                yield "correlation_length", length
            else:
                run.warn("n(k) has no peak of finite width at k = 0, so no correlation_length.")

    def _curves(
        self, series: Mapping[str, NDArray], ensemble: HeldEnsemble, slowest: float
    ) -> Variables:
        def curve(name: str, axis: str, places: NDArray, points: list[Estimate]) -> Variables:
            errors = np.array([point.error(slowest) for point in points], float)
            values = np.array([point.value for point in points])
            return {axis: (axis, places), name: (axis, values), f"{name}_error": (axis, errors)}

        variables: Variables = {}
        if "shells" in series and "momentum_distribution" in self._names:
            means = list(map(ensemble.mean, (series["shells"][:, 0] / self._shells.counts).T))
            variables |= curve("momentum_distribution", "wavenumber", self._shells.k, means)
        if "coherence" in series:
            means = list(map(ensemble.mean, series["coherence"].T))
            variables |= curve("g1", "r", self._coherence.r, [one / means[0] for one in means])
        return variables


def _topology(model: Model, wishes: Wishes) -> Iterator[tuple[str, Callable[[NDArray], Any]]]:
    lengths = {"": 0.0}
    if wishes.coarse_graining:
        lengths["coarse_"] = wishes.coarse_graining * model.coherence_length
    vortices = model.dimension * ("vortices" in wishes.names)
    for prefix, length in lengths.items():
        if "winding" in wishes.names or vortices == 1:
            yield f"{prefix}winding", Winding(model, length).of
        if vortices == 2:
            yield f"{prefix}vortex_count", PointFinder(model, length).count
        if vortices == 3:
            yield f"{prefix}vortex_length", LineFinder(model, length).total_length
