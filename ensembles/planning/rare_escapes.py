"""How long escapes are likely to take, and the quicker way for those that take too long."""

import math
from collections.abc import Iterable

from tgpe.ensembles.experiments.escape import Escape
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.initial_states.steady_vortices import slowest_speed
from tgpe.solver.vortices.barriers import rough_log_wait

_LONG_WAIT, _LONG_LIMIT = 3e6, 1e9  # evaluations of one run: as expected, and up to max_time
QUICKER_WAY = (
    'With experiment = "escape_rate", waits of any length take minutes at 32³: '
    "see `tgpe studies escape-rates`."
)


def _has_saddle(point: Escape) -> bool:
    """Whether there is a barrier, and heat to cross it."""
    model, speed = point.model(), abs(point.counterflow)
    return point.temperature > 0 and slowest_speed(model) < speed < model.sound_speed


def likely_share(point: BaseExperiment) -> float:
    """Of its longest duration that a run lasts on average."""
    if not (isinstance(point, Escape) and _has_saddle(point)):
        return 1.0
    model = point.model()
    log_wait = rough_log_wait(model, point.temperature, point.counterflow)
    wait = math.exp(min(max(log_wait, -100), 100))
    lasts = min(point.max_time, model.slowest_time - wait * math.expm1(-point.max_time / wait))
    return (lasts + point.after_escape) / (point.max_time + point.after_escape)


def advice_on_long_waits(points: Iterable[BaseExperiment]) -> list[str]:
    """At most one note, about the warmest point that is too slow."""
    escapes = [point for point in points if isinstance(point, Escape) and _has_saddle(point)]
    for point in sorted(escapes, key=lambda point: -point.temperature):
        model = point.model()
        limit = point.evaluations(model)
        log_wait = rough_log_wait(model, point.temperature, point.counterflow)
        place = f"At temperature = {point.temperature:g} and counterflow = {point.counterflow:g}"
        if log_wait + math.log(limit / (point.max_time + point.after_escape) / _LONG_WAIT) > 0:
            return [f"{place}, an escape is likely too rare to wait for. {QUICKER_WAY}"]
        if limit > _LONG_LIMIT:
            return [f"{place}, a run may take up to {limit:.1g} evaluations. {QUICKER_WAY}"]
    return []
