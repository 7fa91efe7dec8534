"""The time of a small warm gas from the prompt, on a machine that has compiled nothing yet.

python benchmarks/first_run.py [--rounds N] [--vortices] [TGPE...]

Beside it, in turns: the same study under any other `tgpe` commands that are named. Each then runs
once more, into a new catalog, with the code that it has compiled.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RECORDS = ["column_density", "condensate", "momentum_distribution"]
STUDY = """
experiment = "gas"
realizations = 2

[parameters]
dimension = 2
resolution = 64
box_length = 24
potential = "(x**2 + y**2)/2"
interaction = 0.05
chemical_potential = 10
temperature = 10
start = "thermal"
damping = 0.05
duration = 5
"""


def first_and_second(command: str, records: list[str]) -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "warm.toml").write_text(f"{STUDY}record = {records}")
        caches = dict.fromkeys(("TGPE_CACHE_DIR", "NUMBA_CACHE_DIR"), f"{scratch}/compiled")
        seconds = []
        for catalog in ("first", "second"):
            began = time.perf_counter()
            subprocess.run(
                [command, "run", "warm.toml", f"--catalog={catalog}"],
                cwd=scratch,
                env=os.environ | caches,
                check=True,
                capture_output=True,
            )
            seconds.append(time.perf_counter() - began)
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("others", nargs="*", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--vortices", action="store_true", help="also record them")
    options = parser.parse_args()
    commands = [
        str(x.absolute()) for x in (Path(sys.executable).with_name("tgpe"), *options.others)
    ]
    records = RECORDS + (["vortices"] if options.vortices else [])
    rounds = [[first_and_second(x, records) for x in commands] for _ in range(options.rounds)]
    own = statistics.median(taken[0][0] for taken in rounds)
    for command, taken in zip(commands, zip(*rounds, strict=True), strict=True):
        first, second = map(statistics.median, zip(*taken, strict=True))
        print(
            f"{command}: {first:.1f} s the first time, {second:.1f} s the second; "
            f"the first here is {own / first:.2f} of that"
        )


if __name__ == "__main__":
    main()
