"""Finding the stored runs that a study had before one of its defaults changed."""

import json
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from tgpe.catalog.index.fragments import Index
from tgpe.common.wording import count
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.systems.experiment import BaseExperiment


def notes_on_earlier_defaults(missing: Iterable[PlannedRun], index: Index) -> list[str]:
    """Otherwise an unchanged study would be computed anew, with no word of why."""

    @cache
    def stored_lineages(experiment: str) -> set[str]:
        return set(index[experiment]["lineage_id"].to_pylist())

    found: dict[str, int] = {}
    for run in missing:
        point = run.experiment
        if point.name in index and (earlier := _earlier_defaults(point)):
            identity = point.identity(run.seed, run.realization)
            parameters = {k: x for k, x in identity.parameters.items() if k not in earlier}
            if replace(identity, parameters=parameters).lineage_id in stored_lineages(point.name):
                lines = " and ".join(f"{name} = {json.dumps(x)}" for name, x in earlier.items())
                found[lines] = found.get(lines, 0) + 1
    return [
        f"The catalog has {count(number, 'run')} like the missing ones, but with {lines}, as was "
        "the default before. To go on with those, add that to the study's parameters."
        for lines, number in found.items()
    ]


def _earlier_defaults(point: BaseExperiment) -> dict[str, object]:
    """Of the parameters that the study leaves out, and whose default has changed."""
    return {
        name: default
        for name, default in point.defaults_for_ids().items()
        if name not in point.model_fields_set and getattr(point, name) != default
    }
