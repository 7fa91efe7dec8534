"""The warm trapped gas beside theory, and beside itself on other modes. It takes about a core-hour.

The gas has 20,000 atoms of ⁸⁷Rb in a trap of 2π·(60, 60, 120) Hz, here in the units of the weak
axes. Runs go into a catalog, so a second call computes only what is missing.

python benchmarks/whole_gas.py CATALOG [cutoffs ideal shift scatter kohn quadrupole expansions]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq, curve_fit

import tgpe
from tgpe.solver import HMC, SPGPE, Gas, imprinted, thermal_state
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.hartree_fock import HartreeFock

NANOKELVIN, COUPLING, ATOMS = 1 / 2.880, 0.04796, 20_000
TRAP = {"potential": "0.5*(x**2 + y**2 + 4*z**2)", "interaction": COUPLING}
WARM = TRAP | {"atoms": ATOMS, "start": "thermal"}
CATALOG = sys.argv[1] if len(sys.argv) > 1 else "whole-gas"


def run(name: str, tables: Any, realizations: int = 1) -> tgpe.Runs:
    study = {"name": name, "experiment": "gas", "realizations": realizations, "parameters": tables}
    return tgpe.run(study, CATALOG, progress=False).search(study=name)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)


def cutoffs() -> None:
    """The condensate's share on the chosen modes, on a factor of 2 around, and on plane waves."""
    heats = [round(x * NANOKELVIN, 3) for x in (19, 40, 60, 70, 80, 90, 120)]
    base = WARM | {"record": ["condensate"], "precision": "float32"}
    rows = run("chosen", base | {"temperature": heats}).to_dataframe().set_index("temperature")
    table = {"cutoff": rows["cutoff_energy"], "chosen": rows["condensate_fraction"]}
    for factor in (0.71, 1.42):
        energies = (factor * rows["cutoff_energy"]).round(1).items()
        tables = [base | {"temperature": heat, "cutoff_energy": x} for heat, x in energies]
        other = run(f"cutoff-{factor}", tables).to_dataframe().set_index("temperature")
        table[f"{factor} times"] = other["condensate_fraction"]
    waves = run("plane-waves", base | {"temperature": heats, "basis": "plane_waves"})
    table["plane waves"] = waves.to_dataframe().set_index("temperature")["condensate_fraction"]
    table["error"], table["T/T0"] = rows["condensate_fraction_error"], rows["reduced_temperature"]
    gas = Gas(basis="oscillator", cutoff_energy=30, **TRAP)
    theories = {x: HartreeFock(Census(gas, x, 12), COUPLING, like_the_field=False) for x in heats}
    table["Hartree–Fock"] = {
        x: one.with_atoms(ATOMS).condensate / ATOMS for x, one in theories.items()
    }
    show("The condensate's share", pd.DataFrame(table).sort_index())


def ideal_atoms(frequencies: list[float], heat: float, gap: float) -> float:
    """Bose's weights summed over all levels, if the lowest is `gap` above μ."""
    j = np.arange(1.0, 40 * heat / gap)
    return (
        np.exp(-j * gap / heat) / np.prod([-np.expm1(-j * x / heat) for x in frequencies], 0)
    ).sum()


def ideal() -> None:
    rows = []
    for frequencies, heat, count in (([1], 100, 32), ([1, 2], 30, 8), ([1, 1, 2], 15, 2)):
        squares = " + ".join(
            f"{x**2}*{axis}**2" for x, axis in zip(frequencies, "xyz", strict=False)
        )
        gas = {"dimension": len(frequencies), "potential": f"0.5*({squares})", "interaction": 0}
        gas |= {"temperature": heat, "chemical_potential": sum(frequencies) / 2 - heat / 20}
        exact = ideal_atoms(frequencies, heat, heat / 20)
        for basis in ("oscillator", "plane_waves"):
            name = f"ideal-{len(frequencies)}-{basis}"
            found = run(name, gas | {"start": "thermal", "basis": basis}, count).to_dataframe()
            error = math.hypot(*found["total_atoms_error"]) / count
            rows.append(
                (len(frequencies), basis, exact, found["total_atoms"].mean() / exact, error / exact)
            )
    show("The ideal gas", pd.DataFrame(rows, columns=["d", "basis", "exact", "ratio", "error"]))


