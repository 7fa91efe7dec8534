"""The curves of one run: its time series, spectra, histograms and whatever else it holds."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.plotting.labels import axis_label, of_the_field, unit_of, with_unit
from tgpe.analysis.plotting.naming import is_ours
from tgpe.analysis.plotting.panels import GREY, Layer, Panel, around
from tgpe.analysis.views.modes import has_modes
from tgpe.catalog.kinds import kind_of
from tgpe.solver.basis.box import box_in

if TYPE_CHECKING:
    import xarray as xr

ENERGY_PARTS = ("incompressible", "compressible", "quantum", "internal")
SPLIT_SPECTRA = [f"{part}_spectrum" for part in ENERGY_PARTS]
# The paper's four curves, each a sum of parts.
ENERGY_SPLIT = {
    "e_{kin}": ("incompressible", "compressible"),
    "e_{kin}^{i}, vortices": ("incompressible",),
    "e_{kin}^{c}, sound": ("compressible",),
    "e_q + e_{int}": ("quantum", "internal"),
}
_POWERS = ("", ", k", ", k²")
_MOST_POINTS = 4000
_LOGARITHMIC = (
    *("occupation", "kelvin_amplitude", "structure_factor"),
    *("momentum_distribution", "total_momentum_distribution"),
)
POINT_LISTS = ("point", "vortex", "axis")  # dimensions that number things, and make no curve


def series_panels(run: "xr.Dataset") -> list[Panel]:
    split = [f"{part}_energy_series" for part in ENERGY_PARTS]
    together = all(name in run for name in split)
    names = [n for n in _curves(run, "time", "sample") if not (together and n in split)]
    first = [energies_panel(run)] if together else []
    return first + [curve_panel(run, run[name], "line") for name in names]


def energies_panel(run: "xr.Dataset", title: str = "") -> Panel:
    layers = [
        Layer("line", run["time"], sum(run[f"{p}_energy_series"] for p in parts), label, colour)
        for colour, (label, parts) in enumerate(ENERGY_SPLIT.items())
    ]
    return Panel("time t", "energy", layers, title=title)


def spectrum_times(run: "xr.Dataset") -> NDArray:
    """NaN stands for a mean over the run."""
    if "quantum_spectrum" not in run:
        return np.empty(0)
    if "k" not in (dims := run["quantum_spectrum"].dims):
        return np.empty(0)
    first = dims[0]
    return np.array([np.nan]) if first == "k" else run[first].to_numpy()


def spectrum(run: "xr.Dataset", parts: Sequence[str], time: float) -> tuple[NDArray, NDArray]:
    """Up to the last whole shell: the energy split also has modes beyond the projector's."""
    total: Any = sum(run[f"{part}_spectrum"].load() for part in parts if f"{part}_spectrum" in run)
    if not np.isnan(time):
        total = total.sel({total.dims[0]: time}, method="nearest")
    width = float(total["k"][1])
    total = total.sel(k=slice(width, run.attrs["kmax"] - width / 2))
    return total["k"].to_numpy(), total.to_numpy()


def spectra_panel(run: "xr.Dataset", time: float, title: str = "") -> Panel:
    names = {} if "internal_spectrum" in run else {"e_q + e_{int}": "e_q"}  # a gas has none
    layers = [
        Layer("line", *spectrum(run, parts, time), names.get(label, label), colour)
        for colour, (label, parts) in enumerate(ENERGY_SPLIT.items())
    ]
    top = max(np.max(layer.y, initial=1e-200) for layer in layers)
    low = max(1e-8 * top, min(np.min(layer.y, initial=top) for layer in layers))
    k = np.asarray(layers[0].x, float)
    power = box.dimension - 1 if (box := box_in(run.attrs)) else 2
    shared_out = np.sum(layers[0].y) * k**power / np.sum(k**power)
    layers.append(Layer("dashes", k, shared_out, f"equipartition{_POWERS[power]}", GREY))
    limits = (low / 2, 3 * top)
    labels = (
        variable_label(run, "k"),
        with_unit("energy spectrum", unit_of(run["quantum_spectrum"])),
    )
    return Panel(*labels, layers, True, True, title=title, y_range=limits)


