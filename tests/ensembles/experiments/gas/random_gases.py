"""Small cold gases drawn at random, each with the changes that should not matter.

`python random_gases.py FIRST LAST` tries those seeds, and prints what it finds.
"""

import collections
import sys
import tempfile
from typing import NamedTuple

import numpy as np

from tgpe.catalog.storage.storage import Storage
from tgpe.common.quantities import HBAR
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Supervision
from tgpe.ensembles.systems.gas.atoms import mass_of
from tgpe.solver import ConvergenceError, DivergenceError, ParameterError

# Energies are compared on the gas's energy scale, and centres and widths on its width.
TOLERANCES = {
    "finer grid": 0.05,
    "larger box": 0.05,
    "shift by half a spacing": 0.01,
    "constant added to V": 1e-4,
    "other units": 1e-4,
    "other record interval": 1e-4,
    "shorter step": 1e-4,
}


class Draw(NamedTuple):
    """Its formulas are in X, Y, Z and T, which have the trap's own units."""

    dimension: int
    resolution: int
    side: float
    interaction: float
    potential: str
    imprint: str
    ramp: str
    duration: float
    is_cloud: bool
    atom: str | None
    length: float
    shift: float = 0.0
    offset: float = 0.0
    records: int = 20
    time_step: float | None = None
    accept: tuple = ()


