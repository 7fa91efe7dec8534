"""The density on one plane of the box."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.panels import Image, Panel
from tgpe.analysis.views.lines import field_at, time_title

if TYPE_CHECKING:
    import xarray as xr


def field_slice(run: "xr.Dataset", time: float, axis: str, index: int) -> Panel:
    """Of a stored field, of which only this plane is read."""
    plane = field_at(run, time).isel({axis: index})
    position = 2 * np.pi * index / len(plane)
    title = f"{time_title(time)}, {axis} = {position:.2f}"
    return _density_panel(abs(plane.to_numpy()) ** 2, *map(str, plane.dims), title=title)


def stored_slice(run: "xr.Dataset", place: int) -> Panel:
    """One of the planes z = 0 that a run far from equilibrium keeps."""
    plane = run["density_slices"][place]
    title = f"{time_title(float(plane['slice_time']))}, z = 0"
    return _density_panel(plane.to_numpy(), "x", "y", title=title)


def _density_panel(density: NDArray, x_label: str, y_label: str, *, title: str) -> Panel:
    # Twice the mean at least, so that slices at different times can be compared.
    top = max(2 * round(float(density.mean()), 1), round(float(np.quantile(density, 0.999))), 0.1)
    image = Image(density, 2 * np.pi, "density ρ", top)
    return Panel(x_label, y_label, [], title=title, image=image)
