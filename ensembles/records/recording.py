"""Taking records: of a run in time, and of a chain of samples in equilibrium."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.record import MOST_VALUES, Check, Cost, Plan, Record
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.equation import Equation
from tgpe.solver.statistics.held_ensemble import HeldEnsemble
from tgpe.solver.steppers.base import Stepper

_MOST_CURVES = 256
_OWN = ""  # the entry of a row that is no record's sample


def curve_stride(kinds: Iterable[type[Record] | Record], records: float) -> int:
    """A run in time takes its curves at every so many of its records."""
    if not any(kind.is_curve for kind in kinds):
        return 1
    return 1 << max(0, math.ceil(math.log2(max(1, records) / _MOST_CURVES)))


def recording_cost(kinds: Sequence[type[Record]], plan: Plan) -> Cost:
    """Of a whole run in time. `disk` is that of the samples, which a checkpoint also holds."""
    count = plan.duration / plan.interval + 1
    curves = count / curve_stride(kinds, count - 1)
    costs = [(curves if kind.is_curve else count, kind.cost(plan.equation)) for kind in kinds]
    kept = sum(samples * cost.disk for samples, cost in costs)
    evaluations = sum(samples * cost.evaluations for samples, cost in costs)
    seconds = sum(samples * cost.seconds for samples, cost in costs)
    return Cost(evaluations, sum(cost.memory for _, cost in costs) + 3 * kept, kept, seconds)


def averaging_memory(kinds: Sequence[type[Record]], equation: Equation) -> float:
    """Of their work arrays, and of the most curves that a chain keeps."""
    curves = 3 * 8 * MOST_VALUES if any(kind.is_curve for kind in kinds) else 0.0
    return sum(kind.cost(equation).memory for kind in kinds) + curves


class Recording:
    """Samples the records every `interval` of a run in time. Pass its `trackers` to the loop.

    Means leave out the first quarter of the run, and in box units the first half.
    """

    def __init__(
        self,
        context: Context,
        stepper: Stepper,
        records: Sequence[Record],
        interval: float,
        duration: float,
    ) -> None:
        self._context, self._stepper, self._records = context, stepper, records
        self._checks = [record for record in records if isinstance(record, Check)]
        self._stride = curve_stride(records, duration / interval)
        self._tracker = Tracker(self._sample, interval)
        self.trackers = [self._tracker]
        for check in self._checks:
            check.begin(Frame(context, stepper), duration)
        if (shortest := min((x.interval for x in self._checks), default=interval)) < interval:
            self.trackers.append(Tracker(self._watch, shortest))

    def _watch(self) -> None:
        """It returns nothing, so that its tracker keeps no records."""
        self._watched_frame()

    def _watched_frame(self) -> Frame:
        frame = Frame(self._context, self._stepper)
        for check in self._checks:
            check.watch(frame)
        return frame

    def _sample(self) -> dict[str, Any]:
        frame, has_curves = self._watched_frame(), self._tracker.taken_count % self._stride == 0
        due = (record for record in self._records if has_curves or not record.is_curve)
        return {record.name: record.checked_sample(frame) for record in due} | {_OWN: frame.time}

    def report(self, out: Results, skipped: int | None = None) -> None:
        """Call it once the run has ended. The records report in their order.

        If so many records are `skipped`, the means go over all the others.
        """
        final, taken = self._watched_frame(), [row for _, row in self._tracker.records_since()]
        times = np.array([row[_OWN] for row in taken])
        out.add_times("time", times, "time")
        for record in self._records:
            own = slice(None, None, self._stride if record.is_curve else 1)
            samples = [row[record.name] for row in taken[own]]
            late = self._late(times[own], skipped)
            record.report(Series(samples, times[own], late, final), out)
        if any("curve_time" in axes for axes, *_ in out.variables.values()):
            out.add_times("curve_time", times[:: self._stride], "curve_time")

    def _late(self, times: np.ndarray, skipped: int | None) -> slice:
        if skipped is not None:
            return slice(min(skipped, len(times) - 1), None)
        if self._context.in_box_units:
            return slice(len(times) // 2, None)
        return slice(int(np.searchsorted(times, times[-1] * (0.25 - 1e-9))), None)


class Averaging:
    """Samples the records along a chain of that `length` and about so many `evaluations`.

    The chain's own samples are `every` apart, and each record takes as many of them as it can
    afford. Pass the `trackers` to the loop.
    """

    def __init__(
        self,
        context: Context,
        stepper: Stepper,
        records: Sequence[Record],
        every: float,
        length: float,
        evaluations: float,
    ) -> None:
        self._context, self._stepper = context, stepper
        self._groups: dict[int, list[Record]] = defaultdict(list)
        for record in (record for record in records if record.averages):
            most = record.most_samples(evaluations) + 1  # as rounding up may cost the last one
            stride = max(1, math.ceil(length / every / most))
            self._groups[stride].append(record)
        self.trackers = [
            Tracker(partial(self._sample, group), stride * every)
            for stride, group in self._groups.items()
        ]

    def _sample(self, records: Sequence[Record]) -> dict[str, Any]:
        frame = Frame(self._context, self._stepper)
        held = frame.totals.density, frame.totals.pressure
        return {record.name: record.sample(frame) for record in records} | {_OWN: held}

    def series(self, record: Record) -> Series:
        """All of its samples, once the chain has run."""
        groups = zip(self.trackers, self._groups.values(), strict=True)
        tracker = next(tracker for tracker, group in groups if record in group)
        samples = [row[record.name] for _, row in tracker.records_since()]
        return Series(samples, tracker.times, slice(None), Frame(self._context, self._stepper))

    def report(
        self, out: Results, start: float, slowest: float, ensemble: HeldEnsemble | None = None
    ) -> None:
        """Average from the time `start` on. `slowest` is the chain's correlation time, in its
        samples. The `ensemble` of those, if there is a bath, says how to reweight."""
        final = Frame(self._context, self._stepper)
        for tracker, (stride, records) in zip(self.trackers, self._groups.items(), strict=True):
            first = min(int(np.searchsorted(tracker.times, start)), len(tracker.times) - 1)
            times, taken = tracker.times[first:], [x for _, x in tracker.records_since()[first:]]
            shared = Series([], times, slice(None), final)
            if ensemble:
                sampler: Any = self._stepper
                density, pressure = np.transpose([row[_OWN] for row in taken])
                held = {"density": density, "pressure": pressure}
                own = HeldEnsemble(sampler.bath, sampler.chemical_potential, held)
                shared = replace(shared, weights=ensemble.weights(density), averager=own.mean)
            part = Results(out.scales, slowest / stride)
            for record in records:
                samples = [row[record.name] for row in taken]
                record.report_average(replace(shared, samples=samples), part)
            out.variables |= part.variables
