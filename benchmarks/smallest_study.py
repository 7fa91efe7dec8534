"""The time of the smallest study, from the prompt back to the prompt.

python benchmarks/smallest_study.py [REPEATS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

STUDY = 'experiment = "equilibrium"\n[parameters]\nresolution = 16\ntemperature = 1\nduration = 1'


def seconds() -> float:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "tiny.toml").write_text(STUDY)
        began = time.perf_counter()
        command = [sys.executable, "-m", "tgpe", "run", "tiny.toml"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        return time.perf_counter() - began


def main(repeats: int = 7) -> None:
    seconds()  # it may have to compile the solver
    taken = [seconds() for _ in range(repeats)]
    print(f"median {statistics.median(taken):.1f} s, from {min(taken):.1f} to {max(taken):.1f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
