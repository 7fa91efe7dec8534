"""Everything that is measured on a sampler of a gas in equilibrium."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.checks.aliasing import Aliasing
from tgpe.ensembles.checks.equipartition import Equipartition
from tgpe.ensembles.protocols.chains import Chain
from tgpe.ensembles.protocols.gibbs import CHAIN_RESULTS, Sampled
from tgpe.ensembles.records.choices import Kinds
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.gas_samples import GasSamples, KeptFields
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.records.whole_gas import PICTURES, add_pictures, add_total
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate, correlation_time
from tgpe.solver.statistics.rescaling import Rescaled, thinned
from tgpe.solver.whole_gas.camera import Lacking
from tgpe.solver.whole_gas.equilibrium import Gauge

_GAUGE_FIELDS, _PICTURED_FIELDS = 10, 200

GAS_GIBBS_RESULTS = {
    "total_atoms": "All atoms, with those that the field lacks.",
    "lacking_atoms": "The mean of those.",
    "ideal_transition_temperature": "That of an ideal gas of `total_atoms`.",
    "reduced_temperature": "T over that.",
    **KeptFields.averages,
    **GasSamples.averages,
    "equipartition_temperature": "At a given μ: ⟨∫ψ*(ℒ − μ + iw∂)ψ⟩/𝒩. Without bias it is T.",
    **CHAIN_RESULTS,
    "evaluations_per_sample": "The cost of one independent sample of the condensate.",
    **Aliasing.results,
    "total_column_density": "With `column_density`: the whole gas's, over `camera_x` and "
    "`camera_y`.",
    "total_momentum_distribution": "With `momentum_distribution`: the whole gas's atoms per volume "
    "of k, over `camera_wavenumber`.",
}


def sample_gas(
    context: Context, chain: Chain, length: float, evaluations: float, requested: Kinds
) -> tuple[Results, State]:
    """Advance the chain by `length`, and average what it passes. Also returns its last field.

    With the study's `atoms`, the samples are rescaled to the share at which they add up exactly.
    """
    keys, sampler, lacking = context.keys, chain.sampler, context.reservoir.lacking
    aliasing = _aliasing(context, chain)
    gauge = _gauge(context, chain) if sampler.hold == "atoms" else None
    traits = {"is_at_rest": keys.is_at_rest, "has_slopes": bool(keys["atoms"])}
    joint = GasSamples(context, lacking.census if lacking else None, gauge, **traits)
    others = [kind(context) for kind in requested if kind.averages and kind is not KeptFields]
    others += [] if gauge else [Equipartition(context)]
    kept, has_pictures = KeptFields(context), bool(lacking and PICTURES & {*keys["record"]})
    needed = [kept] if has_pictures or not joint.has_zero_mode else []
    sampled = Sampled(context, chain, length, evaluations, [joint, *others, *needed])

    samples = sampled.averaging.series(joint)
    watched = [x for x in ("energy", "condensate") if x in samples.names]
    sampled.find_transient({name: samples[name][:, 0] for name in watched})
    samples = sampled.late(joint)
    if joint.has_zero_mode:
        counted, (condensate, bias) = samples, (joint.values(samples, "condensate")[0], 0.0)
    else:
        condensate, bias = kept.fullest_mode(counted := sampled.late(kept))
    spacing = len(sampled.times) / len(counted.times)
    of_condensate = 0.5 + (correlation_time(condensate) - 0.5) * spacing
    totals = [joint.values(samples, x)[0] for x in ("energy", "momentum")]
    totals += [] if gauge else [joint.values(samples, "atoms")[0]]
    slowest = max(of_condensate, *map(correlation_time, totals))

    whole, ensemble, is_reached = joint.whole(samples), Rescaled.by(joint.work(samples)), True
    if whole and keys["atoms"]:
        ensemble, is_reached = whole.holding(keys["atoms"], ensemble.work)
    out = Results(context.scales, slowest)
    total = whole.total(ensemble) if whole else None
    if whole and total:
        if keys["atoms"] and is_reached:
            total = Estimate(keys["atoms"], 0 * total.influence)
        add_total(total, whole.census, out)
    joint.report_means(samples, ensemble, out)
    _add_condensate(condensate, bias, total, ensemble, _places(counted, samples), out)
    sampled.judge(out, slowest, ensemble.overlap * is_reached, of_condensate)
    for record in others:
        _add_averages(record, sampled.late(record), samples, ensemble, out)
    size = math.sqrt(1 + ensemble.growth.value)
    if whole and total:
        out.add("lacking_atoms", missing := total.value - out["mean_atoms"])
        if has_pictures:
            fields = (series := sampled.late(kept)).values[series.late]
            fields = size * fields[:: math.ceil(len(fields) / _PICTURED_FIELDS)]
            mean = Lacking(whole.census, whole.gaps(ensemble)).holding(missing)
            add_pictures(context, mean, list(fields.astype(sampler.model.complex_type)), 0.0, out)
    out.variables |= aliasing.variables
    chain.report(out)
    return out, State(sampler.model, size * sampler.amplitudes)


def _aliasing(context: Context, chain: Chain) -> Results:
    """Of one sample. It comes before the long part of the run, which it may fail."""
    check, frame, out = Aliasing(context), Frame(context, chain.sampler), Results(context.scales)
    check.begin(frame, 0.0)
    check.report(Series([], np.zeros(0), slice(None), frame), out)
    return out


def _gauge(context: Context, chain: Chain) -> Gauge:
    """Its fields must be independent of the samples that it reads, so a pause follows them."""
    sampler, earlier = chain.sampler, []
    steps = chain.burn_in / sampler.time_step
    for _ in range(_GAUGE_FIELDS):
        context.run.advance(sampler, math.ceil(steps / 200) * sampler.time_step)
        earlier.append(sampler.amplitudes.copy())
    context.run.advance(sampler, math.ceil(steps / 5) * sampler.time_step)
    return Gauge(sampler.bath, earlier)


def _places(own: Series, joint: Series) -> NDArray:
    """Those of a record's late samples among the late joint ones."""
    times = joint.times[joint.late]
    return np.searchsorted(times, own.times[own.late]).clip(max=len(times) - 1)


def _add_condensate(
    series: NDArray,
    bias: float,
    total: Estimate | None,
    ensemble: Rescaled,
    places: NDArray,
    out: Results,
) -> None:
    own = Results(out.scales, out.slowest * len(places) / len(ensemble.work))
    atoms = ensemble.thinned(places).mean_of_power(1, series)
    found = {"condensate_atoms": (atoms, bias)}
    if total and total.value > 0:
        found["condensate_fraction"] = atoms / thinned(total, places), bias / total.value
    for name, (mean, doubt) in found.items():
        own.add_mean(name, mean)
        own.add(f"{name}_error", math.hypot(own[f"{name}_error"], doubt))
    out.variables |= own.variables


def _add_averages(
    record: Record, series: Series, joint: Series, ensemble: Rescaled, out: Results
) -> None:
    places = _places(series, joint)
    own = Results(out.scales, out.slowest * len(places) / len(ensemble.work))
    fewer = ensemble.thinned(places)
    averager = partial(fewer.mean_of_power, record.power)
    record.report_average(replace(series, weights=fewer.weights, averager=averager), own)
    out.variables |= own.variables
