"""Studies under random kills of their workers and their driver, against the same left alone.

python benchmarks/kills.py
"""

import contextlib
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import xarray as xr

import tgpe

CHAIN = {
    "warm.toml": 'experiment = "equilibrium"\nrealizations = 25\n[parameters]\nresolution = 16\n'
    "temperature = [1, 2]\nstore_field = true",
    "onward.toml": 'experiment = "evolve"\n[parameters]\ninitial_state = "study:warm"\n'
    "duration = 40\nsnapshot_times = [10, 30]\nstore_field = true",
}
SETTINGS = ("resolution=16", "counterflow=1.3", "temperature=[0.5, 0.55, 0.6, 0.65, 0.7]")


def start(catalog: Path, studies: list[str]) -> psutil.Popen:
    command = [sys.executable, "-m", "tgpe", "run", *studies, "--checkpoint-interval=0.05"]
    options = {"cwd": catalog.parent, "stderr": subprocess.DEVNULL}
    return psutil.Popen([*command, f"--catalog={catalog}"], **options)


def progress(catalog: Path) -> set[Path]:
    return {*catalog.glob("runs/*/*.zip"), *catalog.glob("checkpoints/*")}


def workers_of(driver: psutil.Process) -> list[psutil.Process]:
    """The children of its fork server, or where there is none those that it has spawned."""
    return [
        process
        for process in driver.children(recursive=True)
        if process.ppid() != driver.pid or "spawn_main" in " ".join(process.cmdline())
    ]


def disturbed(
    catalog: Path, studies: list[str], most: int, longest_pause: float
) -> tuple[int, int]:
    """The number of kills, and of workers that outlived their driver."""
    kills, survivors, driver, rng = 0, 0, start(catalog, studies), random.Random(0)
    while kills < most and driver.poll() is None:
        before = progress(catalog)
        while progress(catalog) == before and driver.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, longest_pause))
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            workers = workers_of(driver)
            if kills % 6 == 5:
                driver.kill(), driver.wait()
                left = psutil.wait_procs(workers, timeout=5)[1]
                survivors += sum(worker.status() != psutil.STATUS_ZOMBIE for worker in left)
                driver = start(catalog, studies)
            else:
                rng.choice(workers).send_signal(rng.choice([signal.SIGKILL, signal.SIGTERM]))
            kills += 1
    driver.wait()
    return kills, survivors


def compare(studies: list[str], most_kills: int, longest_pause: float) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in CHAIN.items():
            Path(scratch, name).write_text(text)
        calm, stormy = Path(scratch, "calm"), Path(scratch, "stormy")
        start(calm, studies).wait()
        kills, survivors = disturbed(stormy, studies, most_kills, longest_pause)
        first, second = (tgpe.open_catalog(folder).search() for folder in (calm, stormy))
        same = first.run_ids == second.run_ids and all(map(xr.Dataset.equals, first, second))
        print(f"{len(second)} of {len(first)} runs after {kills} kills; equal bit for bit: {same}")
        print(f"workers that outlived their driver: {survivors}")


if __name__ == "__main__":
    compare(list(CHAIN), 10, 5)
    compare(["escape-times", *(f"--set={setting}" for setting in SETTINGS)], 30, 0.2)
