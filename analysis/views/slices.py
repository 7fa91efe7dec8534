"""The density on a ring, or on one plane of the box."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.panels import Image, Layer, Panel
from tgpe.analysis.views.lines import box_sides, field_at, time_title
from tgpe.catalog.run_store.rows import side_of

if TYPE_CHECKING:
    import xarray as xr


def field_slice(run: "xr.Dataset", time: float, axis: str = "z", index: int = 0) -> Panel:
    """Of a stored field, of which only this plane is read. A plane or a ring is shown whole."""
    field, title = field_at(run, time), time_title(time)
    if side_of(run.attrs):
        if field.ndim == 3:
            field = field.isel({axis: min(index, field.sizes[axis] - 1)})
            title += f", {axis} = {float(field[axis]):.3g}"
        return _gas_panel(abs(field.load()) ** 2, "density", title)
    if field.ndim == 1:
        line = Layer("line", field["x"], abs(field.to_numpy()) ** 2)
        return Panel("x", "density ρ", [line], title=title)
    sides = dict(zip("xyz", box_sides(run), strict=False))
    if field.ndim == 3:
        index = min(index, field.sizes[axis] - 1)
        title += f", {axis} = {sides[axis] * index / field.sizes[axis]:.2f}"
        field = field.isel({axis: index})
    shown = {name: sides[name] for name in map(str, field.dims)}
    return _density_panel(abs(field.to_numpy()) ** 2, shown, title)


def column_panel(run: "xr.Dataset", place: int) -> Panel:
    columns = run["column_density"][place]
    label = "column density" if run.attrs["dimension"] > 1 else "density"
    return _gas_panel(columns, label, time_title(float(columns["curve_time"])))


def _gas_panel(density: "xr.DataArray", label: str, title: str) -> Panel:
    """In SI, with micrometres for metres."""
    is_si = density[density.dims[0]].attrs.get("units") == "m"
    lines = [density[dim].to_numpy() * (1e6 if is_si else 1) for dim in density.dims]
    labels = [f"{dim}{' (µm)' * is_si}" for dim in density.dims]
    values, label = density.to_numpy(), label + " (SI)" * is_si
    if len(lines) == 1:
        return Panel(labels[0], label, [Layer("line", lines[0], values)], title=title)
    width, height = (float((x[1] - x[0]) * len(x)) for x in lines)
    left, bottom = (float(1.5 * x[0] - 0.5 * x[1]) for x in lines)
    top = float(np.quantile(values, 0.999)) or 1.0
    image = Image(values, (width, height), label, top, (left, bottom))
    return Panel(labels[0], labels[1], [], title=title, image=image)


def stored_slice(run: "xr.Dataset", place: int) -> Panel:
    """One of the planes z = 0 that a run far from equilibrium keeps."""
    plane = run["density_slices"][place]
    title = f"{time_title(float(plane['slice_time']))}, z = 0"
    return _density_panel(plane.to_numpy(), dict.fromkeys("xy", 2 * np.pi), title)


def _density_panel(density: NDArray, sides: dict[str, float], title: str) -> Panel:
    # Twice the mean at least, so that slices at different times can be compared.
    top = max(2 * round(float(density.mean()), 1), round(float(np.quantile(density, 0.999))), 0.1)
    (x_label, width), (y_label, height) = sides.items()
    image = Image(density, (width, height), "density ρ", top)
    return Panel(x_label, y_label, [], title=title, image=image)
