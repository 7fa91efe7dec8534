"""The density and the phase on a ring or on one plane of the box, and the vortices there."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.labels import unit_of, with_unit
from tgpe.analysis.plotting.panels import Image, Layer, Panel
from tgpe.analysis.plotting.prefixes import quantity_text
from tgpe.analysis.views.stored_fields import (
    box_corner,
    box_sides,
    coarse_graining_of,
    field_at,
    length_unit,
    state_of,
    time_title,
)
from tgpe.solver.errors import ParameterError
from tgpe.solver.vortices.points import point_vortices

if TYPE_CHECKING:
    import xarray as xr

_MOST_PIXELS = 512  # along a side
_VACUUM = 1e-3  # of the top of the colour scale: below it, the phase is noise
_OF_A_PLANE, _OF_A_SLICE = ("vortex", "antivortex"), ("anticlockwise", "clockwise")


class Plane(NamedTuple):
    """The grid points of a box that lie at this `place` along the `axis`."""

    axis: str
    place: int


def field_on(run: "xr.Dataset", time: float, plane: Plane | None) -> "xr.DataArray":
    """Only this plane is read. A run in one or two dimensions is shown whole."""
    field = field_at(run, time)
    field = field if plane is None else field.isel({plane.axis: plane.place})
    return field.transpose(*"xyz", missing_dims="ignore").load()


def plane_title(run: "xr.Dataset", field: "xr.DataArray", plane: Plane) -> str:
    place = "xyz".index(plane.axis)
    position = (
        box_corner(run)[place] + box_sides(run)[place] * plane.place / field.sizes[plane.axis]
    )
    return f"{plane.axis} = {quantity_text(float(position), length_unit(run), 3)}"


def field_panels(run: "xr.Dataset", field: "xr.DataArray", top: float, title: str) -> list[Panel]:
    """The density up to `top`, and the phase outside the vacuum. A real field has no phase."""
    density, is_complex = abs(field) ** 2, field.dtype.kind == "c"
    unit = length_unit(run) and f"1/m^{run.attrs['dimension']}".removesuffix("^1")
    label = with_unit("density ρ" if is_complex else "square of the field", unit)
    marks = _marks(run, field, top) if is_complex and field.ndim == 2 else []
    panels = [picture(run, density, label, top, title, marks)]
    if is_complex:
        phase = field.copy(data=np.angle(field)).where(density > _VACUUM * top)
        panels.append(picture(run, phase, "phase", np.pi, title, marks, is_phase=True))
    return panels


def picture(
    run: "xr.Dataset",
    values: "xr.DataArray",
    label: str,
    top: float,
    title: str,
    marks: Sequence[Layer] = (),
    *,
    is_phase: bool = False,
    is_signed: bool = False,
) -> Panel:
    """An image over two of the box's axes, or a curve over one."""
    places = ["xyz".index(str(axis)) for axis in values.dims]
    sides, corner = np.take(box_sides(run), places), box_corner(run)[places]
    labels = [with_unit(str(axis), length_unit(run)) for axis in values.dims]
    if values.ndim == 1:
        x = corner[0] + sides[0] * np.arange(values.size) / values.size
        y = values.to_numpy()
        y = np.where(abs(np.diff(y, append=y[-1])) > np.pi, np.nan, y) if is_phase else y
        limits = (-1.05 * top if is_phase or is_signed else -0.02 * top, 1.05 * top)
        ends = corner[0], corner[0] + sides[0]
        layers = [Layer("line", x, y, colour=2 * is_phase)]
        return Panel(labels[0], label, layers, title=title, x_range=ends, y_range=limits)
    shown = values.to_numpy()[tuple(np.s_[:: -(-n // _MOST_PIXELS)] for n in values.shape)]
    left, bottom = corner - sides / values.shape / 2  # a pixel lies around its grid point
    image = Image(shown, (sides[0], sides[1]), label, top, (left, bottom), is_phase, is_signed)
    across, up = (left, left + sides[0]), (bottom, bottom + sides[1])
    return Panel(labels[0], labels[1], marks, title=title, image=image, x_range=across, y_range=up)


def colour_top(densities: Sequence[NDArray]) -> float:
    """One for all the frames. A few hot pixels may lie above it, but no part of a curve."""
    tops = [np.quantile(one, 0.999) if one.ndim > 1 else one.max() for one in densities]
    return float(f"{1.05 * max(tops):.2g}") or 1.0


def _marks(run: "xr.Dataset", field: "xr.DataArray", top: float) -> list[Layer]:
    positions, signs = np.empty((0, 2)), np.empty(0)
    if float(abs(field).max()) ** 2 > 10 * _VACUUM * top:
        try:
            state, unit = state_of(run, field.to_numpy())
        except ParameterError:  # a user's field on a grid of its own
            return []
        found = point_vortices(state, coarse_graining_of(run, state, unit))
        positions, signs = found.positions * unit, found.signs
    names = _OF_A_PLANE if len(box_sides(run)) == 2 else _OF_A_SLICE
    return _by_sign(positions, signs, names)


def _by_sign(positions: NDArray, signs: NDArray, names: tuple[str, str]) -> list[Layer]:
    return [
        Layer("points", positions[signs == sign, 0], positions[signs == sign, 1], name, colour)
        for sign, name, colour in zip((1, -1), names, (1, 0), strict=True)
    ]


def column_panel(run: "xr.Dataset", place: int, top: float, title: str) -> Panel:
    columns = run["column_density"]
    label = with_unit(
        "column density" if run.attrs["dimension"] > 1 else "density ρ", unit_of(columns)
    )
    return picture(run, columns[place], label, top, title)


def camera_panel(run: "xr.Dataset", title: str = "the whole gas") -> Panel:
    """The whole gas, on pixels of its own."""
    columns = run["total_column_density"]
    values, lines = columns.to_numpy(), [run[axis].to_numpy() for axis in columns.dims]
    what = "column density" if run.attrs["dimension"] > 1 else "density"
    label, top = with_unit(what, unit_of(columns)), colour_top([values.ravel()])
    names = [with_unit(axis, length_unit(run)) for axis in "xy"]
    if values.ndim == 1:
        layers = [Layer("line", lines[0], values)]
        return Panel(names[0], label, layers, title=title, y_range=(-0.02 * top, 1.05 * top))
    (left, right), (low, high) = ((1.5 * x[0] - x[1] / 2, 1.5 * x[-1] - x[-2] / 2) for x in lines)
    image = Image(values, (right - left, high - low), label, top, (left, low), False)
    return Panel(
        names[0], names[1], [], title=title, image=image, x_range=(left, right), y_range=(low, high)
    )


def stored_slice(run: "xr.Dataset", place: int, top: float, title: str = "") -> Panel:
    """One of the planes z = 0 that a run far from equilibrium keeps."""
    plane = run["density_slices"][place]
    return picture(run, plane, "density ρ", top, title or time_title(float(plane["slice_time"])))


def points_panel(run: "xr.Dataset", time: float, title: str = "") -> Panel:
    """The vortices that a run in a plane has recorded."""
    now = run["vortex_time"].to_numpy() == time
    positions, signs = (run[f"vortex_{name}"].to_numpy()[now] for name in ("position", "sign"))
    layers, corner = _by_sign(positions, signs, _OF_A_PLANE), box_corner(run)
    across, up = zip(corner.tolist(), (corner + box_sides(run)).tolist(), strict=True)
    x_label, y_label = (with_unit(axis, length_unit(run)) for axis in "xy")
    title = title if len(signs) else f"{title}: no vortices"
    return Panel(x_label, y_label, layers, title=title, x_range=across, y_range=up, is_map=True)
