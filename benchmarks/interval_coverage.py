"""The Arrhenius fit's bias, and how often its 68% interval holds the truth, on made-up times.

python benchmarks/interval_coverage.py
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

import tgpe

TRIALS = 400
SLOPE, LOG_PREFACTOR = 7.0, -11.0
TEMPERATURES = [0.55, 0.5, 0.46, 0.43, 0.4]  # the mean waits run from 6 to 670


class Design(NamedTuple):
    each: int  # runs at a temperature
    lag: float
    spread: float = 0.0
    max_time: float = math.inf
    step: float = 0.0  # between looks


DESIGNS = [
    Design(3, 0),
    Design(3, 7),
    Design(3, 0, step=10),
    Design(40, 0, step=10),
    Design(40, 7, step=10),
    Design(40, 7, max_time=25),
    Design(40, 7, 1.5, max_time=400),
]


def made_up(rng: np.random.Generator, design: Design) -> pd.DataFrame:
    temperatures = np.repeat(TEMPERATURES, design.each)
    waits = rng.exponential(np.exp(LOG_PREFACTOR + SLOPE / temperatures))
    times = np.maximum(rng.normal(design.lag, design.spread, waits.size), 0) + waits
    times = np.ceil(times / design.step) * design.step if design.step else times
    columns = {"escape_time": times.clip(max=design.max_time), "escaped": times < design.max_time}
    return pd.DataFrame({"temperature": temperatures, **columns})


def main() -> None:
    print(f"{TRIALS} trials each, so a share is known to {np.sqrt(0.683 * 0.317 / TRIALS):.1%}.\n")
    print("| runs at each T | lag | looked at every | never escaped | bias / error | covered |")
    print("|---|---|---|---|---|---|")
    for seed, design in enumerate(DESIGNS):
        rng = np.random.default_rng(seed)
        tables = [made_up(rng, design) for _ in range(TRIALS)]
        slopes = [tgpe.fit("arrhenius", table).parameters["slope"] for table in tables]
        misses, errors = np.array([(x.value - SLOPE, x.error or 0) for x in slopes]).T
        cells = [
            str(design.each),
            f"{design.lag:g}" + f" ± {design.spread:g}" * bool(design.spread),
            f"{design.step:g}" if design.step else "",
            f"{1 - pd.concat(tables)['escaped'].mean():.0%}",
            f"{misses.mean() / np.median(errors):.2f}",
            f"{np.mean(abs(misses) < errors):.1%}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
