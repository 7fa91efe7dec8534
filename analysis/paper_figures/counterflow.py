"""The paper's Figs. 8 and 9: momentum under counterflow, and the nucleation of rings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tgpe.analysis.paper_figures.figure import Counterpart, Figure, fit_panels, fits_of, ids_of
from tgpe.analysis.plotting.captions import caption_of, lettered
from tgpe.analysis.plotting.labels import axis_label, run_title
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.views.curves import mirrored_panel
from tgpe.analysis.views.lines import Lines
from tgpe.analysis.views.survey import Survey, split

_LEADS = (1.2, 0.9, 0.7, 0.5, 0.2, 0)  # before the escape, in 1/α₀


def _momentum(survey: Survey, studies: Sequence[str]) -> Figure | None:
    fits = fits_of(survey, "normal-density", studies)
    sweeps = [
        (one, fit) for one, fit in fits if max(r["speeds"] for r in fit.tables["temperatures"]) > 1
    ]
    panels = fit_panels(sweeps, "momentum") + fit_panels(fits, "normal_density")
    caption = caption_of(panels, {"first order": "Dashes are the theory of phonons."})
    return Figure(caption, ids_of(*(one.rows for one, _ in fits)), panels) if panels else None


def _momentum_histograms(survey: Survey, studies: Sequence[str]) -> Figure | None:
    rows = survey.of("equilibrium", studies)
    if rows.empty:
        return None
    groups = split(rows[rows["temperature"] > 0], survey.settings(rows, "counterflow", "sampler"))
    flowing = [group for _, group in groups if group["counterflow"].any()]
    if not flowing:
        return None
    group = max(flowing, key=lambda one: (one["counterflow"].eq(0).any(), one["temperature"].max()))
    ends = group.iloc[np.argsort(group["counterflow"].abs().to_numpy(), kind="stable")[[0, -1]]]
    ends = ends.drop_duplicates("counterflow")
    panels = [
        mirrored_panel(
            survey.open(row["run_id"])["momentum_histogram"],
            run_title(row, "temperature", "counterflow"),
        )
        for _, row in ends.iterrows()
    ]
    caption = lettered(
        "The histogram of the local momentum and its mirror image, "
        + ("which counterflow sets apart." if flow else "at rest.")
        for flow in ends["counterflow"]
    )
    return Figure(caption, ids_of(ends), panels)


def _escape(survey: Survey, studies: Sequence[str], *, followed: bool) -> pd.Series | None:
    """The coldest run that escaped, of those that went on afterwards if there are any."""
    rows = survey.of("escape", studies)
    if rows.empty or not rows["escaped"].any():
        return None
    rows = rows[rows["escaped"].astype(bool)]
    rows = rows.assign(stopped=rows["after_escape"] == 0)
    row = rows.sort_values(["stopped", "temperature", "escape_time"]).iloc[0]
    return None if followed and row["stopped"] else row


def _jump(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if (row := _escape(survey, studies, followed=False)) is None:
        return None
    run, title = survey.open(row["run_id"]), run_title(row, "temperature", "counterflow")
    modes = [
        Layer("line", run["time"], run[f"{name}_series"], label, colour)
        for colour, (name, label) in enumerate(
            {"condensate": "k = 0", "first_mode": "k = 1"}.items()
        )
    ]
    momentum = [Layer("line", run["time"], run["momentum_series"], colour=2)]
    panels = [
        Panel("time t", "occupation |A_k|²", modes, title=title),
        Panel("time t", axis_label("momentum"), momentum, title=title),
    ]
    escape = f"At t = {row['escape_time']:.3g} another mode becomes fuller than k = 0."
    caption = f"{caption_of(panels)} {escape}"
    return Figure(
        caption + " The run stopped there." * bool(row["stopped"]), [row["run_id"]], panels
    )


def _nucleation(survey: Survey, studies: Sequence[str]) -> Figure | None:
    row = _escape(survey, studies, followed=True)
    if row is None or not (lines := Lines(survey.open(row["run_id"]))).times.size:
        return None
    alpha = row["sound_speed"] * row["coherence_length"] / np.sqrt(2)
    times = list(dict.fromkeys(lines.nearest(row["escape_time"] - x / alpha) for x in _LEADS))
    young = lines.at(times[min(1, len(times) - 1)])[0].mean(axis=0)
    caption = (
        f"Vortex lines longer than 10ξ at {run_title(row, 'temperature', 'counterflow')}, around "
        f"the escape at t = {row['escape_time']:.3g}. The periodic box is centred on the young "
        "ring. The counterflow is upward, and the lines cast a shadow on the floor."
    )
    return Figure(caption, [row["run_id"]], [lines.panel(time, centre=young) for time in times])


def _two_states(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if (row := _escape(survey, studies, followed=True)) is None:
        return None
    run, panels = survey.open(row["run_id"]), []
    for name, state in (("I", "before"), ("II", "after")):
        title = f"state {name}, {state} the escape: P = {row[f'momentum_{state}']:.3g}"
        panels.append(mirrored_panel(run[f"momentum_histogram_{state}"], title, log=False))
    caption = f"The local momentum at {run_title(row, 'temperature', 'counterflow')}."
    return Figure(caption, [row["run_id"]], panels)


def _arrhenius(survey: Survey, studies: Sequence[str]) -> Figure | None:
    fits = fits_of(survey, "arrhenius", studies)
    panels, through = fit_panels(fits, "mean_wait"), "through the middle of the fit."
    theories = {
        "thin ring": f"Grey dashes have the slope of the paper's thin-ring barrier, {through}",
        "saddle": f"Green dashes have the slope of the saddle's barrier, {through}",
    }
    caption = caption_of(panels, theories, lambda _: "The mean wait for a ring, with its fit")
    used = ids_of(*(selection.rows for selection, _ in fits))
    return Figure(caption, used, panels) if fits else None


_SWEEPS, _ESCAPES = ("counterflow-momentum", "normal-density"), ("escape-times", "escape-saddle")
COUNTERPARTS = [
    Counterpart("fig-8a", "Fig. 8a", "Momentum and the normal density", _SWEEPS, _momentum),
    Counterpart(
        "fig-8bc",
        "Fig. 8b, c",
        "Momentum histograms",
        ("momentum-histograms",),
        _momentum_histograms,
    ),
    Counterpart("fig-9a", "Fig. 9a", "The condensate's jump", ("nucleation",), _jump),
    Counterpart("fig-9b", "Fig. 9b", "A ring nucleates", ("nucleation",), _nucleation),
    Counterpart("fig-9c", "Fig. 9c", "The two states", ("nucleation",), _two_states),
    Counterpart("fig-9d", "Fig. 9d", "The Arrhenius law", _ESCAPES, _arrhenius),
]