def power_law(k: NDArray, values: NDArray, power: int) -> Layer:
    """A guide to the eye, a little above the values."""
    shape = k ** float(power)
    guide = 1.5 * np.max(values / shape, initial=0) * shape
    return Layer("dashes", k, guide, f"k^{{{power}}}".replace("-", "−"), GREY)


def histogram_layer(histogram: "xr.DataArray", kind: Any, label: str, colour: int) -> Layer:
    """Without its empty tails."""
    values, axis = histogram.to_numpy(), histogram[histogram.dims[0]].to_numpy()
    seen = np.flatnonzero(values >= 1e-4 * values.max())
    part = slice(seen[0], seen[-1] + 1)
    return Layer(kind, axis[part], values[part], label, colour)


def mirrored_panel(histogram: "xr.DataArray", title: str = "", *, log: bool = True) -> Panel:
    """The local momentum beside its mirror image, which shows the skew."""
    own = histogram_layer(histogram, "line", "J", 0)
    mirror = Layer("dashes", np.negative(own.x), own.y, "−J", 1)
    label = axis_label("local_momentum")
    return Panel(label, "probability density", [own, mirror], log_y=log, title=title)


def histogram_panels(run: "xr.Dataset") -> list[Panel]:
    panels = []
    for name in _curves(run, "local_density"):
        layers = [histogram_layer(run[name], "line", "", 0)]
        panels.append(Panel(axis_label("local_density"), "probability density", layers))
    for name in _curves(run, "local_momentum"):
        state = name.removeprefix("momentum_histogram").lstrip("_")
        panels.append(mirrored_panel(run[name], state and f"{state} the escape"))
    return panels


def other_panels(run: "xr.Dataset") -> list[Panel]:
    """Every other real curve, so that a user's own experiment is shown too."""
    if has_modes(run):  # they have a view of their own
        return [curve_panel(run, run[name], "line") for name in _curves(run, "x")]
    known = {"time", "sample", "local_density", "local_momentum", *POINT_LISTS}
    names = _curves(run, *map(str, set(run.dims) - known))
    return [
        curve_panel(run, run[name], "points" if run[name].size < 60 else "line")
        for name in names
        if name not in SPLIT_SPECTRA
    ]


def _curves(run: "xr.Dataset", *axes: str) -> Iterator[str]:
    for name, variable in sorted(run.data_vars.items(), key=str):
        is_curve = variable.ndim == 1 and variable.dims[0] in axes and variable.size > 0
        if is_curve and variable.dtype.kind in "fiub" and not str(name).endswith("_error"):
            yield str(name)


def is_logarithmic(name: str) -> bool:
    return name.removesuffix("_series") in _LOGARITHMIC or name.endswith("_spectrum")


def variable_label(run: "xr.Dataset", name: str) -> str:
    label = axis_label(name, is_ours=is_ours(name, [kind_of(run.attrs)]))
    label = of_the_field(name, label) if "lacking_atoms" in run else label
    return with_unit(label, unit_of(run.get(name)))


def curve_panel(run: "xr.Dataset", curve: "xr.DataArray", kind: Any) -> Panel:
    axis, thinned = str(curve.dims[0]), slice(None, None, 1 + curve.size // _MOST_POINTS)
    x = curve[axis].to_numpy() if curve[axis].dtype.kind in "fiu" else np.arange(curve.size)
    name, y = str(curve.name), curve.to_numpy().astype(float)[thinned]
    errors = run.get(f"{name}_error")
    has_errors = errors is not None and errors.dims == curve.dims
    span = around(y, run[f"{name}_error"].to_numpy()[thinned]) if has_errors else None
    layer = Layer("thin" if len(y) > 500 else kind, x[thinned], y, span=span)
    title = f"1 in {thinned.step} of {curve.size:,} points" * (thinned.step > 1)
    labels = variable_label(run, axis), variable_label(run, name)
    return Panel(*labels, [layer], log_y=is_logarithmic(name), title=title)
