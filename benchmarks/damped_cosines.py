"""How often a fit with no start values finds the frequency of a made-up breathing cloud, in SI.

python benchmarks/damped_cosines.py [CLOUDS]
"""

import math
import sys
import time
from collections import defaultdict

import numpy as np
import pandas as pd

import tgpe

# Each model's name for the frequency, and the factor that makes it angular.
MODELS = {
    "c + a*exp(-g*x)*cos(w*x + p)": ("w", 1.0),
    "r0*(1 + eps*exp(-x/tau)*sin(2*pi*f*(x - t0)))": ("f", 2 * math.pi),
    "exp(-x/tau)*(A*cos(2*pi*x/T) + B*sin(2*pi*x/T)) + c": ("T", 2 * math.pi),
    "oscillation": ("frequency", 1.0),
}
WRONG = 5  # errors


def cloud(rng: np.random.Generator) -> tuple[pd.DataFrame, float]:
    """A table of widths, and its angular frequency. A quarter of the tables have random times."""

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    frequency, count = 2 * math.pi * between(5, 2000), round(between(30, 400))
    span = between(2, count / 3) * 2 * math.pi / frequency
    shares = np.sort(rng.random(count)) if rng.random() < 0.25 else np.linspace(0, 1, count)
    width = between(1e-6, 1e-4)
    amplitude = width * between(0.005, 0.3)
    wave = np.cos(frequency * span * shares + rng.uniform(-math.pi, math.pi))
    signal = np.exp(-between(0.1, 6) * shares) * wave + between(0.01, 0.4) * rng.normal(size=count)
    times = span * (shares + rng.choice([0, 0.3]))
    return pd.DataFrame({"time": times, "width": width + amplitude * signal}), frequency


def pull(model: str, table: pd.DataFrame, frequency: float) -> float:
    """By how many errors the fit misses the frequency."""
    (name, factor), x = MODELS[model], {} if model == "oscillation" else {"x": "time"}
    found = tgpe.fit(model, table, y="width", **x).parameters[name]
    truth = factor / frequency if name == "T" else frequency / factor
    return abs(found.value - truth) / found.error if found.error else math.inf


def main(clouds: int) -> None:
    rng, pulls, seconds = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for _ in range(clouds):
        table, frequency = cloud(rng)
        for model in MODELS:
            start = time.process_time()
            try:
                pulls[model].append(pull(model, table, frequency))
            except tgpe.FitError:
                pulls[model].append(math.nan)
            seconds[model].append(time.process_time() - start)
    print(f"{'model':52} right refused wrong  within 1 within 2  median seconds")
    for model in MODELS:
        found = np.array(pulls[model])
        one, two = ((found < errors).sum() / (found >= 0).sum() for errors in (1, 2))
        print(
            f"{model:52} {(found <= WRONG).sum():5} {np.isnan(found).sum():7}"
            f" {(found > WRONG).sum():5} {one:9.0%} {two:8.0%} {np.median(seconds[model]):15.2f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
