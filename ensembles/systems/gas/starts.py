"""A run's potential and its first state."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from tgpe.catalog.bookkeeping.cache import Arrays
from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.catalog.run_store.rows import aspects_of, side_of
from tgpe.common import quantities as q
from tgpe.common.formulas import substituted
from tgpe.common.wording import shortened
from tgpe.ensembles.records.fields import field_unit
from tgpe.ensembles.records.frame import Reservoir
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start, given_state
from tgpe.ensembles.systems.gas.counting import counting_of
from tgpe.ensembles.systems.gas.ensemble import Ensemble
from tgpe.ensembles.systems.gas.lacking import inherited_reservoir, reservoir_of
from tgpe.ensembles.systems.gas.setup import Setup, acts, lacks_chemical_potential
from tgpe.ensembles.systems.gas.sloshing import centred, may_slosh, without_kick
from tgpe.solver.basis.regridding import by_fourier, in_other_box, regridded_potential
from tgpe.solver.bath import Bath
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.lattices import require_coarse_table
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.ground import ground_state
from tgpe.solver.initial_states.imprints import imprint_factor, imprinted
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.initial_states.relaxed import relaxed_state
from tgpe.solver.initial_states.thermal import cold_start, thermal_bath, thermalized
from tgpe.solver.initial_states.wigner import attenuated, wigner_state, with_vacuum
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.totals import occupations
from tgpe.solver.whole_gas.camera import Lacking
from tgpe.solver.whole_gas.equilibrium import balanced

if TYPE_CHECKING:
    import xarray as xr

_MOST_LOST = 0.02  # of the atoms, as for an imprint
# Of a cold and of a warm field, by another box or basis. A warm one's atoms are still counted.
_HARMLESSLY_DROPPED, _MOST_DROPPED = {False: 2e-3, True: 0.05}, 0.5
NO_CHEMICAL_POTENTIAL = (
    "initial_state is a warm field, which does not tell the μ of its bath. Give "
    "atoms or chemical_potential: to stay in equilibrium, take the parent's "
    "initial_chemical_potential."
)


# A subclass's `prepare`.
OwnStart = Callable[["xr.DataArray", Run], Any]


def prepare(run: Run, setup: Setup, own: OwnStart | None) -> Start:
    gas = _with_potential_file(run, setup)
    counted = _counted(run, setup, gas) if setup.counted_at else None
    if setup["relax"]:
        return _with_noise(run, setup, _stationary(run, setup, gas, counted, own), counted)
    if setup["initial_state"]:
        start = _parents(run, setup, gas)
        return _given(
            run, setup, start._replace(state=_changed(run, setup, start.state, own)), counted
        )
    if setup["start"] == "empty":
        level = counted.chemical_potential if counted else setup["chemical_potential"] or 0.0
        start = Start(State(gas, np.zeros(gas.mode_count)), level)
        if own:  # it gives the whole field
            return _given(run, setup, Start(_changed(run, setup, start.state, own)), counted)
    elif setup["start"] == "thermal" and setup["temperature"]:
        start = counted or _thermal(run, setup, gas)
    elif counted:  # the field's share, for the bath to warm
        start = ground_start(run, gas, counted.ensemble.guide.gas.field_atoms, None)
        start = start._replace(chemical_potential=counted.chemical_potential)
    else:
        start = ground_start(run, gas, setup.held_atoms, setup["chemical_potential"])
    if own:
        start = start._replace(state=_changed(run, setup, start.state, own), ensemble=None)
    if setup["imprint"] is not None:
        start = _imprinted(start, setup)
    return _with_vacuum(run, start) if setup["start"] == "wigner" else start


def _with_vacuum(run: Run, start: Start) -> Start:
    noisy = wigner_state(start.state, run.rng)
    return start._replace(state=noisy, vacuum=0.5 / noisy.model.volume, is_warm=True)


def _stationary(
    run: Run, setup: Setup, gas: Gas, counted: Start | None, own: OwnStart | None
) -> Start:
    """The cold start, imprinted and relaxed. It keeps its μ if that is given, or else its atoms."""
    atoms, level = setup.held_atoms, None if setup.held_atoms else setup["chemical_potential"]
    if counted and setup["start"] == "thermal":
        atoms = counted.ensemble.chain.bath.hold_at
    elif counted:
        atoms, level = None, counted.chemical_potential
    if setup["initial_state"]:
        state = _parents(run, setup, gas).state
    elif setup["start"] == "empty":
        state = State(gas, np.zeros(gas.mode_count))
    else:
        state = ground_start(run, gas, atoms, level).state
    state = _changed(run, setup, state, own)
    if setup["imprint"] is not None:
        state = imprinted(state, setup["imprint"])
    if atoms:
        state = State(gas, state.amplitudes * math.sqrt(atoms / gas.measure(state).atoms))
    return relaxed_start(run, state, level, setup["counterflow"])


def relaxed_start(run: Run, state: State, level: float | None, speed: float) -> Start:
    def compute() -> Arrays:
        return _as_arrays(relaxed_state(state, level, speed))

    key = ["relaxed", field_id(state.amplitudes[None]), level, speed]
    return _as_start(state.model, run.shared(key, compute, state.model))


def _with_noise(run: Run, setup: Setup, cold: Start, counted: Start | None) -> Start:
    """A thermal start is then a sample from around the stationary state."""
    if setup["start"] == "wigner":
        return _with_vacuum(run, cold)
    if not (setup["start"] == "thermal" and setup["temperature"]):
        return cold
    names = "temperature", "field_atoms", "chemical_potential", "counterflow"
    gas = cold.state.model
    bath = counted.ensemble.chain.bath if counted else thermal_bath(gas, *(setup[x] for x in names))
    chain, level = thermalized(
        bath, cold.state, setup["burn_in"], run.rng, run.advance, keeps_winding=True
    )
    if counted:
        return counted._replace(state=chain.state, ensemble=None)
    reservoir = reservoir_of(setup, chain.state, setup["temperature"], level)
    return Start(chain.state, level, is_warm=True, reservoir=reservoir)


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
            f"cutoff. Raise {gas.cutoff_key}, or make it smoother."
        )
    return state


def _imprinted(start: Start, setup: Setup) -> Start:
    """The atoms that it pushes over the cutoff of a warm gas join those that the field lacks."""
    axes = zip(setup.axes, np.broadcast_to(start.offset, len(setup.axes)).tolist(), strict=True)
    imprint = substituted(setup["imprint"], {axis: ("add", axis, x) for axis, x in axes if x})
    if may_slosh(setup, gas_of(start.state.model, "An imprint")):
        imprint, kick = without_kick(start.state, imprint)
        start = start._replace(velocity=start.velocity + kick)
    state, reservoir = imprinted(start.state, imprint), start.reservoir
    if reservoir.atoms:
        whole = occupations(start.state.to_field() * imprint_factor(start.state, imprint)).mean()
        pushed = state.model.volume * float(whole - occupations(state.amplitudes).sum(dtype=float))
        reservoir = reservoir._replace(atoms=reservoir.atoms + pushed)
    return start._replace(state=state, reservoir=reservoir, ensemble=None)


def ground_start(
    run: Run, gas: Gas, atoms: float | None, chemical_potential: float | None
) -> Start:
    def compute() -> Arrays:
        return _as_arrays(ground_state(gas, atoms=atoms, chemical_potential=chemical_potential))

    return _as_start(gas, run.shared(["ground state", atoms, chemical_potential], compute, gas))


def _as_arrays(found: SteadyState) -> Arrays:
    figures = np.array([found.chemical_potential, found.residual])
    return {"amplitudes": found.state.amplitudes, "figures": figures}


def _as_start(equation: Equation, found: Arrays) -> Start:
    return Start(State(equation, found["amplitudes"]), *found["figures"].tolist())


def _thermalized(run: Run, setup: Setup, bath: Bath) -> tuple[HMC, float]:
    def compute() -> Arrays:
        return {"amplitudes": cold_start(bath).amplitudes}

    found = run.shared(["cold start", bath.hold, bath.hold_at], compute, bath.model)
    cold = State(bath.model, found["amplitudes"])
    return thermalized(bath, cold, setup["burn_in"], run.rng, run.advance)


def _thermal(run: Run, setup: Setup, gas: Gas) -> Start:
    """With `field_atoms`, or at a given μ."""
    names = "temperature", "field_atoms", "chemical_potential", "counterflow"
    chain, level = _thermalized(run, setup, thermal_bath(gas, *(setup[name] for name in names)))
    reservoir = reservoir_of(setup, chain.state, setup["temperature"], level)
    return Start(chain.state, level, is_warm=True, reservoir=reservoir, ensemble=Ensemble(chain))


def _counted(run: Run, setup: Setup, gas: Gas) -> Start:
    """A sample of the equilibrium in which the whole gas has the `atoms`."""
    counting = counting_of(setup, gas, setup.counted_at, atoms=setup["atoms"])
    census, guide, doubt = counting.census, counting.guide, counting.doubt
    if doubt and doubt.is_grave:  # planning has not seen a potential's file
        raise ParameterError(f"The atoms cannot be counted, as {doubt.cause}. Change its grid.")
    size = guide.gas.field_atoms, None, setup["counterflow"]
    chain, _ = _thermalized(run, setup, thermal_bath(gas, setup.counted_at, *size))
    has_bath, length = acts("damping", setup.values), setup["burn_in"] // 2
    level, profile = balanced(chain, census, guide, length, run.advance, is_for_bath=has_bath)
    lacking = Lacking(census, census.gaps(level, profile))
    reservoir = Reservoir(setup["atoms"] - chain.bath.hold_at, lacking, doubt=doubt and doubt.cause)
    ensemble = Ensemble(chain, guide)
    return Start(chain.state, level, is_warm=True, reservoir=reservoir, ensemble=ensemble)


def _parents(run: Run, setup: Setup, gas: Gas) -> Start:
    """The given field on the run's modes, with the atoms that it lacks there."""
    source, unit = setup["initial_state"], setup.scales.of(field_unit(gas))
    lengths, is_warm = gas.lengths, "cutoff" in setup["accept"]
    if run.parent and (side := side_of(run.parent)):
        lengths = tuple(side / setup.scales.length * x for x in aspects_of(run.parent))
    has_own_box = not np.allclose(lengths, gas.lengths, rtol=1e-5, atol=0)
    reservoir, sloshes = inherited_reservoir(run, setup), may_slosh(setup, gas)
    if not (has_own_box or gas.oscillator or reservoir.atoms or sloshes):
        return Start(given_state(run, source, unit), reservoir=reservoir)
    field, offset, velocity = run.input_field(source) / unit, np.zeros(1), np.zeros(1)
    atoms = math.prod(lengths) * float(occupations(field).mean(dtype=float))
    if has_own_box:
        field = in_other_box(field, lengths, gas.shape, gas.lengths)
    if sloshes:
        field, offset, velocity = centred(by_fourier(field, gas.shape, ()), gas)
    state = State.from_field(gas, field)
    dropped = atoms - gas.volume * float(occupations(state.amplitudes).sum(dtype=float))
    if dropped > _HARMLESSLY_DROPPED[is_warm] * atoms:
        is_smaller = any(np.less(gas.lengths, lengths)) and not gas.oscillator
        problem = (
            f"{dropped / atoms:.1%} of the atoms in initial_state lie beyond this run's modes. "
            f"Raise {'box_length or ' if is_smaller else ''}{gas.cutoff_key}."
        )
        if not is_warm or dropped > _MOST_DROPPED * atoms:
            raise ParameterError(problem)
        run.warn(problem)
    reservoir = reservoir._replace(atoms=reservoir.atoms and reservoir.atoms + dropped)
    return Start(state, reservoir=reservoir, offset=offset, velocity=velocity)


