"""A run's potential and its first state."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.common import quantities as q
from tgpe.ensembles.experiments.gas.setup import Setup
from tgpe.ensembles.running.loop import Run
from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.gas.ground import ground_state
from tgpe.solver.gas.model import Gas
from tgpe.solver.gas.starts import imprinted, wigner_state
from tgpe.solver.regridding import by_splines
from tgpe.solver.state import State
from tgpe.solver.steppers.spgpe.thermal import Thermalizer, cold_start


class Start(NamedTuple):
    """`vacuum` is the share of each |A_k|² that is a Wigner start's noise."""

    state: State
    chemical_potential: float
    residual: float | None = None
    vacuum: float = 0.0


def field_unit(gas: Gas) -> q.Dimension:
    return q.Dimension(length=-gas.dimension / 2)


def gas_for(run: Run, setup: Setup) -> Gas:
    gas = setup.gas()
    if name := setup["potential_file"]:
        table = run.input_field(name) / setup.scales.of(q.ENERGY)
        gas = gas.changed(potential_table=by_splines(table, gas.shape, [0] * gas.dimension))
    gas.threads = run.model.threads
    return gas


def prepare(run: Run, setup: Setup, gas: Gas) -> Start:
    if setup["initial_state"]:
        start = _given(run, setup, gas)
    elif setup["start"] == "empty":
        level = setup["chemical_potential"] or 0.0
        start = Start(State(gas, np.zeros(gas.mode_count)), level)
    elif setup["start"] == "thermal" and setup["temperature"]:
        start = _thermal(run, setup, gas)
    else:
        start = _ground(run, setup, gas)
    if (imprint := setup.tree("imprint")) is not None:
        start = start._replace(state=imprinted(start.state, imprint))
    if setup["start"] == "wigner":
        start = start._replace(state=wigner_state(start.state, run.rng), vacuum=0.5 / gas.volume)
    return start


def _cached(
    run: Run, setup: Setup, gas: Gas, purpose: str, compute: Callable[[], Arrays]
) -> Arrays:
    sizes = setup["atoms"], setup["chemical_potential"]
    return run.shared([purpose, repr(gas.potential), setup["potential_file"], *sizes], compute, gas)


def _ground(run: Run, setup: Setup, gas: Gas) -> Start:
    def compute() -> Arrays:
        size = {name: setup[name] for name in ("atoms", "chemical_potential")}
        found = ground_state(gas, **size)
        figures = np.array([found.chemical_potential, found.residual])
        return {"amplitudes": found.state.amplitudes, "figures": figures}

    found = _cached(run, setup, gas, "ground state", compute)
    return Start(State(gas, found["amplitudes"]), *found["figures"].tolist())


def _thermal(run: Run, setup: Setup, gas: Gas) -> Start:
    def compute() -> Arrays:
        state, level = cold_start(gas, setup["atoms"], setup["chemical_potential"])
        return {"amplitudes": state.amplitudes, "level": np.array(level)}

    cold = _cached(run, setup, gas, "cold start", compute)
    bath = {name: setup[name] for name in ("temperature", "atoms", "counterflow", "burn_in")}
    state, level = State(gas, cold["amplitudes"]), float(cold["level"])
    chain = Thermalizer(state, chemical_potential=level, **bath, rng=run.rng)
    run.advance(chain, setup["burn_in"])
    if not chain.has_settled():
        run.warn("The thermal start had not settled: raise burn_in.")
    return Start(chain.sample(), chain.chemical_potential)


def _given(run: Run, setup: Setup, gas: Gas) -> Start:
    field = run.input_field(setup["initial_state"]) / setup.scales.of(field_unit(gas))
    state, vacuum = State.from_field(gas, field), setup["holds_vacuum"] * 0.5 / gas.volume
    kept = float(occupations(state.amplitudes).sum(dtype=float))
    if (lost := 1 - kept / np.mean(occupations(field))) > 1e-3:
        run.warn(
            f"{lost:.2%} of the atoms of initial_state lie beyond the cutoff, and were dropped. "
            "Twice its own resolution keeps nearly all."
        )
    if setup["atoms"] is not None and kept:
        state.amplitudes *= math.sqrt(
            (setup["atoms"] / gas.volume + vacuum * gas.mode_count) / kept
        )
    return Start(state, gas.measure(state).chemical_potential, vacuum=vacuum)
