"""What a run holds over time, as frames that share their scales."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.views import curves, modes, slices
from tgpe.analysis.views.lines import LARGEST_TRACED, Lines
from tgpe.analysis.views.slices import Plane
from tgpe.analysis.views.stored_fields import (
    box_sides,
    family_labels,
    field_at,
    field_times,
    time_titles,
)
from tgpe.analysis.views.survey import spread_out
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store.rows import side_of
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion

if TYPE_CHECKING:
    import xarray as xr

NO_FIELD = (
    "This run stored no field. Run it again with `store_field = true`, or with `snapshot_times` "
    "where its experiment has them. The same seed and realization give the same trajectory."
)
_FIELDS = ("psi", "snapshots", "stationary_density")


@dataclass(frozen=True)
class Film:
    """`titles` has one for each frame. `lines` are there if the frames are projections of them."""

    titles: list[str]
    frame: Callable[[int], list[Panel]]
    caption: str
    plane: Plane | None = None
    lines: Lines | None = None
    along: str = "time"


def films_of(run: "xr.Dataset", plane: str = "") -> dict[str, Callable[[], Film]]:
    """By name, the most telling first. `plane` is such as "z=16", or empty for the middle of y."""
    found: dict[str, Callable[[], Film]] = {}
    dimension, has_field = len(box_sides(run)), field_times(run).size > 0
    if "total_column_density" in run and "camera_x" in run:
        found["camera"] = partial(_camera, run)
    if modes.has_modes(run):
        found["shapes"] = partial(_shapes, run, plane)
    if has_field:
        found["field"] = partial(_field, run, plane)
    if "column_density" in run and side_of(run.attrs):
        found["columns"] = partial(_columns, run)
    if "density_slices" in run and "slice_time" in run:
        found["slices"] = partial(_slices, run)
    if dimension == 2 and "vortex_time" in run:
        found["vortices"] = partial(_points, run)
    if dimension == 3 and (has_field or "line_points" in run):
        found["vortices"] = partial(_lines, run)
    if has_spectra := curves.spectrum_times(run).size > 0:
        found["spectra"] = partial(_spectra, run)
    for name, one in run.data_vars.items():
        is_family = one.ndim == 2 and one.size and one.dtype.kind in "fiu"
        is_shown = (
            name in found
            or str(name).endswith("_error")
            or (has_spectra and name in curves.SPLIT_SPECTRA)
        )
        is_other = {*one.dims} & {*curves.POINT_LISTS, "camera_x"} or (
            name == "column_density" and "columns" in found
        )
        if is_family and not (is_shown or is_other or name in _FIELDS):
            found[str(name)] = partial(_curves, run, str(name))
    return found


def film_for_a_movie(run: "xr.Dataset", show: str, plane: str) -> Film:
    """Unless it is named, the first that moves."""
    films = films_of(run, plane)
    if (name := meant_name(show, films)) is None and show:
        hint = suggestion(show, films) if films else NO_FIELD
        raise CatalogError(f"This run has no {shortened(show)} to show. {hint}")
    for make in [films[name]] if name else films.values():
        if len((film := make()).titles) > 1:
            if plane and film.plane is None:
                raise CatalogError(
                    "Only a field in three dimensions has a plane: leave --plane out."
                )
            return film
    raise CatalogError(
        "A movie needs two frames or more. Run it again with `snapshot_times`, such as [0, 1, 2], "
        'or for a gas with record = ["column_density"].'
    )


def _plane(field: "xr.DataArray", typed: str) -> Plane | None:
    if field.ndim < 3:
        return None
    if not (found := re.fullmatch(r"\s*([xyz])\s*(?:=\s*(\d{1,6})?\s*)?", typed.lower() or "y")):
        raise CatalogError(
            f"The plane {shortened(typed)} must read like z=16: an axis and a grid point."
        )
    size = field.sizes[found[1]]
    if (place := int(found[2] or size // 2)) >= size:
        raise CatalogError(f"The grid points along {found[1]} run from 0 to {size - 1}.")
    return Plane(found[1], place)


def _field(run: "xr.Dataset", typed: str) -> Film:
    times = field_times(run)
    plane = _plane(whole := field_at(run, times[0]), typed)
    titles = time_titles(run, times)
    planes, caption = [plane], "The density and the phase"
    if plane is not None:
        titles = [f"{title}, {slices.plane_title(run, whole, plane)}" for title in titles]
        # A plane in the vacuum takes the scale of the cloud.
        planes = list({plane, Plane(plane.axis, whole.sizes[plane.axis] // 2)})
        caption += " on one plane of the box"
    top = slices.colour_top(
        [
            abs(slices.field_on(run, time, one).to_numpy()) ** 2
            for time in spread_out(list(times), 64 if whole.ndim == 1 else 4)
            for one in planes
        ]
    )

    def frame(place: int) -> list[Panel]:
        field = slices.field_on(run, times[place], plane)
        return slices.field_panels(run, field, top, titles[place])

    marks = " The marks show any vortices, and their sense." if whole.ndim > 1 else ""
    return Film(
        titles,
        frame,
        f"{caption}.{marks} Where there is almost no fluid, the phase is left out.",
        plane,
    )


def _shapes(run: "xr.Dataset", typed: str) -> Film:
    plane = _plane(whole := modes.shape_of(run, "u", 0), typed)
    titles = modes.mode_titles(run)
    if plane is not None:
        titles = [f"{title}, {slices.plane_title(run, whole, plane)}" for title in titles]

    def frame(mode: int) -> list[Panel]:
        first, *others = modes.shape_panels(run, mode, plane)
        return [replace(first, title=titles[mode]), *others]

    return Film(titles, frame, modes.SHAPE_CAPTION, plane, along="mode")


def _columns(run: "xr.Dataset") -> Film:
    titles = time_titles(run, run["curve_time"].to_numpy())
    top = slices.colour_top(list(run["column_density"].load().to_numpy()))
    is_summed = run.attrs["dimension"] > 1
    caption = "The density, summed along the last axis" if is_summed else "The density"
    if "lacking_atoms" in run:
        caption += ". This is the field alone, without the atoms that it lacks"
    return Film(titles, lambda n: [slices.column_panel(run, n, top, titles[n])], f"{caption}.")


def _camera(run: "xr.Dataset") -> Film:
    caption = "What a camera sees: all atoms, with those that the field lacks."
    return Film(["the whole gas"], lambda _: [slices.camera_panel(run)], caption)


def _slices(run: "xr.Dataset") -> Film:
    titles = time_titles(run, run["slice_time"].to_numpy())
    top = slices.colour_top(list(run["density_slices"].load().to_numpy()))
    caption = "The density on the plane z = 0."
    return Film(titles, lambda n: [slices.stored_slice(run, n, top, titles[n])], caption)


def _points(run: "xr.Dataset") -> Film:
    times = run["vortex_time"].load().to_numpy()
    if "vortex_count_series" in run:
        times = np.append(times, run["time"][run["vortex_count_series"] == 0])
    if not (times := np.unique(times)).size:
        raise CatalogError("This run found no vortices.")
    titles, caption = time_titles(run, times), "The vortices that the run recorded."
    return Film(titles, lambda n: [slices.points_panel(run, times[n], titles[n])], caption)


def _lines(run: "xr.Dataset") -> Film:
    if not (lines := Lines(run)).times.size:
        raise CatalogError(
            "This run found no vortex lines."
            if lines.is_stored
            else f"Above {LARGEST_TRACED}³, trace a field's lines with `tgpe.solver.vortex_lines`."
        )
    caption = "Vortex lines, with z upward. The longest cast a shadow on the floor."
    if not lines.is_stored:
        caption += " The loops of noise are left out."
    return Film(lines.titles, lambda n: [lines.panel(lines.times[n])], caption, lines=lines)


def _spectra(run: "xr.Dataset") -> Film:
    times = curves.spectrum_times(run)
    titles = ["mean over the run"] if np.isnan(times[0]) else time_titles(run, times)
    ranges = np.array([curves.spectra_panel(run, x).y_range for x in spread_out(list(times), 12)])
    high = float(np.max(ranges))
    limits = max(float(np.min(ranges)), 1e-9 * high), high

    def frame(place: int) -> list[Panel]:
        return [replace(curves.spectra_panel(run, times[place], titles[place]), y_range=limits)]

    caption = "The parts of the energy in each shell of wavenumbers. Dashes share e_{kin} equally."
    return Film(titles, frame, caption)


def _curves(run: "xr.Dataset", name: str) -> Film:
    family = run[name].load()
    first, values = str(family.dims[0]), family.to_numpy().astype(float)
    titles = family_labels(family[first], first)
    is_logarithmic = curves.is_logarithmic(name) and (values > 0).any()
    shown = values[values > 0 if is_logarithmic else np.isfinite(values)]
    low, high = (shown.min(), shown.max()) if shown.size else (0, 1)
    margin = 0.05 * (high - low) or 1
    limits = (
        (max(low, 1e-9 * high) / 2, 2 * high) if is_logarithmic else (low - margin, high + margin)
    )

    def frame(place: int) -> list[Panel]:
        panel = curves.curve_panel(run, family[place], "line")
        return [replace(panel, title=titles[place], y_range=limits, log_y=bool(is_logarithmic))]

    return Film(titles, frame, "")
