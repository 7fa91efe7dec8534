"""Where a run's box lies, when it stored its field, and that field as a state of the solver."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.labels import unit_of
from tgpe.analysis.plotting.prefixes import prefixed
from tgpe.catalog.run_store.rows import side_of
from tgpe.common.quantities import HBAR
from tgpe.solver.basis.box import ASPECTS, box_in
from tgpe.solver.gas import Gas
from tgpe.solver.model import CUBE_PARAMETERS, Model
from tgpe.solver.state import State
from tgpe.solver.terms import OPTIONAL_KEYS

if TYPE_CHECKING:
    import xarray as xr


def box_corner(run: "xr.Dataset") -> NDArray:
    return np.multiply(box_sides(run), -0.5 if side_of(run.attrs) else 0.0)


def box_sides(run: "xr.Dataset") -> tuple[float, ...]:
    box, field = box_in(run.attrs), run.get("psi", run.get("snapshots"))
    if box and (side := side_of(run.attrs)):
        return tuple(side * aspect for aspect in box.aspects)
    shape = [] if field is None else [field.sizes[axis] for axis in "xyz" if axis in field.dims]
    return box.lengths if box and (not shape or box.is_spanned_by(shape)) else (2 * np.pi,) * 3


def length_unit(run: "xr.Dataset") -> str:
    return "m" if side_of(run.attrs) and run.attrs["units"] == "SI" else ""


def field_times(run: "xr.Dataset") -> NDArray:
    """When the run stored its field. NaN stands for the end of the run."""
    has_final = "psi" in run and set(run["psi"].dims) <= {*"xyz"}
    if "snapshots" not in run:
        return np.array([np.nan] * has_final)
    times, duration = run["snapshot_time"].to_numpy(), run.attrs.get("duration")
    goes_on = has_final and isinstance(duration, float) and times[-1] < (1 - 1e-6) * duration
    return np.append(times, [np.nan] * bool(goes_on))


def field_at(run: "xr.Dataset", time: float) -> "xr.DataArray":
    return run["psi"] if np.isnan(time) else run["snapshots"].sel(snapshot_time=time)


def state_of(run: "xr.Dataset", field: NDArray) -> tuple[State, float]:
    """Of the whole box or of a plane in it, and the length that the state takes for its unit."""
    row, resolution = run.attrs, run.attrs["resolution"]
    box = dict(zip(ASPECTS, np.divide(field.shape, resolution).tolist(), strict=False))
    box["dimension"] = field.ndim
    if not side_of(row):
        if len(set(field.shape)) == 1 and box_sides(run) == (2 * np.pi,) * 3:
            box = {"dimension": field.ndim}  # a user's cube may have a finer grid than its model
        model = Model(**{name: row[name] for name in CUBE_PARAMETERS if name in row}, **box)
        return State.from_field(model, field), 1.0
    unit, hbar = row["box_length"] / resolution, HBAR if row["units"] == "SI" else 1.0
    g = row["interaction"] * row["mass"] / hbar**2 * unit ** (2 - row["dimension"])
    # Any term but the interaction may leave a vacuum, and a potential in x tells of that.
    has_terms = any(row.get(key) for key in ("potential", "potential_file", *OPTIONAL_KEYS))
    token = "0*x" if has_terms else 0.0
    kmax = row["kmax"] * unit
    gas = Gas(resolution, box_length=resolution, **box, kmax=kmax, interaction=g, potential=token)
    return State.from_field(gas, field * unit ** (row["dimension"] / 2)), unit


def coarse_graining_of(run: "xr.Dataset", state: State, unit: float) -> float | None:
    """In the units of `state_of`, so that a picture marks the vortices that the run counted."""
    given = run.attrs.get("coarse_graining")
    has_counted = any(name in run for name in ("vortex_count", "vortex_length", "winding"))
    if not (has_counted and isinstance(given, int | float) and given >= 0):
        return None
    return given / unit if side_of(run.attrs) else given * state.model.coherence_length


def time_titles(run: "xr.Dataset", times: Sequence[float] | NDArray) -> list[str]:
    unit = unit_of(run.get("time", run.get("snapshot_time")))
    return ["final state" if "nan" in x else x for x in distinct_labels("t", times, unit)]


def distinct_labels(symbol: str, values: Sequence[float] | NDArray, unit: str = "") -> list[str]:
    """With as many digits as tell them apart."""
    unit, factor = prefixed(unit, np.nanmax(np.abs(np.append(values, 0))))
    for digits in range(4, 18):
        texts = [f"{float(f'{value * factor:.{digits}g}'):.{max(digits, 7)}g}" for value in values]
        if len(set(texts)) == len(texts):
            break
    return [f"{symbol} = {text} {unit}".strip() for text in texts]


def time_title(time: float) -> str:
    return "final state" if np.isnan(time) else distinct_labels("t", [time])[0]


def family_labels(values: "xr.DataArray | xr.Variable", name: str) -> list[str]:
    """For each place along the dimension that chooses among a family of curves."""
    symbol = "t" if name.endswith("time") else name.replace("_", " ")
    if values.dtype.kind not in "fiu":
        return [f"{symbol} = {value}" for value in values.to_numpy().ravel()]
    return distinct_labels(symbol, values.to_numpy().ravel(), unit_of(values))
