"""The atoms that a run's field lacks at its start: those of its equilibrium, or its parent's."""

from collections import defaultdict
from typing import Any

import numpy as np

from tgpe.catalog.run_store.rows import side_of
from tgpe.common.formulas import value_of
from tgpe.common.quantities import ENERGY
from tgpe.ensembles.records.fields import field_unit
from tgpe.ensembles.records.frame import Reservoir
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.gas.counting import counting_of
from tgpe.ensembles.systems.gas.setup import Setup, acts
from tgpe.solver.gas import Gas
from tgpe.solver.state import State
from tgpe.solver.whole_gas.camera import Lacking
from tgpe.solver.whole_gas.landscape import potential_of


def reservoir_of(
    setup: Setup, state: State, temperature: float, chemical_potential: float, time: float = 0.0
) -> Reservoir:
    """Of a field in equilibrium with that bath."""
    gas: Any = state.model
    rough = float(f"{chemical_potential:.3g}")  # so that realizations share the census
    counting = counting_of(setup, gas, temperature, chemical_potential=rough, time=time)
    census, doubt = counting.census, counting.doubt
    if doubt and doubt.is_grave:
        return Reservoir(None, doubt=doubt.cause)
    profile = census.profile_of(state.amplitudes)
    lacking = Lacking(census, census.gaps(chemical_potential, profile))
    return Reservoir(
        census.lacking(chemical_potential, profile), lacking, doubt=doubt and doubt.cause
    )


def inherited_reservoir(run: Run, setup: Setup) -> Reservoir:
    """With their places and speeds only if a record asks, and the parent had an equilibrium."""
    row = run.parent
    if not (row and side_of(row)) or "lacking_atoms" in (
        names := row["parameter_names"].split(",")
    ):
        return Reservoir()
    if row.get("lacking_atoms") is None:
        is_uncounted = row.get("total_atoms") is None and "cutoff" in setup["accept"]
        return (
            Reservoir(None, doubt="its parent has no total_atoms") if is_uncounted else Reservoir()
        )
    reservoir = Reservoir(row["lacking_atoms"], is_inherited=True)
    if not {"column_density", "momentum_distribution"} & {*setup["record"]}:
        return reservoir
    parent = Setup(defaultdict(lambda: None, {name: row.get(name) for name in names}))
    if parent["potential_file"]:
        return reservoir
    settings, end = parent.schedules(), parent["duration"]
    level = parent["chemical_potential"]
    for name in ("initial_chemical_potential", "mean_chemical_potential"):
        if level is None and row.get(name) is not None:
            level = row[name] / parent.scales.of(ENERGY)
    heat = parent["temperature"] * (parent["start"] == "thermal")
    if has_bath := acts("damping", parent.values):
        at_end = {"t": np.float64(end)}
        heat = float(value_of(settings["temperature"], at_end))
        if settings["chemical_potential"] is not None:
            level = float(value_of(settings["chemical_potential"], at_end))
    gas = parent.equation
    is_stirred = gas.is_driven or parent["imprint"] is not None
    if not heat or level is None or (is_stirred and not has_bath):
        return reservoir
    field = run.input_field(setup["initial_state"]) / parent.scales.of(field_unit(gas))
    return reservoir._replace(
        lacking=reservoir_of(parent, State.from_field(gas, field), heat, level, end).lacking
    )


def under_way(reservoir: Reservoir, gas: Gas, duration: float) -> Reservoir:
    """Those atoms fly if the gas has no potential after t = 0, and rest if it has theirs."""
    if not reservoir.lacking:
        return reservoir
    theirs = reservoir.lacking.census
    later = {potential_of(gas.given_mean_field, t) for t in np.linspace(0, duration, 9)[1:]}
    is_free = all(_is_flat(x, gas) for x in later) and gas.potential_table is None
    if is_free and any(theirs.confined):
        return reservoir._replace(is_flying=True)
    is_same = potential_of(gas.given_mean_field) == theirs.landscape.potential
    return reservoir if is_same else reservoir._replace(lacking=None)


def _is_flat(potential: Any, gas: Gas) -> bool:
    lines = (np.linspace(-side, side, 9) / 2 for side in gas.lengths)
    with np.errstate(all="ignore"):
        return not np.ptp(value_of(potential, dict(zip("xyz", np.ix_(*lines), strict=False))))