def _given(run: Run, setup: Setup, start: Start, counted: Start | None) -> Start:
    """`counted` is the equilibrium of its bath, if the study's `atoms` are to set that."""
    state, reservoir = start.state, start.reservoir
    gas = gas_of(state.model, "A given field")
    vacuum = 0.5 / gas.volume if setup["holds_vacuum"] else 0.0
    if vacuum:
        state = with_vacuum(state, run.rng)
    atoms = gas.measure(state).atoms - vacuum * gas.mode_count * gas.volume
    wanted = counted.ensemble.guide.gas.field_atoms if counted else setup.held_atoms
    if setup["atoms"] and not counted:
        atoms += reservoir.atoms or 0.0
    size = math.sqrt(wanted / atoms) if wanted and atoms > 0 else 1.0
    if reservoir.atoms and size != 1:
        lacking = reservoir.lacking and reservoir.lacking._replace(scale=size**2)
        reservoir = reservoir._replace(atoms=size**2 * reservoir.atoms, lacking=lacking)
    scaled, imprint = State(gas, size * state.amplitudes), setup["imprint"]
    totals, tail = gas.measure(scaled), Tail.of(gas, scaled.amplitudes)
    # Only noise has as much energy in the outer shell as in the inner one. A warm field of few
    # modes may by chance have less, and must still not set a bath's μ.
    is_rough = tail.outer > max(1e-3 * totals.kinetic_energy, 1e-12 * totals.atoms * gas.kmax**2)
    is_warm = bool(vacuum) or (is_rough and tail.outer > tail.inner) or "cutoff" in setup["accept"]
    may_be_warm = is_warm or (is_rough and tail.outer > tail.inner / 4)
    if may_be_warm and lacks_chemical_potential(setup.values) and not counted:
        raise ParameterError(NO_CHEMICAL_POTENTIAL)
    level = (
        counted.chemical_potential if counted else None if is_warm else totals.chemical_potential
    )
    start = Start(scaled, level, None, vacuum, is_warm, reservoir, start.offset, start.velocity)
    if vacuum and (imprint is not None or size != 1):
        factor = 1.0 if imprint is None else imprint_factor(state, imprint)
        return start._replace(state=attenuated(state, size * factor, run.rng))
    return start if imprint is None else _imprinted(start, setup)
