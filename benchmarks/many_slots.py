"""How busy one driver keeps 500 task slots, with runs of a minute.

python benchmarks/many_slots.py [RUNS_PER_SLOT]

The driver, the scheduler, TLS and the index are the real ones. So that one machine will do, the
slots are threads of five workers, and each run only sleeps and returns a copy of one real row.
"""

import sys
import tempfile
import time
from pathlib import Path

from many_runs import real_row, stand_in, study

import tgpe
from tgpe.catalog.run_store.rows import Row
from tgpe.common.local_workers import local_client
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.running.supervision import Supervision
from tgpe.ensembles.scheduling.outcome import Success

WORKERS, SLOTS, SECONDS = 5, 500, 60
SECONDS_BETWEEN_HEARTBEATS = 1


def replace_solver(row: Row) -> None:
    from tgpe.ensembles.scheduling import run_task

    def execute(task: PlannedRun, url: str, supervision: Supervision) -> Success:
        began = time.time()
        while (left := began + SECONDS - time.time()) > 0:
            time.sleep(min(left, SECONDS_BETWEEN_HEARTBEATS))
            supervision.heartbeat(1)  # a real run's reports are most of the scheduler's load
        return Success(stand_in(row, task, url) | {"began": began})

    run_task.execute = execute


def main(runs_per_slot: int = 3) -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        local_client(WORKERS, SLOTS // WORKERS, memory=1e12) as client,  # sleepers need none
    ):
        folder = Path(scratch)
        client.run(replace_solver, real_row(folder))
        began = time.time()
        many = study(10, runs_per_slot * SLOTS)
        catalog = tgpe.run(many, folder / "results", client=client, progress=False)
        whole = time.time() - began
        starts = catalog.search().to_dataframe()["began"]
    busy, span = len(starts) * SECONDS / SLOTS, starts.max() + SECONDS - starts.min()
    print(f"{len(starts):,} runs of {SECONDS} s on {SLOTS} slots, in {whole:.1f} s")
    print(f"slots busy, from the first run to the last: {busy / span:.1%}")
    print(f"slots busy, with planning and indexing: {busy / whole:.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
