"""The paper's Figs. 10 to 12: lattices and rings in a warm fluid."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.fits.reference_values import PAPER_B_PRIME
from tgpe.analysis.paper_figures.figure import (
    Counterpart,
    Figure,
    fit_panels,
    fit_title,
    fits_of,
    ids_of,
)
from tgpe.analysis.plotting.captions import caption_of
from tgpe.analysis.plotting.labels import axis_label, run_title, settings_text
from tgpe.analysis.plotting.panels import GREY, Layer, Panel, around
from tgpe.analysis.views.lines import Lines
from tgpe.analysis.views.survey import Survey, split, spread_out

_MOST_SETTINGS, _MOST_REALIZATIONS = 6, 8


def _followed(survey: Survey, experiment: str, studies: Sequence[str]) -> pd.DataFrame:
    rows = survey.of(experiment, studies)
    return rows[rows["followed_until"] > 0] if len(rows) else rows


def _pictures(survey: Survey, rows: pd.DataFrame, *columns: str) -> Figure | None:
    """Four moments of the warmest and longest run."""
    if rows.empty:
        return None
    order = ["temperature", "followed_until", "realization"]
    row = rows.sort_values(order, ascending=[False, False, True]).iloc[0]
    lines = Lines(survey.open(row["run_id"]))
    caption = (
        f"The zeros of ψ at {run_title(row, 'temperature', 'counterflow', *columns)}, where the "
        "paper draws surfaces of low density. z is upward, and the floor shows their shadow."
    )
    times, is_ring = spread_out(list(lines.times), 4), row["experiment"] == "ring"
    centres = [lines.at(time)[0].mean(axis=0) if is_ring else np.pi for time in times]
    panels = [lines.panel(time, centre=x) for time, x in zip(times, centres, strict=True)]
    caption += " The periodic box moves with the ring." * is_ring
    return Figure(caption, [row["run_id"]], panels)


def _lattice(survey: Survey, studies: Sequence[str]) -> Figure | None:
    return _pictures(survey, _followed(survey, "lattice", studies))


def _ring(survey: Survey, studies: Sequence[str]) -> Figure | None:
    return _pictures(survey, _followed(survey, "ring", studies), "initial_radius")


def _trajectories(survey: Survey, studies: Sequence[str]) -> Figure | None:
    rows = _followed(survey, "lattice", studies)
    if rows.empty:
        return None
    _, rows = max(
        split(rows, survey.settings(rows, "temperature")), key=lambda group: len(group[1])
    )
    firsts = rows.sort_values(["temperature", "realization"]).drop_duplicates("temperature")
    firsts = firsts.loc[spread_out(list(firsts.index), _MOST_SETTINGS)]
    layers = []
    for colour, (_, row) in enumerate(firsts.iterrows()):
        run, label = survey.open(row["run_id"]), f"T = {row['temperature']:g}"
        layers.append(
            Layer("thin", run["perpendicular_series"], run["parallel_series"], label, colour)
        )
    title = run_title(firsts.iloc[0], "counterflow")
    panel = Panel(axis_label("perpendicular"), axis_label("parallel"), layers, title=title)
    caption = (
        "The path of the lattice's lines in one realization: the mean of the four, with the shift "
        "across the counterflow multiplied by each line's sign."
    )
    return Figure(caption, ids_of(firsts), [panel])


def _velocities(survey: Survey, studies: Sequence[str]) -> Figure | None:
    lattices = [x for x in fits_of(survey, "mutual-friction", studies) if "lattices" in x[1].tables]
    rings, panels = fits_of(survey, "kelvin", studies), []
    for selection, fit in lattices:
        cells = [
            (row["temperature"], row["normal_density"] / 2, *vars(row["alpha_prime"]).values())
            for row in fit.tables["lattices"]
        ]
        temperatures, drag, values, errors = np.array(cells, float).T
        x, drag, ours = np.append(0, temperatures), np.append(0, drag), fit.parameters["b_prime"]
        band = around(ours.value * drag, (ours.error or np.nan) * drag)
        layers = [
            Layer("line", x, ours.value * drag, f"B′ = {ours}", 0, band),
            Layer("dashes", x, PAPER_B_PRIME * drag, f"the paper's {PAPER_B_PRIME}", GREY),
            Layer("points", temperatures, values, "lattices", 1, around(values, errors)),
        ]
        title = fit_title(selection, fit)
        panels.append(Panel("temperature T", "parallel velocity / w", layers, title=title))
    panels += fit_panels(rings, "slowdown")
    theories = {
        "B′": "The line is B′ρ_n/2ρ.",
        "the paper's law": "Dashes are the paper's Kelvin-wave law.",
        "the exchange": "Thin lines are the exchange prediction.",
    }
    texts = {"slowdown": "The slowdown of rings", "": "The lattice's drift along the counterflow"}
    caption = caption_of(panels, theories, lambda panel: texts[panel.key])
    caption += " Errors come from the scatter between realizations."
    used = ids_of(*(selection.rows for selection, _ in lattices + rings))
    return Figure(caption, used, panels) if panels else None


def _ring_sizes(survey: Survey, studies: Sequence[str]) -> Figure | None:
    rows = _followed(survey, "ring", studies)
    if rows.empty:
        return None
    groups = [group for _, group in split(rows, survey.settings(rows, "counterflow"))]
    rows = max(groups, key=lambda one: (one["counterflow"].nunique(), one["temperature"].max()))
    lengths, radii, used = [], [], []
    flows = spread_out(list(rows.groupby("counterflow")), _MOST_SETTINGS)
    for colour, (counterflow, part) in enumerate(flows):
        for place, run_id in enumerate(part["run_id"][:_MOST_REALIZATIONS]):
            run, label = (
                survey.open(run_id),
                settings_text({"counterflow": counterflow}) * (not place),
            )
            lengths.append(Layer("thin", run["time"], run["length_series"] ** 2, label, colour))
            radii.append(Layer("thin", run["time"], run["radius_series"], label, colour))
            used.append(run_id)
    title = run_title(rows.iloc[0], "temperature", "initial_radius")
    panels = [
        Panel("time t", "(line length)²", lengths, title=title),
        Panel("time t", axis_label("radius"), radii, title=title),
    ]
    caption = f"{caption_of(panels)} The radius is that of the area which the ring encloses."
    if rows["temperature"].iloc[0] > 0:
        caption += " Thermal Kelvin waves lengthen the line, but leave that area alone."
    caption += " Each curve is one realization."
    return Figure(caption, used, panels)


_LATTICES, _RINGS = ("lattice-friction",), ("ring-velocities",)
COUNTERPARTS = [
    Counterpart("fig-10", "Fig. 10", "The vortex lattice", _LATTICES, _lattice),
    Counterpart("fig-11a", "Fig. 11a", "The lattice's path", _LATTICES, _trajectories),
    Counterpart("fig-11b", "Fig. 11b", "Velocities against T", _LATTICES + _RINGS, _velocities),
    Counterpart(
        "fig-11c", "Fig. 11c", "Rings under counterflow", ("ring-counterflow",), _ring_sizes
    ),
    Counterpart("fig-12", "Fig. 12", "Kelvin waves on a ring", ("ring-kelvin-waves",), _ring),
]
