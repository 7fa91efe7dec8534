"""What it costs to store a run and a small snapshot, beside a plain file of the same size.

python benchmarks/writing.py

It also runs under release 0.2.0. Each time is the least of several rounds, on one worker.
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

import tgpe
from tgpe.catalog.format import create_catalog
from tgpe.catalog.run_store.stores import publish, read_row
from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.planning.study_loading import load_study

try:
    from tgpe.ensembles.scheduling.execute import execute
except ImportError:  # 0.2.0
    execute = import_module("tgpe.ensembles.execution.execute").execute

ROUNDS, SNAPSHOTS = 9, 50
CLOUD = {
    **{"dimension": 1, "resolution": 64, "box_length": 16, "interaction": 1, "atoms": 10},
    **{"potential": "0.5*x**2", "duration": 1, "record_interval": 0.02},
}
ESCAPE = {"resolution": 8, "temperature": 1, "counterflow": 1, "max_time": 5}


def milliseconds(work: Callable[[], object]) -> np.ndarray:
    """On the clock, and of the processor."""
    began = time.perf_counter(), time.process_time()
    work()
    return 1e3 * np.subtract((time.perf_counter(), time.process_time()), began)


def least(*works: Callable[[], object]) -> np.ndarray:
    return np.min([[milliseconds(work) for work in works] for _ in range(ROUNDS)], axis=0)


def computed(root: str, experiment: str, parameters: dict[str, Any]) -> tuple[Storage, str]:
    """One whole run, in a new catalog."""
    create_catalog(storage := Storage(tempfile.mkdtemp(dir=root)))
    (run,) = load_study({"experiment": experiment, "parameters": parameters}, storage).runs()
    execute(run, storage.url)
    assert read_row(storage, run.run_id)
    return storage, run.run_id


def plain_file(root: str, size: int) -> None:
    with tempfile.NamedTemporaryFile(dir=root) as file:
        file.write(bytes(size))
        file.flush()
        os.fsync(file.fileno())


def writer(root: str, experiment: str, parameters: dict[str, Any]) -> Callable[[], None]:
    storage, run_id = computed(root, experiment, parameters)
    run = tgpe.open_catalog(storage.url).open(run_id).drop_attrs(deep=False)
    return partial(publish, storage, run, read_row(storage, run_id))


def show(name: str, cost: np.ndarray, other: str, others_cost: np.ndarray) -> None:
    ratio = cost[0] / others_cost[0]
    print(f"{name:34}{cost[0]:7.2f} ms ({cost[1]:6.2f} of CPU){ratio:7.1f} times {other}")


def main(root: str) -> None:
    gas, escape, floor = least(
        writer(root, "gas", CLOUD),
        writer(root, "escape", ESCAPE),
        partial(plain_file, root, 20_000),
    )
    show("an escape's run", escape, "a plain file", floor)
    show("a gas's run", gas, "an escape's", escape)
    times = [number / SNAPSHOTS for number in range(1, SNAPSHOTS + 1)]
    bare, one, many, floor = least(
        *(
            partial(computed, root, "gas", CLOUD | {"snapshot_times": some})
            for some in ([], times[-1:], times)
        ),
        partial(plain_file, root, 2000),
    )
    show("a run's only snapshot of 64 points", one - bare, "a plain file", floor)
    show(f"each of {SNAPSHOTS} such snapshots", (many - bare) / SNAPSHOTS, "a plain file", floor)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
