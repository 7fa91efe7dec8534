"""The time of the smallest study, from the prompt back to the prompt.

python benchmarks/smallest_study.py [PYTHON...]

Beside it, in turns: a bare Dask cluster that runs one empty task, and the same study in any other
environments whose Python is named.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROUNDS = 9
STUDY = 'experiment = "equilibrium"\n[parameters]\nresolution = 16\ntemperature = 1\nduration = 1'
BARE_DASK = """
from distributed import Client
with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
    client.submit(int).result()
"""


def seconds(command: list[str]) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "tiny.toml").write_text(STUDY)
        began = time.perf_counter()
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        return time.perf_counter() - began


def main(*others: str) -> None:
    pythons = {"tgpe": sys.executable} | {other: str(Path(other).absolute()) for other in others}
    commands = {"bare Dask": [sys.executable, "-c", BARE_DASK]}
    commands |= {name: [path, "-m", "tgpe", "run", "tiny.toml"] for name, path in pythons.items()}
    # The first round may have to compile the solver.
    rounds = [[seconds(command) for command in commands.values()] for _ in range(1 + ROUNDS)][1:]
    bare = statistics.median(taken[0] for taken in rounds)
    for name, taken in zip(commands, zip(*rounds, strict=True), strict=True):
        median = statistics.median(taken)
        print(
            f"{name}: median {median:.1f} s, from {min(taken):.1f} to {max(taken):.1f} s; "
            f"{median / bare:.2f} of bare Dask"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
