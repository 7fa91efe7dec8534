"""Splitting on a ring, against direct runs and against Langer's rate.

    python benchmarks/lifetimes.py CATALOG [coverage] [langer] [damping]

It computes what the catalog lacks, which takes about an hour on one core.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd

import tgpe
from tgpe.analysis.fits.result import Parameter
from tgpe.catalog.runs import Runs

RING = {"dimension": 1, "resolution": 48, "box_length": 24, "interaction": 1}
RING |= {"chemical_potential": 1, "imprint": "exp(2j*pi*x/box_length)"}
RING |= {"escaped_when": "winding < 1"}
LINK = RING | {"potential": "0.5*exp(-x**2)"}


def runs_of(catalog: str, name: str, experiment: str, realizations: int, parameters: dict) -> Runs:
    study = {"name": name, "experiment": experiment, "realizations": realizations}
    return tgpe.run(study | {"parameters": parameters}, catalog).search(study=name)


def split(catalog: str, name: str, realizations: int, **parameters: Any) -> Runs:
    return runs_of(catalog, name, "gas_escape_rate", realizations, parameters)


def direct(catalog: str, name: str, realizations: int, limit: float, **parameters: Any) -> Runs:
    parameters |= {"relax": True, "max_time": limit, "record_interval": limit}
    return runs_of(catalog, name, "gas_escape", realizations, parameters)


def wait_of(runs: Runs) -> Parameter:
    return tgpe.fit("lifetime", runs).parameters["mean_wait"]


def over_langer(runs: Runs, row: pd.Series) -> str:
    height = row["barrier"] / row["temperature"]
    langer = row["langer_prefactor"] * height ** (row["free_directions"] / 2) * np.exp(-height)
    wait = wait_of(runs)
    ratio = 1 / (wait.value * langer)
    return f"{ratio:.2f} ± {ratio * wait.error / wait.value:.2f}"


def coverage(catalog: str) -> None:
    keys = LINK | {"damping": 0.5, "temperature": 0.05}
    known = wait_of(direct(catalog, "cover-direct", 800, 3e4, **keys))
    runs = split(catalog, "cover", 80, **keys)
    print(f"direct {known}, splitting {wait_of(runs)}")
    for size in (1, 2):
        groups = np.arange(80).reshape(-1, size).tolist()
        waits = [wait_of(runs.search(realization=group)) for group in groups]
        covered = np.mean([abs(x.value - known.value) < x.error for x in waits])
        print(f"{len(groups)} ensembles of {size}: {covered:.0%} covered")


def langer(catalog: str) -> None:
    link = split(catalog, "langer-link", 6, **LINK, damping=1, temperature=[0.021, 0.014])
    ring = split(catalog, "langer-ring", 8, **RING, damping=1, temperature=0.05)
    for name, runs in (("weak link", link), ("uniform", ring)):
        for heat, rows in runs.to_dataframe().groupby("temperature"):
            ratio = over_langer(runs.search(temperature=heat), row := rows.iloc[0])
            print(f"{name}, barrier {row['barrier'] / heat:.1f} T: {ratio} of Langer's")


def damping(catalog: str) -> None:
    keys, weakest = LINK | {"temperature": 0.036}, [0.03, 0.01, 0.003]
    runs = split(catalog, "weak", 3, **keys, damping=[0.3, 0.1, *weakest])
    waited = direct(catalog, "weak-direct", 25, 2e5, **keys, damping=weakest)
    for gamma, rows in runs.to_dataframe().groupby("damping"):
        both = [runs, waited] if gamma in weakest else [runs]
        ratios = [over_langer(x.search(damping=gamma), rows.iloc[0]) for x in both]
        print(f"γ = {gamma}, over Langer's, by splitting and directly: {', '.join(ratios)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, langer, damping)}
    for name in sys.argv[2:] or parts:
        parts[name](sys.argv[1])
