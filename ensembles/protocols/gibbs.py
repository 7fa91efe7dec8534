"""Everything that is measured on a sampler in equilibrium."""

import math

import numpy as np

from tgpe.ensembles.protocols.chains import Chain
from tgpe.ensembles.protocols.lengthening import LENGTHENING_RESULTS, too_short_warning
from tgpe.ensembles.records import checks
from tgpe.ensembles.records.low_modes import (
    LOW_MODE_RESULTS,
    LowModes,
    without_false_condensate,
)
from tgpe.ensembles.records.requested import Requested, Requests
from tgpe.ensembles.records.structure import (
    STRUCTURE_RESULTS,
    Structure,
    structure_count,
)
from tgpe.ensembles.records.variables import Variables, with_errors
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.statistics.estimates import correlation_time, transient_length
from tgpe.solver.statistics.held_ensemble import HeldEnsemble

MOST_SAMPLES = 20_000
FEWEST_INDEPENDENT_SAMPLES = 15
_JOINT = ("energy", "density", "pressure", "momentum", "condensate")

GIBBS_RESULTS = {
    "energy": "H per volume, above that of the cold fluid: G + Q − c²/2.",
    "density": "Σ|A_k|².",
    "pressure": "(2/d)G + Q in d dimensions.",
    "momentum": "2α₀Σk|A_k|² along the last axis.",
    "chemical_potential": "μ.",
    "condensate_fraction": "|A₀|² over the density.",
    "binder": "The Binder ratio U = ⟨|A₀|⁴⟩/⟨|A₀|²⟩².",
    "specific_heat": "d(energy)/dT along the held path, from fluctuations. Absent at T = 0.",
    **checks.EQUIPARTITION_RESULTS,
    "equilibrated": "False if the run was too short for its errors to be trusted.",
    **LENGTHENING_RESULTS,
    "independent_samples": "What the samples are worth for the slowest quantity.",
    "evaluations_per_sample": "The cost of one independent sample of |A₀|², 2τ_c in evaluations.",
    **LOW_MODE_RESULTS,
    **STRUCTURE_RESULTS,
    "sampled_chemical_potential": "The frozen μ at which the series below were drawn.",
    **{f"{name}_series": f"Joint samples of {name}, over `sample`." for name in _JOINT[:-1]},
    "condensate_series": "Joint samples of |A₀|², over `sample`.",
}


def sample_gibbs(
    run: Run, chain: Chain, length: float, evaluations: float, requests: Requests
) -> Variables:
    """Advance the chain by `length`, in about so many evaluations, and average what it passes."""
    sampler, bath = chain.sampler, chain.sampler.bath
    model, mu = run.model, sampler.chemical_potential
    low_modes, structure = LowModes(model), Structure(model, bath.cold_density, bath.temperature)

    def sample() -> dict:
        totals = sampler.totals
        record = {name: getattr(totals, name) for name in _JOINT}
        record["equipartition"] = bath.equipartition(totals, mu)
        return record | {"low_modes": low_modes.of(sampler.amplitudes)}

    steps = length / sampler.time_step
    stride = max(math.ceil(steps / MOST_SAMPLES), chain.fewest_steps_between_samples)
    samples = Tracker(sample, every=stride * sampler.time_step)
    every = length / structure_count(model, evaluations)
    structures = Tracker(lambda: structure.of(sampler.amplitudes), every=every)
    requested = Requested(sampler, requests, stride * sampler.time_step, length, evaluations)
    evaluations_before = run.evaluations
    run.advance(sampler, length, samples, structures, *requested.trackers)
    evaluations_per_record = (run.evaluations - evaluations_before) / len(samples.times)

    series = samples.series()
    chain.require_healthy(length, series["energy"])
    cut = max(transient_length(series[name]) for name in ("energy", "condensate"))
    series = {name: values[cut:] for name, values in series.items()}
    count = len(samples.times) - cut
    slowest = max(correlation_time(series[name]) for name in _JOINT)
    ensemble = HeldEnsemble(bath, mu, {name: series[name] for name in _JOINT})
    independent = count / (2 * slowest) * (ensemble.overlap or 1)
    outlasts_sound = chain.outlasts_slowest_mode(length)
    long_enough = independent >= FEWEST_INDEPENDENT_SAMPLES and count >= 100 and outlasts_sound
    settled = ensemble.overlap > 0.3 and cut < 0.45 * len(samples.times)
    equilibrated = bath.temperature == 0 or (long_enough and settled)
    if not equilibrated:
        run.warn(too_short_warning("burn_in" if long_enough else chain.length_parameter))

    late = structures.times >= samples.times[cut]
    measured = {name: values[late] for name, values in structures.series().items()}
    tau = correlation_time(series["condensate"])
    variables = {
        **with_errors(ensemble.averages(), slowest),
        **checks.equipartition(run, series["equipartition"], bath.temperature),
        "equilibrated": bool(equilibrated),
        "independent_samples": independent,
        "evaluations_per_sample": 2 * tau * evaluations_per_record,
        **low_modes.variables(series["low_modes"]),
        **structure.variables(measured, ensemble.weights(measured["density"])),
        **requested.variables(run, samples.times[cut], slowest),
        "sampled_chemical_potential": mu,
        "sample": ("sample", np.arange(count)),
        **{f"{name}_series": ("sample", series[name]) for name in _JOINT},
    }
    if not ensemble.overlap:  # the μ of the held value was not found, and has no known error
        variables["chemical_potential_error"] = math.nan
    return without_false_condensate(run, variables)
