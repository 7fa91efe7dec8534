"""Finding the stored runs that a longer one can go on from."""

from collections import defaultdict
from collections.abc import Sequence

from tgpe.catalog.index import tables
from tgpe.catalog.index.fragments import Index
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.protocols.evolve import Evolving


def with_shorter_runs(missing: Sequence[PlannedRun], index: Index) -> list[PlannedRun]:
    kinds = {type(run.experiment) for run in missing}
    durations: dict[str, dict[str, float]] = defaultdict(dict)  # by stream and run
    for name in (kind.name for kind in kinds if issubclass(kind, Evolving) and kind.name in index):
        for row in tables.to_rows(index[name].select(["stream_id", "run_id", "duration"])):
            durations[row["stream_id"]][row["run_id"]] = row["duration"]

    def completed(run: PlannedRun) -> PlannedRun:
        if not (durations and isinstance(point := run.experiment, Evolving)):
            return run
        whole = point.parameters()["duration"]
        alike = durations.get(point.identity(run.seed, run.realization).stream_id, {})
        shorter = sorted((i for i in alike if alike[i] < whole), key=alike.__getitem__)[::-1]
        # Equal ids prove that all else is equal: the step, the precision and the records.
        usable = [
            run_id
            for run_id in shorter
            if (cut := point.cut_short(alike[run_id]))
            and cut.identity(run.seed, run.realization).run_id == run_id
        ]
        return run._replace(shorter=tuple(usable)) if shorter else run

    return list(map(completed, missing))
