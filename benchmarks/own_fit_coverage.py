"""How often one and two standard errors of an own fit cover the truth, on made-up tables.

python benchmarks/own_fit_coverage.py [TABLES]
"""

import sys

import numpy as np
import pandas as pd

import tgpe

X = np.linspace(0.5, 4, 8)
AMPLITUDE, LENGTH = 2.0, 1.5


def table(rng: np.random.Generator, kind: str, realizations: int) -> pd.DataFrame:
    truth = AMPLITUDE * np.exp(-X / LENGTH)
    noise = rng.normal(size=(realizations, len(X)))
    families = np.arange(noise.size).reshape(noise.shape)
    if kind == "relative noise":
        noise *= truth
    elif kind == "uneven noise":
        noise *= [0.1, 1, 0.2, 1.5, 0.1, 0.5, 1, 0.05]
    elif kind == "siblings":  # each parent lends its slope to its children at every x
        noise = 0.3 * noise + rng.normal(size=(realizations, 1)) * truth * X
        families = families // len(X)
    values = {"u": np.tile(X, realizations), "v": (truth + 0.05 * noise).ravel()}
    return pd.DataFrame(values | {"family_id": families.ravel()})


def main(tables: int) -> None:
    print("noise            realizations  within 1  within 2  bias/error  refused at p < 0.05")
    for kind in ("equal noise", "relative noise", "uneven noise", "siblings"):
        for realizations in (3, 10):
            rng, pulls, refused = np.random.default_rng(0), [], 0
            for _ in range(tables):
                rows = table(rng, kind, realizations)
                fit = tgpe.fit("a*exp(-x/length)", rows, x="u", y="v", a=1, length=1)
                found = fit.parameters["length"]
                pulls.append((found.value - LENGTH) / found.error)
                refused += fit.goodness_of_fit["p_value"] < 0.05
            one, two = (np.mean(np.abs(pulls) < errors) for errors in (1, 2))
            print(
                f"{kind:16} {realizations:12} {one:9.0%} {two:9.0%} {np.median(pulls):11.2f}"
                f" {refused / tables:8.0%}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