def _lowest_mode_and_total(gas: Gas, heat: float, mu: float, seed: int) -> tuple[float, float]:
    """At that μ. So near the transition, the density matrix of the low modes needs many samples."""
    state, _ = thermal_state(gas, temperature=heat, chemical_potential=mu, rng=seed)
    chain = HMC(state, temperature=heat, hold="chemical_potential", hold_at=mu, tuning=40, rng=seed)
    chain.advance(40)
    samples = np.array([chain.advance(1).amplitudes for _ in range(400)])
    is_low = (gas.modes.energies < 11) & (np.array(gas.modes.numbers) % 2 == 0).all(axis=0)
    low, census = samples[:, is_low], Census(gas, heat, mu)
    lacking = census.lacking(mu, np.mean([census.profile_of(x) for x in samples[::10]], axis=0))
    fullest = np.linalg.eigvalsh(low.conj().T @ low)[-1] / len(low)
    return gas.volume * fullest, gas.volume * (abs(samples) ** 2).sum(axis=1).mean() + lacking


def _shifts(share: float, seed: int) -> list[float]:
    """In percent, from how many more atoms than an ideal gas it needs for so full a lowest mode."""
    heat, found = 31.0, []
    gas = Gas(basis="oscillator", cutoff_energy=share * heat, precision="float32", **TRAP)
    theory = HartreeFock(Census(gas, heat, 5), COUPLING, like_the_field=True)
    edge = brentq(lambda mu: theory.at(mu).condensate - 1, 0, 10)
    levels = edge + np.array([0.0, 0.5, 1.0, 1.5, 2.0])
    fullest, totals = np.transpose([_lowest_mode_and_total(gas, heat, x, seed) for x in levels])
    for atoms in (50, 100):
        needed = np.interp(math.log(atoms), np.log(fullest), totals, np.nan, np.nan)
        free = ideal_atoms([1, 1, 2], heat, heat * math.log1p(1 / atoms))
        found.append(100 * ((free / needed) ** (1 / 3) - 1))
    length = COUPLING / (4 * math.pi) * 2 ** (1 / 6)  # a over a_ho
    return [*found, -132.6 * length * needed ** (1 / 6)]


def shift() -> None:
    shares, seeds = np.repeat([0.3, 0.5, 1.0, 1.5], 4), range(16)
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(_shifts, shares.tolist(), seeds))
    table = pd.DataFrame(rows, shares, ["at 50", "at 100", "first order"])
    show(
        "The transition's shift, by the cutoff over T", table.groupby(level=0).agg(["mean", "sem"])
    )


def scatter() -> None:
    heats = [round(x * NANOKELVIN, 3) for x in (30, 60, 80)]
    base = WARM | {"record": ["condensate"], "precision": "float32"}
    coarse = {"temperature": heats[1], "resolution": 48, "box_length": 17.24, "aspect_z": 0.5}
    rows = run("scatter", [base | {"temperature": heats}, base | coarse], 20).to_dataframe()
    groups = rows.groupby(["basis", "temperature"])
    table = groups["condensate_fraction"].agg(["mean", "std"])
    table["stated"] = groups["condensate_fraction_error"].apply(lambda x: (x**2).mean() ** 0.5)
    show("The scatter of 20 realizations", table.assign(ratio=table["std"] / table["stated"]))


def _amplitudes(times: np.ndarray, centre: np.ndarray) -> list[float]:
    """Of sin t, in the first and in the fifth period."""
    periods = [(times >= 2 * np.pi * n) & (times < 2 * np.pi * (n + 1)) for n in (0, 4)]
    return [2 * float(np.mean(centre[x] * np.sin(times[x]))) for x in periods]