def draw(seed):
    rng = np.random.default_rng(seed)

    def even(low, high):
        return float(f"{rng.uniform(low, high):.4g}")

    def spread(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    dimension = int(rng.choice([1, 2, 3], p=[0.7, 0.26, 0.04]))
    resolution = {1: pick(128, 256, 256), 2: pick(64, 64, 128), 3: 32}[dimension]
    side = {1: even(14, 26), 2: even(12, 16), 3: even(9, 10)}[dimension]
    others = " + ".join(f"{axis}**2" for axis in "YZ"[: dimension - 1]) or "0"
    r2, radius, duration = f"(X**2 + {others})", even(0.2, 0.32) * side, even(0.5, 4 / dimension)
    trap = pick(
        f"0.5*(X**2 + {even(1, 2)}*({others}))",
        f"minimum(0.5*{r2}, {even(15, 30)})",
        f"minimum({even(0.02, 0.1)}*{r2}**2, 60)",
        f"0.5*((abs(X) - {even(0.5, 0.15 * side)})**2 + {others}) + {pick(0, 0.02)}*X",
        f"{spread(15, 300)}*({r2} > {radius**2:.4g})",
        f"{spread(15, 100)}*(1 + tanh((sqrt({r2}) - {radius:.4g})/{spread(0.02, 0.5)}))/2",
        f"{even(0, 2)}*cos({2 * np.pi * pick(1, 2, 5, 18) / side}*X)",
    )
    is_cloud, terms = "cos" not in trap, [trap]
    place, width, area = even(-1.5, 1.5), spread(0.005, 0.8), even(-0.5, 2)
    terms += pick(
        [],
        [],
        [f"{area / width / np.pi**0.5:.4g}*exp(-((X - {place})/{width})**2)"],
        [f"{area / width:.4g}*(abs(X - {place}) < {width / 2})"],
        [f"{even(0, 3)}*exp(-((X - {place} - {even(-1, 1)}*T)**2 + {others})/{spread(0.05, 1)})"],
    )
    start, length = even(0.05, 0.5) * duration, spread(1e-5, 0.3)
    pulse = pick(
        f"({start} < T < {start + length})/{length}",
        f"(sign(T - {start}) - sign(T - {start + length}))/{2 * length}",
        f"exp(-((T - {start + 3 * length})/{length})**2)/{length}",
        f"maximum(0, 1 - abs(T - {start + length})/{length})/{length}",
    )
    wave = f"cos({2 * np.pi * pick(1, 2, 4, 4, 12, 36) / side}*X + {even(0, 6)})"
    terms += pick([], [f"{even(0.1, 0.8)}*{pulse}*{wave}"])
    core = spread(0.1, 1)
    imprints = ["1", "1", f"exp({2 * np.pi * pick(1, 2, 3) / side}j*X)"]
    if is_cloud:
        imprints += [f"exp({even(-0.1, 0.1)}j*{r2})", f"tanh((X - {place})/{core})"]
    if is_cloud and dimension > 1:
        imprints += [f"(X - {place} + 1j*Y)/sqrt((X - {place})**2 + Y**2 + {core}**2)"]
    repulsive, attractive = spread(0.5, 20 * dimension), -even(0.1, 2 + 2 * dimension)
    return Draw(
        *(dimension, resolution, side, pick(0.0, repulsive, repulsive, attractive)),
        " + ".join(terms),
        pick(*imprints),
        pick("1", "1", f"1 + {even(-0.5, 0.5)}*(T > {start})", f"1 + 0.3*{pulse}*{length}"),
        *(duration, is_cloud, pick(None, None, "Rb87", "Li7"), even(0.5, 2)),
    )


def changes(gas, step):
    finer = {"resolution": gas.resolution * 3 // 2 if gas.dimension == 3 else gas.resolution * 2}
    found = {
        "finer grid": finer,
        "larger box": {"resolution": gas.resolution * 3 // 2, "side": 1.5 * gas.side},
        "shift by half a spacing": {"shift": gas.side / gas.resolution / 2},
        "constant added to V": {"offset": 137.0},
        "other units": {"atom": None if gas.atom else "Na23", "length": 1.7 * gas.length},
        "other record interval": {"records": 2},
        "shorter step": {"time_step": step / 3},
    }
    if not gas.is_cloud:
        del found["larger box"]
    # They must run to be compared, even where they would have failed a check.
    gas = gas._replace(accept=("box", "cutoff"))
    return {name: gas._replace(**change) for name, change in found.items()}


def measured(gas, storage):
    """Its results in the trap's own units, or else why it is refused or fails."""
    mass, hbar = (mass_of(gas.atom), HBAR) if gas.atom else (1.0, 1.0)
    length = gas.length * (1e-6 if gas.atom else 1)
    time = mass * length**2 / hbar
    energy = hbar / time

    def quantity(value, unit):
        return f"{value!r} {unit}" if gas.atom else value

    def formula(text):
        for axis in "XYZ":
            text = text.replace(axis, f"({axis.lower()}/unit - {gas.shift})")
        return text.replace("T", "(t/period)")

    given = {"atom": gas.atom, "dimension": gas.dimension, "resolution": gas.resolution}
    given |= {
        "atoms": 1,
        "accept": gas.accept,
        "box_length": quantity(gas.side * length, "m"),
        "unit": quantity(length, "m"),
        "period": quantity(time, "s"),
        "interaction": quantity(
            gas.interaction * energy * length**gas.dimension, f"J m^{gas.dimension}"
        ),
        "potential": formula(f"hbar/period*({gas.potential} + {gas.offset})"),
        "imprint": formula(gas.imprint),
        "interaction_schedule": formula(f"interaction*({gas.ramp})"),
        "duration": quantity(gas.duration * time, "s"),
        "record_interval": quantity(gas.duration * time / gas.records, "s"),
        "time_step": gas.time_step and quantity(gas.time_step * time, "s"),
    }
    try:
        point = EXPERIMENTS["gas"](**given)
    except ValueError as error:
        return "refused: " + error.errors()[0]["msg"].removeprefix("Value error, ")
    run = Run(point.model(), np.random.default_rng(0), storage, Supervision())
    try:
        result = point.simulate(run).isel(time=slice(None, None, gas.records // 2))
    except (ParameterError, ConvergenceError, DivergenceError) as error:
        return f"failed: {error}"

    def series(name, unit):
        return result[f"{name}_series"].to_numpy() / unit

    atoms, own = series("atoms", 1), series("kinetic_energy", energy)
    own += abs(series("interaction_energy", energy))
    above = abs(series("potential_energy", energy) - gas.offset * atoms)
    scale = own + np.minimum(above, 3 * own) + 0.01
    found = {"energy": (series("energy", energy) - gas.offset * atoms, scale), "atoms": (atoms, 1)}
    for axis in "xyz"[: gas.dimension * gas.is_cloud]:
        width = series(f"width_{axis}", length)
        found[f"width_{axis}"] = width, width
        found[f"centre_{axis}"] = series(f"centre_{axis}", length) - gas.shift, width
    return found | {"step": run.time_step / time}


def trial(seed, storage):
    """Why the draw did not run, or else how far each change moved it. None if that failed."""
    gas = draw(seed)
    if isinstance(first := measured(gas, storage), str):
        return first
    moved, step = {}, max(first.pop("step"), gas.duration / 500)
    for name, changed in changes(gas, step).items():
        other = measured(changed, storage)
        moved[name] = None
        if not isinstance(other, str):
            gaps = (abs(other[key][0] - x) / scale for key, (x, scale) in first.items())
            moved[name] = max(gap.max() for gap in gaps)
    return moved


def main(first, last):
    reasons, moves = collections.Counter(), collections.defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, last):
            if isinstance(outcome := trial(seed, Storage(folder)), str):
                reasons[outcome[:60]] += 1
                continue
            for name, moved in outcome.items():
                moves[name].append(moved)
                if moved is not None and moved > TOLERANCES[name]:
                    print(f"Seed {seed}: {name} moved it by {moved:.2g}. {draw(seed)}", flush=True)
    print(f"{reasons.total()} of {last - first} did not run.")
    for reason, count in reasons.most_common():
        print(f"{count:5d} {reason}…")
    for name, all_moves in moves.items():
        ran = [moved for moved in all_moves if moved is not None]
        figures = f"median {np.median(ran or 0):.1e}, largest {max(ran, default=0):.1e}"
        print(f"{name}: {len(ran)} of {len(all_moves)} ran; {figures}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
