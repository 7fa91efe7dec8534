"""Everything that is measured on a sampler in equilibrium."""

import math
from typing import ClassVar

import numpy as np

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
    "equilibrated": "False if the run was too short for its errors to be trusted.",
    **LENGTHENING_RESULTS,
    "independent_samples": "What the samples are worth for the slowest quantity.",
    "evaluations_per_sample": "The cost of one independent sample of |A₀|², 2τ_c in evaluations.",
    **LowModes.averages,
    **EnergySplit.averages,
    "sampled_chemical_potential": "The frozen μ at which the series below were drawn.",
    **JointSamples.averages,
}


def sample_gibbs(
    context: Context, chain: Chain, length: float, evaluations: float, requested: Kinds
) -> Results:
    """Advance the chain by `length`, in about so many evaluations, and average what it passes."""
    run, sampler, bath = context.run, chain.sampler, chain.sampler.bath
    joint, low_modes = JointSamples(context), LowModes(context)
    records = [joint, Equipartition(context), low_modes, *(kind(context) for kind in requested)]
    records.append(EnergySplit(context, bath.cold_density, bath.temperature))
    steps = length / sampler.time_step
    stride = max(math.ceil(steps / MOST_SAMPLES), chain.fewest_steps_between_samples)
    every, evaluations_before = stride * sampler.time_step, run.evaluations
    averaging = Averaging(context, sampler, records, every, length, evaluations)
    run.advance(sampler, length, *averaging.trackers)

    samples = averaging.series(joint)
    chain.require_healthy(length, samples["energy"])
    cut = max(transient_length(samples[name]) for name in ("energy", "condensate"))
    series, count = {name: samples[name][cut:] for name in _JOINT}, len(samples.times) - cut
    slowest = max(map(correlation_time, series.values()))
    ensemble = HeldEnsemble(bath, sampler.chemical_potential, series)
    independent = count / (2 * slowest) * (ensemble.overlap or 1)
    outlasts_sound = chain.outlasts_slowest_mode(length)
    long_enough = independent >= FEWEST_INDEPENDENT_SAMPLES and count >= 100 and outlasts_sound
    settled = ensemble.overlap > 0.3 and cut < 0.45 * len(samples.times)
    equilibrated = bath.temperature == 0 or (long_enough and settled)
    if not equilibrated:
        run.warn(too_short_warning("burn_in" if long_enough else chain.length_parameter))

    out = Results(context.scales, slowest)
    for name, mean in ensemble.averages().items():
        out.add_mean(name, mean)
    if not ensemble.overlap:  # the μ of the held value was not found, and has no known error
        out.add("chemical_potential_error", math.nan)
    out.add("equilibrated", bool(equilibrated))
    out.add("independent_samples", independent)
    per_record = (run.evaluations - evaluations_before) / len(samples.times)
    out.add("evaluations_per_sample", 2 * correlation_time(series["condensate"]) * per_record)
    out.add("sampled_chemical_potential", sampler.chemical_potential)
    averaging.report(out, samples.times[cut], slowest, ensemble)
    low_modes.drop_false_condensate(out)
    chain.report(out)
    return out