def kohn() -> None:
    """A kick of 1. The solver alone keeps its cutoff at rest."""
    heat, kick, rows = round(60 * NANOKELVIN, 3), "exp(1j*x)", {}
    for basis in ("oscillator", "plane_waves"):
        keys = {"temperature": heat, "basis": basis, "imprint": kick, "duration": 10 * math.pi}
        centre = run(f"kohn-{basis}", WARM | keys, 4).to_xarray()["centre_x_series"].squeeze()
        each = np.array(
            [_amplitudes(centre["time"].values, x) for x in centre.transpose(..., "time").values]
        )
        rows[basis] = [*each.mean(axis=0), each.std(axis=0, ddof=1).max() / 2]
    gas = Gas(basis="oscillator", cutoff_energy=32.6, **TRAP)
    stepper = SPGPE(imprinted(thermal_state(gas, temperature=heat, atoms=15_300, rng=0)[0], kick))
    times, places = np.arange(1, 201) * np.pi / 20, []
    for _ in times:
        density = abs(stepper.advance(np.pi / 20).to_field()) ** 2
        places.append((density * gas.coordinates["x"]).sum() / density.sum())
    rows["with the cutoff at rest"] = [*_amplitudes(times, np.array(places)), np.nan]
    show("The centre's amplitude", pd.DataFrame(rows, index=["first", "fifth", "error"]).T)


def _ringing(time: np.ndarray, omega: float, rate: float, size: float, phase: float) -> np.ndarray:
    return size * np.exp(-rate * time) * np.sin(omega * time + phase)


def quadrupole() -> None:
    """The mode x² − y², from the difference of the squared widths."""
    heats = [round(x * NANOKELVIN, 3) for x in (20, 40, 50, 60, 70)]
    keys = {"imprint": "exp(0.04j*(x**2 - y**2))", "duration": 30, "precision": "float32"}
    sweep, rows = run("quadrupole", WARM | keys | {"temperature": heats}, 6).to_xarray(), []
    shape = (sweep["width_x_series"] ** 2 - sweep["width_y_series"] ** 2).rename("shape")
    for heat in heats:
        each = shape.sel(temperature=heat).sel(
            time=slice(3, None)
        )  # the thermal atoms' ringing first
        fits = []
        for left_out in range(6):  # a jackknife, as the noise of one run is correlated in time
            mean = each.drop_isel(realization=left_out).mean("realization")
            fits.append(curve_fit(_ringing, mean["time"], mean, [1.43, 0.02, 0.3, 0])[0][:2])
        rows.append(
            (heat / NANOKELVIN, *np.mean(fits, axis=0), *np.std(fits, axis=0) * math.sqrt(5))
        )
    names = ["nK", "frequency", "damping", "frequency's error", "damping's error"]
    show("The quadrupole mode", pd.DataFrame(rows, columns=names))


def expansions() -> None:
    """The growth of the widths by t = 10."""
    rows = []
    for name, dimension, potential, couplings in (
        ("plane", 2, "0.5*(x**2 + y**2)", [0, 10, 500]),
        ("sphere", 3, "0.5*(x**2 + y**2 + z**2)", [200, 1000]),
        ("cigar", 3, "0.5*(x**2 + y**2 + 0.01*z**2)", [2000, 10000]),
    ):
        held = {
            "dimension": dimension,
            "potential": potential,
            "interaction": couplings,
            "atoms": 1,
        }
        run(name, held | {"store_field": True})
        released = {"initial_state": f"study:{name}", "potential": 0, "duration": 10}
        released |= {"record_interval": 5, "precision": "float32" if dimension == 3 else "float64"}
        runs = run(f"{name}-released", released)
        for run_id in runs.to_dataframe().sort_values("interaction")["run_id"]:
            one = tgpe.open_catalog(CATALOG).open(run_id)
            widths = (one[f"width_{axis}_series"].values for axis in ("x", "xyz"[dimension - 1]))
            growth = [f"{x[-1] / x[0]:.7g}" for x in widths]
            rows.append((name, one.attrs["interaction"], one.attrs["resolution"], *growth))
    show("Expansions", pd.DataFrame(rows, columns=["cloud", "g", "resolution", "x", "last axis"]))


if __name__ == "__main__":
    parts = cutoffs, ideal, shift, scatter, kohn, quadrupole, expansions
    for part in parts:
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part()
