"""Planning, feeding and querying 100,000 runs.

python benchmarks/many_runs.py [plan] [query] [feed]

The driver, the scheduler and the index are the real ones. So that it takes minutes and not hours,
each run's row is a copy of one real row, and its store is an empty file.
"""

import resource
import statistics
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tgpe
from tgpe.catalog.bookkeeping.plans import record_study
from tgpe.catalog.format import create_catalog
from tgpe.catalog.index.fragments import append_rows
from tgpe.catalog.run_store.rows import Row
from tgpe.catalog.run_store.stores import store_path
from tgpe.catalog.storage.storage import Storage
from tgpe.common.local_workers import local_client
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.planning.study_loading import load_study
from tgpe.ensembles.planning.study_sets import plan_studies
from tgpe.ensembles.scheduling.execute import execute
from tgpe.ensembles.scheduling.outcome import Success

RUNS = 100_000


def study(points: int, runs: int = RUNS) -> dict:
    temperatures = np.linspace(0.3, 0.7, points)
    parameters = {"resolution": 16, "counterflow": 1.3, "max_time": 5, "temperature": temperatures}
    return {"experiment": "escape", "realizations": runs // points, "parameters": parameters}


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def real_row(folder: Path) -> Row:
    storage = Storage(folder / "one")
    create_catalog(storage)
    return execute(next(load_study(study(1, 1), storage).runs()), storage.url).row


def stand_in(row: Row, task: PlannedRun, url: str) -> Row:
    path = Path(url, store_path(task.run_id))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    rng = np.random.default_rng(int(task.run_id, 16))  # equal rows would compress too well
    return (
        row
        | {name: rng.random() for name in ("escape_time", "wall_time", "equipartition_temperature")}
        | {name: uuid.uuid4().hex for name in ("lineage_id", "stream_id")}
        | {"run_id": task.run_id, "path": store_path(task.run_id), "realization": task.realization}
        | {"temperature": task.experiment.parameters()["temperature"]}
    )


def plan(folder: Path) -> None:
    for points in (10, 1000, RUNS):
        taken = seconds(lambda n=points: plan_studies([study(n)], Storage(folder), None))
        print(f"planning {points:,} points × {RUNS // points:,} realizations: {taken:.1f} s")


def query(folder: Path) -> None:
    row, storage = real_row(folder), Storage(folder / "results")
    create_catalog(storage)
    rows = [stand_in(row, task, storage.url) for task in load_study(study(100), storage).runs()]
    for part in range(32):  # the most fragments that an index has
        append_rows(storage, rows[part::32])
    record_study(storage, "many", [row["run_id"] for row in rows], {})
    del rows
    for terms in (["temperature<0.31"], ["study=many", "realization=3"], []):

        def ask(terms: list[str] = terms) -> int:
            return len(tgpe.open_catalog(storage.url).search(*terms).to_dataframe())

        found, taken = ask(), statistics.median(seconds(ask) for _ in range(5))
        print(f"query {' '.join(terms) or 'of all'}: {found:,} rows in {taken:.2f} s")

    opened = set()
    sys.addaudithook(lambda event, details: event == "open" and opened.add(str(details[0])))
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    # The worker is a thread, so that the hook sees it too.
    with Client(processes=False, protocol="tcp://", n_workers=1, **local) as client:
        one = study(1, 1) | {"seed": 1}
        taken = seconds(lambda: tgpe.run(one, storage.url, client=client, progress=False))
    stores = sum(path.endswith(".zarr.zip") for path in opened)
    print(f"adding one real run: {taken:.1f} s; stores opened, with its own: {stores}")


def feed(folder: Path) -> None:
    def replace_solver(row: Row) -> None:
        from tgpe.ensembles.scheduling import run_task

        run_task.execute = lambda task, url, _: Success(stand_in(row, task, url))

    with local_client(2) as client:
        client.run(replace_solver, real_row(folder))
        taken = seconds(lambda: tgpe.run(study(100), folder / "results", client=client))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    stored = len(tgpe.open_catalog(folder / "results").search())
    print(f"fed {stored:,} runs in {taken:.0f} s; driver with scheduler at its peak: {peak:.2f} GB")


if __name__ == "__main__":
    # Feeding comes first, because the peak is that of the whole process.
    for part in (feed, plan, query):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
