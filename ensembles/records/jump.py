"""The nucleation of a ring or a pair, and the states on either side of the jump."""

import numpy as np
from numpy.typing import NDArray

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.records import motion
from tgpe.ensembles.records.energy_split import EnergySplit
from tgpe.ensembles.records.frame import Context
from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.tracker import Tracker
from tgpe.solver.equation import Equation
from tgpe.solver.steppers.base import Stepper
from tgpe.solver.vortices.lines import LineFinder
from tgpe.solver.vortices.points import PointFinder

_LOOK_BACK = 2.5  # in 1/α: a ring takes about half of that to grow across the box
_FRAMES = 40
_SHORTEST_LINE = 10  # in ξ: the loops that heat makes and unmakes are shorter

JUMP_RESULTS = {
    "momentum_before": "With `after_escape`: the mean momentum before the ring nucleates.",
    "momentum_after": "The same in the last quarter of `after_escape`.",
    "momentum_histogram_before": "Probability density over `local_momentum`, before.",
    "momentum_histogram_after": "The same, after.",
    **motion.LINE_RESULTS,
    **motion.POINT_RESULTS,
}


def jump_memory(model: Equation) -> float:
    return 3 * _FRAMES * 8 * model.mode_count + EnergySplit.cost(model).memory


def _growth_scale(model: Equation) -> float:
    """The nucleus must cross the box's section."""
    return max(model.box.aspects[:-1] or model.box.aspects) ** 2


def _add_vortices(out: Results, model: Equation, frames: dict[float, NDArray]) -> None:
    if model.dimension == 2:
        points = PointFinder(model, None)
        motion.add_points(out, {time: points.find(one) for time, one in frames.items()})
    elif model.dimension == 3:
        lines, shortest = LineFinder(model, None), _SHORTEST_LINE * model.coherence_length
        found = {t: [x.points for x in lines.find(one, shortest)] for t, one in frames.items()}
        motion.add_lines(out, found)


class Jump:
    """A ring is known only once it has grown, so the last frames are kept until the escape."""

    def __init__(
        self, context: Context, stepper: Stepper, temperature: float, after: float
    ) -> None:
        self._context, self._temperature = context, temperature
        every = _LOOK_BACK * _growth_scale(stepper.model) / stepper.model.alpha / _FRAMES

        def frame() -> dict:
            return {"amplitudes": stepper.amplitudes.astype(np.complex64)}

        self.before = Tracker(frame, every, keep=_FRAMES)
        self.after = Tracker(frame, max(every, after / _FRAMES))

    def report(self, out: Results) -> None:
        model = self._context.equation
        before, after = (tracker.series()["amplitudes"] for tracker in (self.before, self.after))
        times = np.append(self.before.times, self.after.times)
        _add_vortices(out, model, dict(zip(times, (*before, *after), strict=True)))
        split = EnergySplit(self._context, 1.0, self._temperature)
        warm = before[1:] if self.before.times[0] == 0 and len(before) > 1 else before
        states = {"before": warm[: 1 + len(warm) // 4], "after": after[-1 - len(after) // 4 :]}
        for name, frames in states.items():
            histograms = [split.of(one)["momentum_histogram"] for one in frames]
            momenta = 2 * model.alpha * (abs(frames) ** 2 * model.modes.k_last).sum(axis=1)
            out.add(f"momentum_{name}", float(momenta.mean()))
            mean = np.mean(histograms, axis=0)
            out.add(f"momentum_histogram_{name}", mean, NUMBER, "local_momentum")
        out.add_axis("local_momentum", split.bin_centres("momentum"))
