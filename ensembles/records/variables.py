"""From estimates and states to the variables of a dataset."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tgpe.catalog.bookkeeping.inputs import field_id
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, Any]

FIELD_RESULTS = {
    "psi": "The final field ψ over the axes of the box, if `store_field` is set.",
    "field_id": "A hash of `psi`. It is the `initial_state` of the runs that continue from it.",
}


def dataset(variables: Variables, coordinates: Variables | None = None) -> "xr.Dataset":
    import xarray as xr  # slow to import, and planning has no need of it

    return xr.Dataset(variables, coordinates)


def record_count(duration: float, interval: float, step: float) -> float:
    """A tracker records no more than once a step."""
    return duration / max(interval, step)


def with_errors(estimates: Mapping[str, Estimate], slowest: float = 0.0) -> Variables:
    """Each value `x` and its `x_error`, which is NaN if the run is too short to tell."""
    variables: Variables = {}
    for name, estimate in estimates.items():
        error = estimate.error(slowest)
        variables |= {name: estimate.value, f"{name}_error": math.nan if error is None else error}
    return variables


def field_variables(state: State) -> Variables:
    field = state.to_field()
    axes = {axis: (axis, positions) for axis, positions in state.model.box.positions().items()}
    return {"psi": (tuple(axes), field), "field_id": field_id(field), **axes}
