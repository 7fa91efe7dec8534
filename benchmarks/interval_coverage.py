"""How often the intervals of `arrhenius` and `lifetime` hold the truth, on made-up data.

python benchmarks/interval_coverage.py [times] [replicas] [lifetimes] [shapes]
"""

import math
import sys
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


def times() -> None:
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
        _print(*cells)


def _print(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def _header(*titles: str) -> None:
    _print(*titles)
    print("|---" * len(titles) + "|")


def splitting_runs(rng: np.random.Generator, each: int, reported: float) -> pd.DataFrame:
    """Each rate is a mean over 40 families, of which most die out and a few are large."""
    temperatures = np.repeat(TEMPERATURES, each)
    families = rng.lognormal(-0.32, 0.8, (temperatures.size, 40))
    families *= 2 * (rng.random(families.shape) < 0.5)
    families *= np.exp(-LOG_PREFACTOR - SLOPE / temperatures)[:, None]
    errors = reported * families.std(axis=1, ddof=1) / math.sqrt(40)
    columns = {"rate": families.mean(axis=1), "rate_error": errors, "population": 40}
    return pd.DataFrame({"temperature": temperatures, **columns})


def replicas() -> None:
    _header("runs at each T", "rate_error / true error", "slope", "log_prefactor", "one lifetime")
    wait = math.exp(LOG_PREFACTOR + SLOPE / TEMPERATURES[0])
    for seed, (each, reported) in enumerate([(1, 1.0), (4, 1.0), (4, 0.5)]):
        rng, hits = np.random.default_rng(seed), []
        for _ in range(TRIALS):
            table = splitting_runs(rng, each, reported)
            found = tgpe.fit("arrhenius", table).parameters
            pairs = (found["slope"], SLOPE), (found["log_prefactor"], LOG_PREFACTOR)
            inner = tgpe.fit("lifetime", table[:each]).tables["intervals"][0]
            hits.append(
                [*(abs(x.value - truth) < x.error for x, truth in pairs), _holds(inner, wait)]
            )
        _print(each, f"{reported:g}", *(f"{share:.1%}" for share in np.mean(hits, axis=0)))


def _holds(interval: dict, wait: float) -> bool:
    return interval["low"] < wait < (interval["high"] or math.inf)


def _one_setting(waits: np.ndarray, design: Design) -> tgpe.Fit:
    times = design.lag + waits
    times = np.ceil(times / design.step) * design.step if design.step else times
    columns = {"escape_time": times.clip(max=design.max_time), "escaped": times < design.max_time}
    return tgpe.fit("lifetime", pd.DataFrame(columns).assign(stream_id=range(times.size)))


def lifetimes() -> None:
    """The mean wait is 1."""
    _header("runs", "lag", "looked at every", "mean escapes", "68%", "95%", "shape's p < 0.05")
    designs = [Design(3, 0), Design(3, 1), Design(8, 1), Design(20, 0, max_time=0.15)]
    designs += [Design(20, 0.3, max_time=1), Design(25, 0.5), Design(25, 0.5, step=0.2)]
    for seed, design in enumerate([*designs, Design(60, 0.5, max_time=2)]):
        rng = np.random.default_rng(seed)
        fits = [_one_setting(rng.exponential(size=design.each), design) for _ in range(TRIALS)]
        hits = np.mean([[_holds(row, 1) for row in x.tables["intervals"]] for x in fits], axis=0)
        escapes = [x.tables["methods"][0]["escaped"] if x.parameters else 0 for x in fits]
        settings = design.each, f"{design.lag:g}", design.step or "", f"{np.mean(escapes):.1f}"
        _print(*settings, *(f"{share:.1%}" for share in hits), _rejected(fits))


def _rejected(fits: list[tgpe.Fit]) -> str:
    tested = [p for x in fits if (p := x.goodness_of_fit["shape_p_value"]) is not None]
    return f"{np.mean(np.less(tested, 0.05)):.1%}" if len(tested) > len(fits) / 2 else ""


def shapes() -> None:
    """How often 25 runs show that their waits are not exponential."""
    _header("the waits", "shape's p < 0.05")
    rng = np.random.default_rng(0)
    laws = {
        "half are ten times as long": lambda: rng.exponential(rng.choice([1, 10], 25)),
        "the rate grows as t²": lambda: rng.weibull(3, 25),
    }
    for name, draw in laws.items():
        _print(name, _rejected([_one_setting(draw(), Design(25, 0)) for _ in range(TRIALS)]))


def main() -> None:
    print(f"{TRIALS} trials each, so a share is known to {np.sqrt(0.683 * 0.317 / TRIALS):.1%}.")
    for part in (times, replicas, lifetimes, shapes):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print()
            part()


if __name__ == "__main__":
    main()
