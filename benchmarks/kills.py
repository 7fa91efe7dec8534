"""A study under random kills of its workers and its driver, against the same study left alone.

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

import tgpe

KILLS = 30
SETTINGS = ("resolution=16", "counterflow=1.3", "temperature=[0.5, 0.55, 0.6, 0.65, 0.7]")


def start(catalog: Path) -> psutil.Popen:
    command = [sys.executable, "-m", "tgpe", "run", "escape-times", f"--catalog={catalog}"]
    options = [f"--set={setting}" for setting in SETTINGS] + ["--checkpoint-interval=0.05"]
    return psutil.Popen(command + options, stderr=subprocess.DEVNULL)


def progress(catalog: Path) -> set[Path]:
    return {*catalog.glob("runs/*/*.zip"), *catalog.glob("checkpoints/*")}


def disturbed(catalog: Path, rng: random.Random) -> tuple[int, int]:
    """The number of kills, and of workers that outlived their driver."""
    kills, survivors, driver = 0, 0, start(catalog)
    while kills < KILLS and driver.poll() is None:
        before = progress(catalog)
        while progress(catalog) == before and driver.poll() is None:
            time.sleep(0.01)
        time.sleep(rng.uniform(0, 0.2))
        with contextlib.suppress(psutil.NoSuchProcess, IndexError):
            workers = [p for p in driver.children() if "spawn_main" in " ".join(p.cmdline())]
            if kills % 6 == 5:
                driver.kill(), driver.wait()
                left = psutil.wait_procs(workers, timeout=5)[1]
                survivors += sum(worker.status() != psutil.STATUS_ZOMBIE for worker in left)
                driver = start(catalog)
            else:
                rng.choice(workers).send_signal(rng.choice([signal.SIGKILL, signal.SIGTERM]))
            kills += 1
    driver.wait()
    return kills, survivors


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        calm, stormy = Path(scratch, "calm"), Path(scratch, "stormy")
        start(calm).wait()
        kills, survivors = disturbed(stormy, random.Random(0))
        first, second = (tgpe.open_catalog(folder).search() for folder in (calm, stormy))
        same = first.to_xarray().equals(second.to_xarray())
        print(f"{len(second)} of {len(first)} runs after {kills} kills; equal bit for bit: {same}")
        print(f"workers that outlived their driver: {survivors}")


if __name__ == "__main__":
    main()
