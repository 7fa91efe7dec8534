"""The Bogoliubov modes of a run: their spectrum, and the shape of each."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.labels import unit_of, with_unit
from tgpe.analysis.plotting.panels import GREY, Layer, Panel
from tgpe.analysis.views import slices
from tgpe.analysis.views.slices import Plane
from tgpe.catalog.kinds import Protocol, kind_of

if TYPE_CHECKING:
    import xarray as xr

SHAPE_CAPTION = (
    "The change δn of the density at its largest and a quarter of a period later, over its peak. "
    "Then |u|² and |v|², over the peak of the larger."
)
SPECTRUM_CAPTION = "The modes' frequencies. That of an anomalous mode is negative."
_COLOURS = {"stable": 0, "unstable": 1, "anomalous": 2, "unbound": GREY}


def has_modes(run: "xr.Dataset") -> bool:
    return kind_of(run.attrs).protocol == Protocol.MODES and "density_change" in run


def mode_kinds(run: "xr.Dataset") -> NDArray:
    """A word for each mode. One that is unstable is never anomalous too."""
    flagged = [name for name in _COLOURS if name != "stable"]
    return np.select([run[name].to_numpy() for name in flagged], flagged, "stable")


def marked_points(x: NDArray, y: NDArray, kinds: NDArray) -> list[Layer]:
    """A layer for each kind of mode."""
    return [
        Layer("points", x[kinds == kind], y[kinds == kind], kind, colour)
        for kind, colour in _COLOURS.items()
        if kind in kinds
    ]


def rate_label(run: "xr.Dataset", name: str) -> str:
    words = {"frequency": "angular frequency Re ω", "growth_rate": "growth rate Im ω"}
    return with_unit(words[name], unit_of(run[name]))


def spectrum_panels(run: "xr.Dataset") -> list[Panel]:
    """The frequencies, and the growth rates if any mode has one."""
    if not has_modes(run):
        return []
    numbers, kinds = run["mode"].to_numpy(), mode_kinds(run)
    zero = Layer("thin", [-0.5, numbers.size - 0.5], [0, 0], colour=GREY)
    names = ["frequency", "growth_rate"] if "unstable" in kinds else ["frequency"]
    return [
        Panel("mode", rate_label(run, name), [zero, *points])
        for name in names
        for points in [marked_points(numbers, run[name].to_numpy(), kinds)]
    ]


def mode_titles(run: "xr.Dataset") -> list[str]:
    unit, titles = unit_of(run["frequency"]), []
    columns = run["frequency"].to_numpy(), run["growth_rate"].to_numpy(), mode_kinds(run)
    for number, (frequency, growth, kind) in enumerate(zip(*columns, strict=True)):
        parts = [f"{part:.5g}{i}" for part, i in ((frequency, ""), (growth, "i")) if part]
        value = f"({' + '.join(parts)})" if parts[1:] and unit else " + ".join(parts)
        value = f"{value} {unit}".strip().replace("-", "−")
        titles.append(f"mode {number}: ω = {value}{'' if kind == 'stable' else f', {kind}'}")
    return titles


def shape_of(run: "xr.Dataset", name: str, mode: int) -> "xr.DataArray":
    """Over x, y and z, also if it was stored at fewer points."""
    shape = run[name].isel(mode=mode, drop=True)
    shape = shape.drop_vars(list(shape.coords))
    return shape.rename({axis: str(axis).removeprefix("coarse_") for axis in shape.dims})


def shape_panels(run: "xr.Dataset", mode: int, plane: Plane | None) -> list[Panel]:
    """Scaled by the peaks in the whole box, so that a plane of nodes looks empty."""
    change, u, v = (shape_of(run, name, mode).load() for name in ("density_change", "u", "v"))
    change = change / (float(abs(change).max()) or 1.0)
    top = max(float(abs(u).max()), float(abs(v).max()))
    shown = [
        ("δn", "at its largest", change.real),
        ("δn", "a quarter of a period later", change.imag),
        ("|u|²", "particles", abs(u / top) ** 2),
        ("|v|²", "holes", abs(v / top) ** 2),
    ]
    cut = {plane.axis: plane.place} if plane else {}
    return [
        slices.picture(run, values.isel(cut), label, 1.0, title, is_signed=label == "δn")
        for label, title, values in shown
    ]


def telling_shape(run: "xr.Dataset", mode: int) -> Panel:
    """δn alone, with its mode's title."""
    change = shape_of(run, "density_change", mode).load()
    plane = _telling_plane(abs(change.to_numpy().real)) if change.ndim == 3 else None
    place = f", {slices.plane_title(run, change, plane)}" if plane else ""
    return replace(shape_panels(run, mode, plane)[0], title=mode_titles(run)[mode] + place)


def _telling_plane(sizes: NDArray) -> Plane:
    """The middle one with the largest change, or one through the peak if all three are nodes."""
    middles = [sizes.take(count // 2, axis) for axis, count in enumerate(sizes.shape)]
    axis = int(np.argmax([np.sum(x**2) for x in middles]))
    if middles[axis].max() > 0.3 * sizes.max():
        return Plane("xyz"[axis], sizes.shape[axis] // 2)
    return Plane("z", int(sizes.max(axis=(0, 1)).argmax()))
