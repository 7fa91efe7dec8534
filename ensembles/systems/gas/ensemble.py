"""The equilibrium of a thermal start, averaged over independent samples of its chain.

One isolated field keeps its energy and its atoms. So its averages over time scatter between
realizations by far more than one run can tell, and a short run has none at all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.condensate import Condensate, add_condensate
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.records.whole_gas import add_pictures, add_total
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.measurements.condensate import penrose_onsager
from tgpe.solver.statistics.estimates import Estimate, correlation_time
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.totals import occupations
from tgpe.solver.whole_gas.camera import Lacking
from tgpe.solver.whole_gas.equilibrium import Gauge, Guide, chemical_potential_from, lacking_from

SAMPLES = 160
_EARLIER = 10  # trajectories, for the gauge of μ
_FEWEST_INDEPENDENT, _WIDEST_STRIDE = 30, 16


class Ensemble(NamedTuple):
    """The `guide` is that of the study's `atoms`, if the chain was balanced for them."""

    chain: HMC
    guide: Guide | None = None


def _samples(context: Context, chain: HMC) -> tuple[list[NDArray], NDArray]:
    """Some to gauge μ by, and then evenly spaced ones that span enough correlation times."""
    samples: list[NDArray] = []

    def take(count: int, stride: int) -> list[NDArray]:
        tracker = Tracker(lambda: {"psi": chain.amplitudes.astype(np.complex64)}, stride)
        context.run.advance(chain, count * stride, tracker)
        return [record["psi"] for _, record in tracker.records_since()[1:]]

    earlier, stride = take(_EARLIER, 1), 1
    while True:
        samples += take(SAMPLES - len(samples), stride)
        found = np.array(samples)
        slowest = max(correlation_time(x.influence) for x in penrose_onsager(found)[:2])
        if 2 * slowest * _FEWEST_INDEPENDENT <= SAMPLES:
            return earlier, found
        if stride == _WIDEST_STRIDE:
            context.run.warn(
                f"The equilibrium has only {SAMPLES / (2 * slowest):.0f} independent samples, so "
                "its errors are uncertain. Average over realizations."
            )
            return earlier, found
        samples, stride = samples[1::2], 2 * stride


def add_ensemble(
    context: Context, ensemble: Ensemble, kinds: Sequence[type[Record]], out: Results
) -> None:
    """It takes the place of the averages over time, for the records of these `kinds`."""
    run, (chain, guide), gas = context.run, ensemble, context.equation
    kept = run.time_step, run.advanced
    earlier, samples = _samples(context, chain)
    run.time_step, run.advanced = kept
    for record in (kind(context) for kind in kinds if kind.averages):
        frames = (Frame(context, chain, amplitudes) for amplitudes in _in_turn(samples, chain))
        taken = [record.sample(frame) for frame in frames]
        times = np.arange(len(taken), dtype=float)
        record.report_average(Series(taken, times, slice(None), Frame(context, chain)), out)

    in_field = Estimate.mean(gas.volume * occupations(samples).sum(axis=1, dtype=float))
    total: Estimate | None = None
    if lacking := context.reservoir.equilibrium:
        census, mu = lacking.census, Estimate(chain.bath.hold_at, np.zeros(len(samples)))
        if chain.bath.hold == "atoms":
            gauge = Gauge(chain.bath, earlier)
            mu = chemical_potential_from(
                np.array([gauge.reading(x) for x in _in_turn(samples, chain)])
            )
        profile = np.mean([census.profile_of(x) for x in samples[::4]], axis=0)
        total = in_field + lacking_from(census, mu, profile)
        gaps = census.gaps(mu.value, profile)
    shift = None
    if guide and total:  # the samples show what their atoms truly add up to
        shift = (total - guide.gas.atoms) * -float(np.clip(guide.slopes.condensate, 0, 2))
        total = Estimate(guide.gas.atoms, 0 * total.influence)
    if total and lacking:
        add_total(total, census, out)
        mean = Lacking(census, gaps).holding(total.value - in_field.value)
        add_pictures(context, mean, _in_turn(samples[::2], chain), 0.0, out)
    if Condensate in kinds:
        add_condensate(context, samples, total, out, shift)


def _in_turn(samples: NDArray, chain: HMC) -> list[NDArray]:
    return [one.astype(chain.model.complex_type) for one in samples]
