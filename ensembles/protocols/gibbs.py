"""Everything that is measured on a sampler in equilibrium."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.checks.equipartition import Equipartition
from tgpe.ensembles.protocols.chains import Chain
from tgpe.ensembles.protocols.lengthening import LENGTHENING_RESULTS, too_short_warning
from tgpe.ensembles.records.choices import Kinds
from tgpe.ensembles.records.energy_split import EnergySplit
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.occupation import LowModes
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.recording import Averaging
from tgpe.ensembles.records.results import Results
from tgpe.solver.statistics.estimates import correlation_time, transient_length
from tgpe.solver.statistics.held_ensemble import HeldEnsemble

MOST_SAMPLES = 20_000
FEWEST_INDEPENDENT_SAMPLES = 15
_JOINT = ("energy", "density", "pressure", "momentum", "condensate")


class JointSamples(Record):
    """The totals of every sample, from which their ensemble follows."""

    name = "totals"
    averages: ClassVar = {
        **{f"{name}_series": f"Joint samples of {name}, over `sample`." for name in _JOINT[:-1]},
        "condensate_series": "Joint samples of |A₀|², over `sample`.",
    }

    def sample(self, frame: Frame) -> dict[str, float]:
        return {name: getattr(frame.totals, name) for name in _JOINT}

    def most_samples(self, evaluations: float) -> float:
        return math.inf

    def report_average(self, series: Series, out: Results) -> None:
        out.add_axis("sample", np.arange(len(series.times)))
        for name in _JOINT:
            out.add(f"{name}_series", series[name], NUMBER, "sample")


CHAIN_RESULTS = {
    "equilibrated": "False if the run was too short for its errors to be trusted.",
    **LENGTHENING_RESULTS,
    "independent_samples": "What the samples are worth for the slowest quantity.",
}
GIBBS_RESULTS = {
    "energy": "H per volume, above that of the cold fluid: G + Q − c²/2.",
    "density": "Σ|A_k|².",
    "pressure": "(2/d)G + Q in d dimensions.",
    "momentum": "2α₀Σk|A_k|² along the last axis.",
    "chemical_potential": "μ.",
    "condensate_fraction": "|A₀|² over the density.",
    "binder": "The Binder ratio U = ⟨|A₀|⁴⟩/⟨|A₀|²⟩².",
    "specific_heat": "d(energy)/dT along the held path, from fluctuations. Absent at T = 0.",
    **Equipartition.averages,
    **CHAIN_RESULTS,
    "evaluations_per_sample": "The cost of one independent sample of |A₀|², 2τ_c in evaluations.",
    **LowModes.averages,
    **EnergySplit.averages,
    "sampled_chemical_potential": "The frozen μ at which the series below were drawn.",
    **JointSamples.averages,
}


class Sampled:
    """Making one advances the chain by `length`, in about so many evaluations.

    The first of the `records` must take every sample.
    """

    def __init__(
        self,
        context: Context,
        chain: Chain,
        length: float,
        evaluations: float,
        records: Sequence[Record],
    ) -> None:
        self._run, self._chain, self._length = context.run, chain, length
        run, sampler = context.run, chain.sampler
        steps = length / sampler.time_step
        stride = max(math.ceil(steps / MOST_SAMPLES), chain.fewest_steps_between_samples)
        every, before = stride * sampler.time_step, run.evaluations
        self.averaging = Averaging(context, sampler, records, every, length, evaluations)
        run.advance(sampler, length, *self.averaging.trackers)
        self.times = self.averaging.series(records[0]).times
        self._per_sample = (run.evaluations - before) / len(self.times)
        self.cut = 0  # the first sample that counts

    def find_transient(self, series: Mapping[str, NDArray]) -> None:
        """In these, one of which is the `energy`."""
        self._chain.require_healthy(self._length, series["energy"])
        self.cut = max(map(transient_length, series.values()))

    def late(self, record: Record) -> Series:
        """Its samples, of which those after the transient are late."""
        series = self.averaging.series(record)
        first = min(int(np.searchsorted(series.times, self.times[self.cut])), len(series.times) - 1)
        return replace(series, late=slice(first, None))

    def judge(self, out: Results, slowest: float, overlap: float, of_condensate: float) -> None:
        """Add whether it was long enough, or else warn. Correlation times are in samples."""
        chain, count = self._chain, len(self.times) - self.cut
        independent = count / (2 * slowest) * (overlap or 1)
        outlasts_sound = chain.outlasts_slowest_mode(self._length)
        long_enough = independent >= FEWEST_INDEPENDENT_SAMPLES and count >= 100 and outlasts_sound
        settled = overlap > 0.3 and self.cut < 0.45 * len(self.times)
        equilibrated = chain.sampler.temperature == 0 or (long_enough and settled)
        if not equilibrated:
            self._run.warn(too_short_warning("burn_in" if long_enough else chain.length_parameter))
        out.add("equilibrated", bool(equilibrated))
        out.add("independent_samples", independent)
        out.add("evaluations_per_sample", 2 * of_condensate * self._per_sample)


def sample_gibbs(
    context: Context, chain: Chain, length: float, evaluations: float, requested: Kinds
) -> Results:
    """Advance the chain by `length`, in about so many evaluations, and average what it passes."""
    sampler, bath = chain.sampler, chain.sampler.bath
    joint, low_modes = JointSamples(context), LowModes(context)
    records = [joint, Equipartition(context), low_modes, *(kind(context) for kind in requested)]
    records.append(EnergySplit(context, bath.cold_density, bath.temperature))
    sampled = Sampled(context, chain, length, evaluations, records)

    samples = sampled.averaging.series(joint)
    sampled.find_transient({name: samples[name] for name in ("energy", "condensate")})
    series = {name: samples[name][sampled.cut :] for name in _JOINT}
    slowest = max(map(correlation_time, series.values()))
    ensemble = HeldEnsemble(bath, sampler.chemical_potential, series)

    out = Results(context.scales, slowest)
    for name, mean in ensemble.averages().items():
        out.add_mean(name, mean)
    if not ensemble.overlap:  # the μ of the held value was not found, and has no known error
        out.add("chemical_potential_error", math.nan)
    sampled.judge(out, slowest, ensemble.overlap, correlation_time(series["condensate"]))
    out.add("sampled_chemical_potential", sampler.chemical_potential)
    sampled.averaging.report(out, sampled.times[sampled.cut], slowest, ensemble)
    low_modes.drop_false_condensate(out)
    chain.report(out)
    return out
