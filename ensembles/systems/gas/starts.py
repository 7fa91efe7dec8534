"""A run's potential and its first state."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.common import quantities as q
from tgpe.common.wording import shortened
from tgpe.ensembles.records.fields import field_unit
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start, given_state
from tgpe.ensembles.systems.gas.setup import Setup, acts
from tgpe.solver.basis.regridding import regridded_potential
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.lattices import require_coarse_table
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.ground import ground_state
from tgpe.solver.initial_states.imprints import imprint_factor, imprinted
from tgpe.solver.initial_states.thermal import cold_start, thermal_bath, thermalized
from tgpe.solver.initial_states.wigner import attenuated, wigner_state, with_vacuum
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.state import State
from tgpe.solver.totals import occupations

if TYPE_CHECKING:
    import xarray as xr

_MOST_LOST = 0.02  # of the atoms, as for an imprint
NO_CHEMICAL_POTENTIAL = (
    "initial_state is a warm field, which does not tell the μ of its bath. Give "
    "chemical_potential: to stay in equilibrium, take the parent's initial_chemical_potential."
)


# A subclass's `prepare`.
OwnStart = Callable[["xr.DataArray", Run], Any]


def prepare(run: Run, setup: Setup, own: OwnStart | None) -> Start:
    gas = _with_potential_file(run, setup)
    if source := setup["initial_state"]:
        state = given_state(run, source, setup.scales.of(field_unit(gas)))
        return _given(run, setup, _changed(run, setup, state, own))
    if setup["start"] == "empty":
        start = Start(State(gas, np.zeros(gas.mode_count)), setup["chemical_potential"] or 0.0)
        if own:  # it gives the whole field
            return _given(run, setup, _changed(run, setup, start.state, own))
    elif setup["start"] == "thermal" and setup["temperature"]:
        start = _thermal(run, setup, gas)
    else:
        start = _ground(run, setup, gas)
    start = start._replace(state=_changed(run, setup, start.state, own))
    if setup["imprint"] is not None:
        start = start._replace(state=imprinted(start.state, setup["imprint"]))
    if setup["start"] == "wigner":
        noisy = wigner_state(start.state, run.rng)
        start = start._replace(state=noisy, vacuum=0.5 / gas.volume, is_warm=True)
    return start


def _with_potential_file(run: Run, setup: Setup) -> Gas:
    gas = gas_of(run.model, "A GasExperiment's model()")
    if name := setup["potential_file"]:
        table = run.input_field(name) / setup.scales.of(q.ENERGY)
        require_coarse_table(table, gas.basis)
        table = regridded_potential(table, gas.shape, [0] * gas.dimension)
        run.model = gas = gas.changed(potential_table=table)
    return gas


def _changed(run: Run, setup: Setup, state: State, own: OwnStart | None) -> State:
    """By the user's own code, which works in the study's units."""
    if own is None:
        return state
    import xarray as xr  # slow to import, and planning has no need of it

    gas, scales = state.model, setup.scales
    axes = {axis: x * scales.length for axis, x in gas.box.positions().items()}
    unit = scales.of(field_unit(gas))
    psi = xr.DataArray(state.to_field().astype(complex) * unit, axes, gas.box.axes)
    field = own(psi, run)
    if isinstance(field, xr.DataArray):  # it may lack an axis, or have them in another order
        field = field.broadcast_like(psi).transpose(*gas.box.axes, ...)
    field = np.asarray(field)
    if field.shape != gas.shape or field.dtype.kind not in "fciub":
        raise ParameterError(
            f"prepare must return the new field, in the shape {gas.shape} of psi. It returned "
            f"{shortened(field.item()) if field.ndim == 0 else f'one of shape {field.shape}'}."
        )
    if not (np.isfinite(field).all() and field.any()):
        raise ParameterError("prepare must return finite numbers, and not only zeros.")
    state = State.from_field(gas, field := field / unit)
    lost = 1 - occupations(state.amplitudes).sum(dtype=float) / occupations(field).mean()
    if lost > _MOST_LOST:
        raise ParameterError(
            f"The field from prepare is not resolved: {lost:.0%} of its atoms are beyond the "
            "cutoff. Raise resolution, or make it smoother."
        )
    return state


def _cached(
    run: Run, setup: Setup, gas: Gas, purpose: str, compute: Callable[[], Arrays]
) -> Arrays:
    return run.shared([purpose, setup["atoms"], setup["chemical_potential"]], compute, gas)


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


def _given(run: Run, setup: Setup, state: State) -> Start:
    gas = gas_of(state.model, "A given field")
    vacuum = 0.5 / gas.volume if setup["holds_vacuum"] else 0.0
    if vacuum:
        state = with_vacuum(state, run.rng)
    atoms = gas.measure(state).atoms - vacuum * gas.mode_count * gas.volume
    size = math.sqrt(setup["atoms"] / atoms) if setup["atoms"] and atoms > 0 else 1.0
    scaled, imprint = State(gas, size * state.amplitudes), setup["imprint"]
    totals, tail = gas.measure(scaled), Tail.of(gas, scaled.amplitudes)
    # Only noise has as much energy in the outer shell as in the inner one. A warm field of few
    # modes may by chance have less, and must still not set a bath's μ.
    is_rough = tail.outer > max(1e-3 * totals.kinetic_energy, 1e-12 * totals.atoms * gas.kmax**2)
    is_warm = bool(vacuum) or (is_rough and tail.outer > tail.inner) or "cutoff" in setup["accept"]
    may_be_warm = is_warm or (is_rough and tail.outer > tail.inner / 4)
    if may_be_warm and lacks_chemical_potential(setup.values):
        raise ParameterError(NO_CHEMICAL_POTENTIAL)
    if vacuum and (imprint is not None or size != 1):
        factor = 1.0 if imprint is None else imprint_factor(state, imprint)
        state = attenuated(state, size * factor, run.rng)
    else:
        state = scaled if imprint is None else imprinted(scaled, imprint)
    return Start(state, None if is_warm else totals.chemical_potential, None, vacuum, is_warm)


def lacks_chemical_potential(values: Mapping[str, Any]) -> bool:
    """Whether there is a bath, and it must take its μ from the start."""
    is_given = values["chemical_potential"] is not None or values["chemical_potential_schedule"]
    return acts("damping", values) and not is_given
