"""How often the Arrhenius fit's 68% interval holds the true slope, on made-up escape times.

python benchmarks/interval_coverage.py
"""

import numpy as np
import pandas as pd

import tgpe

TRIALS = 600
SLOPE, LOG_PREFACTOR, LAG = 7.0, -11.0, 7.0
TEMPERATURES = np.repeat([0.55, 0.5, 0.46, 0.43, 0.4], 40)


def made_up(rng: np.random.Generator, spread: float, max_time: float) -> pd.DataFrame:
    waits = rng.exponential(np.exp(LOG_PREFACTOR + SLOPE / TEMPERATURES))
    times = np.maximum(rng.normal(LAG, spread, waits.size), 0) + waits
    columns = {"escape_time": np.minimum(times, max_time), "escaped": times < max_time}
    return pd.DataFrame({"temperature": TEMPERATURES, **columns})


def main() -> None:
    print(f"{TRIALS} trials each, so a share is known to {np.sqrt(0.683 * 0.317 / TRIALS):.1%}.\n")
    print("| lag | never escaped | slope covered | log_prefactor covered | mean slope |")
    print("|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    for spread in (0, 1.5):
        for max_time in (400, 25):
            tables = [made_up(rng, spread, max_time) for _ in range(TRIALS)]
            fits = [tgpe.fit("arrhenius", table).parameters for table in tables]
            cells = [f"{LAG:g} ± {spread:g}", f"{1 - pd.concat(tables)['escaped'].mean():.0%}"]
            for name, truth in (("slope", SLOPE), ("log_prefactor", LOG_PREFACTOR)):
                hits = [abs(fit[name].value - truth) < (fit[name].error or 0) for fit in fits]
                cells.append(f"{np.mean(hits):.1%}")
            cells.append(f"{np.mean([fit['slope'].value for fit in fits]):.2f}")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
