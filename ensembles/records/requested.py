"""The measurements that `record` asks for, averaged over a chain of samples."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.records.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.measurements.g1 import Coherence
from tgpe.solver.measurements.g2 import SquaredDensity
from tgpe.solver.measurements.momentum_distribution import Shells
from tgpe.solver.measurements.superfluid_density import Currents
from tgpe.solver.model import Model
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.statistics.held_ensemble import HeldEnsemble
from tgpe.solver.steppers.sampler import Sampler
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.points import PointFinder
from tgpe.solver.vortices.sampling import OffGrid
from tgpe.solver.vortices.winding import Winding, fluid_winding

_CURVES = ("momentum_distribution", "g1", "correlation_length")
_NAMES = (*_CURVES, "g2", "superfluid_density", "vortices", "winding")
_EVALUATIONS_BETWEEN = 50  # measuring costs about twenty
_FEWEST_RECORDS, _MOST_CURVES, _MOST_VALUES = 100, 4000, 4e6

Reader = Callable[[NDArray], dict[str, Any]]


def record_field(known: Sequence[str]) -> Any:
    """What marks and checks a parameter `record` that takes these names."""

    def in_order(given: Any) -> Any:
        """So that equal requests are one run."""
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
    float | None,
    OFF_STREAM,
    Field(
        ge=0,
        description="Default: vortices and windings are those of the fluid, without its noise. 0 "
        "counts every zero. A length in ξ does too, and counts again after smoothing ψ over it.",
    ),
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
    "vortex_smoothing": "Without `coarse_graining`: the mean length, in ξ, that was chosen to "
    "smooth ψ over, for vortices and windings.",
    "vortex_threshold": "The mean density that the smoothed fluid had to exceed around a vortex.",
    **{
        f"coarse_{name}": f"`{name}` after `coarse_graining`."
        for name in ("vortex_count", "vortex_length", "winding", "winding_variance")
    },
}


def counts_vortices(record: Collection[str]) -> bool:
    return bool({"vortices", "winding"} & {*record})


def settled_coarse_graining(record: Collection[str], given: float | None) -> float | None:
    """0 where it has no effect. That is the released default, which ids leave out."""
    if counts_vortices(record):
        return given
    if given:
        raise ValueError('coarse_graining is for counting vortices: add record = ["vortices"].')
    return 0.0


def check_record(record: Collection[str], temperature: float) -> None:
    if "superfluid_density" in record and not temperature:
        raise ValueError(
            "superfluid_density is measured from fluctuations: give a temperature above 0."
        )


def requested_memory(model: Model, record: Collection[str]) -> float:
    curves = 3 * 8 * _MOST_VALUES * bool({*_CURVES} & {*record})
    return 3 * len(record) * model.field_bytes + curves


class Requests(NamedTuple):
    names: Collection[str] = ()
    coarse_graining: float | None = None  # in ξ


class Requested:
    """Its `trackers` take every so many of the chain's samples, which are `every` apart.

    Curves are large, so fewer of them are kept than of plain numbers.
    """

    def __init__(
        self, sampler: Sampler, requests: Requests, every: float, length: float, evaluations: float
    ) -> None:
        self._sampler, self._names, model = sampler, requests.names, sampler.model
        numbers: list[Reader] = list(_vortex_readers(model, requests))
        curves: list[Reader] = []
        if "g2" in requests.names:
            numbers.append(_named("squared_density", SquaredDensity(model).of))
        if "superfluid_density" in requests.names:
            self._currents = Currents(model)
            numbers.append(_named("currents", self._currents.of))
        if {"momentum_distribution", "correlation_length"} & {*requests.names}:
            self._shells = Shells(model)
            curves.append(_named("shells", self._shells.sums))
        if "g1" in requests.names:
            self._coherence = Coherence(model)
            curves.append(_named("coherence", self._coherence.of))
        affordable = evaluations / _EVALUATIONS_BETWEEN
        room = min(affordable, _MOST_CURVES, _MOST_VALUES / max(model.shape))
        self.trackers, self._strides = [], []
        for readers, most in ((numbers, affordable), (curves, room)):
            if readers:
                self._strides.append(math.ceil(length / every / max(most, _FEWEST_RECORDS)))
                self.trackers.append(self._tracker(readers, self._strides[-1] * every))

    def _tracker(self, readers: Sequence[Reader], every: float) -> Tracker:
        def record() -> dict:
            totals, amplitudes = self._sampler.totals, self._sampler.amplitudes
            found = {name: value for read in readers for name, value in read(amplitudes).items()}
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


def _named(name: str, measure: Callable[[NDArray], Any]) -> Reader:
    return lambda amplitudes: {name: measure(amplitudes)}


def _vortex_readers(model: Model, requests: Requests) -> Iterator[Reader]:
    if not counts_vortices(requests.names):
        return
    given = requests.coarse_graining
    yield _vortex_reader(model, requests.names, None if given is None else 0.0)
    if given:
        coarse = _vortex_reader(model, requests.names, given * model.coherence_length)
        yield lambda amplitudes: {f"coarse_{name}": x for name, x in coarse(amplitudes).items()}


def _vortex_reader(model: Model, names: Collection[str], length: float | None) -> Reader:
    winds, finder = "winding" in names or model.dimension == 1, None
    if "vortices" in names and model.dimension > 1:
        finder = (PointFinder if model.dimension == 2 else LineFinder)(model, length)
    amount = "vortex_count" if model.dimension == 2 else "vortex_length"
    sampling = finder.sampling if finder else OffGrid(model, length)
    winding = Winding(model, length or 0.0)

    def as_given(amplitudes: NDArray) -> dict[str, Any]:
        found = {amount: finder.amount(sampling.sample(amplitudes))} if finder else {}
        return found | ({"winding": winding.of(amplitudes)} if winds else {})

    def of_fluid(amplitudes: NDArray) -> dict[str, Any]:
        sample = sampling.sample(amplitudes)
        assert sample.noise is not None
        found = {
            "vortex_smoothing": sample.noise.smoothing / model.coherence_length,
            "vortex_threshold": sample.noise.threshold**2,
        }
        found |= {amount: finder.amount(sample)} if finder else {}
        return found | ({"winding": fluid_winding(sample)} if winds else {})

    return of_fluid if length is None else as_given
