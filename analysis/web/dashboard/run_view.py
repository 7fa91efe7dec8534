"""Whatever one run holds: a tab each for its series, spectra, histograms, density and lines."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import panel as pn

from tgpe.analysis.fits.result import Parameter
from tgpe.analysis.plotting.labels import run_title
from tgpe.analysis.plotting.panels import Panel
from tgpe.analysis.views import curves
from tgpe.analysis.views.lines import (
    AZIMUTH,
    ELEVATION,
    LARGEST_TRACED,
    Lines,
    box_sides,
    field_times,
    point_times,
    points_panel,
    time_title,
)
from tgpe.analysis.views.slices import column_panel, field_slice, stored_slice
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard.parts import (
    WIDE,
    Slot,
    flow,
    guarded,
    on_change,
    plot,
    plots,
    text,
)

if TYPE_CHECKING:
    import xarray as xr

_NO_FIELD = (
    "This run stored no field. Run it again with `store_field = true`: the same seed and "
    "realization give the same trajectory."
)


def load_run(survey: Survey, start: str) -> "xr.Dataset":
    return survey.open(survey.runs.search(run_id=start).run_ids[0])


def run_view(run: "xr.Dataset") -> list[Any]:
    row = run.attrs
    makers: dict[str, Callable[[], Any]] = {}
    if series := curves.series_panels(run):
        makers["Time series"] = lambda: plots(series)
    others = curves.other_panels(run)
    if others or curves.spectrum_times(run).size:
        makers["Spectra"] = lambda: flow(*_spectra(run), *map(plot, others))
    if histograms := curves.histogram_panels(run):
        makers["Histograms"] = lambda: plots(histograms)
    makers["Density"] = lambda: _density(run)
    if (dimension := len(box_sides(run))) == 3:
        makers["Vortex lines"] = lambda: _lines(run)
    elif dimension == 2:
        makers["Vortices"] = lambda: _points(run)
    title = f"{row['experiment']} run {row['run_id'][:12]}: "
    title += run_title(row, "temperature", "counterflow", "realization")
    warnings = [text("note", row["warnings"])] if row.get("warnings") else []
    return [text("subheading", title), *warnings, text("run_row", *_sections(run)), _tabs(makers)]


def _sections(run: "xr.Dataset") -> tuple[dict, dict, dict]:
    row = dict(run.attrs)
    parameters = {name: row.pop(name, None) for name in row.pop("parameter_names").split(",")}
    results = {}
    for name in [name for name in row if name in run and not name.endswith("_error")]:
        value, error = row.pop(name), row.pop(f"{name}_error", None)
        results[name] = Parameter.of(value, error) if error else value
    return parameters, results, row


def _tabs(makers: dict[str, Callable[[], Any]]) -> Any:
    """Each tab reads and draws only once it is opened."""
    tabs = pn.Tabs(
        *((name, pn.Column(min_height=380, **WIDE)) for name in makers), dynamic=True, **WIDE
    )

    def fill() -> None:
        if not len(place := tabs[tabs.active]):
            place.append(guarded(list(makers.values())[tabs.active]))

    fill()
    tabs.param.watch(lambda _: fill(), "active")
    return tabs


def _steered(draw: Callable[..., Panel], *widgets: Any) -> Any:
    """A plot that follows the widgets' values."""
    place = Slot(min_width=400, min_height=380)

    def redraw() -> None:
        values = [widget.value for widget in widgets]
        place.fill(lambda: draw(*values), lambda panel: [plot(panel)])

    redraw()
    on_change(widgets, redraw)
    return pn.Row(place.view, pn.Column(*widgets))


def _time_slider(times: Sequence[float]) -> Any:
    """Its value is a place in `times`."""
    options = {time_title(time).removeprefix("t = "): place for place, time in enumerate(times)}
    return pn.widgets.DiscreteSlider(
        label="time", options=options, width=240, visible=len(options) > 1
    )


def _spectra(run: "xr.Dataset") -> list[Any]:
    times = list(curves.spectrum_times(run))
    if not times:
        return []
    return [_steered(lambda place: curves.spectra_panel(run, times[place]), _time_slider(times))]


def _density(run: "xr.Dataset") -> Any:
    views = [_whole_field(run)] if field_times(run).size else []
    if "density_slices" in run:
        times = run["slice_time"].to_numpy()
        views.append(_steered(lambda place: stored_slice(run, place), _time_slider(list(times))))
    if "column_density" in run and "curve_time" in run:
        slider = _time_slider(list(run["curve_time"].to_numpy()))
        views.append(_steered(lambda place: column_panel(run, place), slider))
    return flow(*views) if views else text("paragraph", _NO_FIELD)


def _whole_field(run: "xr.Dataset") -> Any:
    times = list(field_times(run))
    if len(box_sides(run)) < 3:
        return _steered(lambda place: field_slice(run, times[place]), _time_slider(times))
    size = run.sizes["y"]
    axis = pn.widgets.Select(label="plane across", options=list("xyz"), value="y", width=240)
    index = pn.widgets.IntSlider(label="at grid point", end=size - 1, value=size // 2, width=240)

    def fit_the_axis(_: Any) -> None:
        points = run.sizes[axis.value]
        index.param.update(
            end=points - 1, value=round(index.value * points / (index.end + 1)) % points
        )

    axis.param.watch(fit_the_axis, "value")
    return _steered(
        lambda place, *plane: field_slice(run, times[place], *plane),
        _time_slider(times),
        axis,
        index,
    )


def _lines(run: "xr.Dataset") -> Any:
    lines = Lines(run)
    if not (times := list(lines.times)):
        return text("paragraph", _why_no_lines(run, lines))
    turn, tilt = (
        pn.widgets.IntSlider(label=label, end=end, step=5, value=angle, width=240)
        for label, end, angle in (("turn (°)", 360, AZIMUTH), ("tilt (°)", 90, ELEVATION))
    )
    view = _steered(
        lambda place, *angles: lines.panel(times[place], *angles), _time_slider(times), turn, tilt
    )
    hint = "z is upward, and the lines cast a shadow on the floor."
    view[1].append(text("paragraph", hint, width=240, sizing_mode="fixed"))
    return view


def _points(run: "xr.Dataset") -> Any:
    if not (times := list(point_times(run))):
        return text("paragraph", "This run found none." if "vortex_time" in run else _NO_FIELD)
    return _steered(lambda place: points_panel(run, times[place]), _time_slider(times))


def _why_no_lines(run: "xr.Dataset", lines: Lines) -> str:
    if lines.is_stored:
        return "This run found no vortex lines."
    if field_times(run).size:
        return f"Above {LARGEST_TRACED}³, trace the field's lines with `tgpe.solver.vortex_lines`."
    if "snapshot_times" in run.attrs:
        return "This run stored no field to trace. Give it `snapshot_times`, such as `[0, 5, 10]`."
    if "after_escape" in run.attrs:
        return "This run stored no lines. With `after_escape = 20` an escape stores its ring."
    return _NO_FIELD
