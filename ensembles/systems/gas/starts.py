"""A run's potential and its first state."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.catalog.run_store.ancestry import named_parent
from tgpe.common import quantities as q
from tgpe.ensembles.records.checks import require_kept
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.basis.regridding import regridded_potential
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.lattices import require_coarse_table
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.ground import ground_state
from tgpe.solver.initial_states.imprints import imprint_factor, imprinted
from tgpe.solver.initial_states.thermal import cold_start, thermal_bath, thermalized
from tgpe.solver.initial_states.wigner import attenuated, wigner_state, with_vacuum
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.state import State

NO_CHEMICAL_POTENTIAL = (
    "initial_state is a warm field, which does not tell the μ of its bath. Give "
    "chemical_potential: to stay in equilibrium, take the parent's initial_chemical_potential."
)


class Start(NamedTuple):
    """`vacuum` is the share of each |A_k|² that is a Wigner start's noise.

    One that `is_warm` has noise up to the cutoff. If it was given, it does not tell its μ.
    """

    state: State
    chemical_potential: float | None
    residual: float | None = None
    vacuum: float = 0.0
    is_warm: bool = False


def field_unit(gas: Gas) -> q.Dimension:
    return q.Dimension(length=-gas.dimension / 2)


def gas_for(run: Run, setup: Setup) -> Gas:
    gas = setup.gas()
    if name := setup["potential_file"]:
        table = run.input_field(name) / setup.scales.of(q.ENERGY)
        require_coarse_table(table, gas.basis)
        gas = gas.changed(
            potential_table=regridded_potential(table, gas.shape, [0] * gas.dimension)
        )
    gas.threads = run.model.threads
    return gas


def prepare(run: Run, setup: Setup, gas: Gas) -> Start:
    if setup["initial_state"]:
        return _given(run, setup, gas)
    if setup["start"] == "empty":
        start = Start(State(gas, np.zeros(gas.mode_count)), setup["chemical_potential"] or 0.0)
    elif setup["start"] == "thermal" and setup["temperature"]:
        start = _thermal(run, setup, gas)
    else:
        start = _ground(run, setup, gas)
    if (imprint := setup.tree("imprint")) is not None:
        start = start._replace(state=imprinted(start.state, imprint))
    if setup["start"] == "wigner":
        noisy = wigner_state(start.state, run.rng)
        start = start._replace(state=noisy, vacuum=0.5 / gas.volume, is_warm=True)
    return start


def _cached(
    run: Run, setup: Setup, gas: Gas, purpose: str, compute: Callable[[], Arrays]
) -> Arrays:
    """By the potential in the solver's units, which for one file differ from atom to atom."""
    table = None if gas.potential_table is None else field_id(gas.potential_table)
    sizes = setup["atoms"], setup["chemical_potential"]
    return run.shared([purpose, repr(gas.potential), table, *sizes], compute, gas)


def _ground(run: Run, setup: Setup, gas: Gas) -> Start:
    def compute() -> Arrays:
        size = {name: setup[name] for name in ("atoms", "chemical_potential")}
        found = ground_state(gas, **size)
        figures = np.array([found.chemical_potential, found.residual])
        return {"amplitudes": found.state.amplitudes, "figures": figures}

    found = _cached(run, setup, gas, "ground state", compute)
    return Start(State(gas, found["amplitudes"]), *found["figures"].tolist())


def _thermal(run: Run, setup: Setup, gas: Gas) -> Start:
    names = "temperature", "atoms", "chemical_potential", "counterflow"
    bath = thermal_bath(gas, *(setup[name] for name in names))
    found = _cached(
        run, setup, gas, "cold start", lambda: {"amplitudes": cold_start(bath).amplitudes}
    )
    cold = State(gas, found["amplitudes"])
    return Start(*thermalized(bath, cold, setup["burn_in"], run.rng, run.advance), is_warm=True)


def _given(run: Run, setup: Setup, gas: Gas) -> Start:
    field = run.input_field(setup["initial_state"]) / setup.scales.of(field_unit(gas))
    state, vacuum = State.from_field(gas, field), setup["holds_vacuum"] * 0.5 / gas.volume
    if named_parent(setup["initial_state"]):  # planning has seen any other field
        require_kept(field, state)
    if vacuum:
        state = with_vacuum(state, run.rng)
    atoms = gas.measure(state).atoms - vacuum * gas.mode_count * gas.volume
    size = math.sqrt(setup["atoms"] / atoms) if setup["atoms"] and atoms > 0 else 1.0
    scaled, imprint = State(gas, size * state.amplitudes), setup.tree("imprint")
    totals, tail = gas.measure(scaled), Tail.of(gas, scaled.amplitudes)
    # Only noise has as much energy in the outer shell as in the inner one.
    is_noisy = tail.outer > max(
        tail.inner, 1e-3 * totals.kinetic_energy, 1e-12 * totals.atoms * gas.kmax**2
    )
    is_warm = bool(vacuum) or is_noisy or "cutoff" in setup["accept"]
    if is_warm and lacks_chemical_potential(setup.values):
        raise ParameterError(NO_CHEMICAL_POTENTIAL)
    if vacuum and (imprint is not None or size != 1):
        factor = 1.0 if imprint is None else imprint_factor(state, imprint)
        state = attenuated(state, size * factor, run.rng)
    else:
        state = scaled if imprint is None else imprinted(scaled, imprint)
    return Start(state, None if is_warm else totals.chemical_potential, None, vacuum, is_warm)


def lacks_chemical_potential(values: Mapping[str, Any]) -> bool:
    """Whether there is a bath, and it must take its μ from the start."""
    is_damped = values["damping"] or values["damping_schedule"]
    is_given = values["chemical_potential"] is not None or values["chemical_potential_schedule"]
    return bool(is_damped and not is_given)
