"""Tells those who would wait too long for an escape that there is a quicker way."""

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


def advice_on_long_waits(points: Iterable[BaseExperiment]) -> list[str]:
    """At most one note, about the warmest point that is too slow."""
    escapes = [point for point in points if isinstance(point, Escape) and point.temperature]
    for point in sorted(escapes, key=lambda point: -point.temperature):
        model = point.model()
        if not slowest_speed(model) < abs(point.counterflow) < model.sound_speed:
            continue  # there is no saddle to aim for
        limit = point.evaluations(model)
        log_wait = rough_log_wait(model, point.temperature, point.counterflow)
        place = f"At temperature = {point.temperature:g} and counterflow = {point.counterflow:g}"
        if log_wait + math.log(limit / (point.max_time + point.after_escape) / _LONG_WAIT) > 0:
            return [f"{place}, an escape is likely too rare to wait for. {QUICKER_WAY}"]
        if limit > _LONG_LIMIT:
            return [f"{place}, a run may take up to {limit:.1g} evaluations. {QUICKER_WAY}"]
    return []
