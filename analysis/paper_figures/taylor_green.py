"""The paper's Figs. 3 to 5: the Taylor–Green vortex decays and thermalizes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tgpe.analysis.paper_figures.figure import Counterpart, Figure, ids_of
from tgpe.analysis.plotting.captions import caption_of, lettered
from tgpe.analysis.plotting.labels import run_title
from tgpe.analysis.plotting.panels import Layer, Panel
from tgpe.analysis.views.curves import energies_panel, spectra_panel
from tgpe.analysis.views.slices import colour_top, stored_slice
from tgpe.analysis.views.stored_fields import time_title
from tgpe.analysis.views.survey import Survey, split

_STUDIES = tuple(f"taylor-green-{size}" for size in (64, 128, 256, 512))
_DECAYED = 0.1  # of the vortices' initial energy
_MOMENTS = np.array([0, 0.1, 0.2, 0.3, 0.5, 1])  # of the run: most happens early


def ladder(survey: Survey, studies: Sequence[str], held: str) -> pd.DataFrame:
    """The longest run of each grid, among the most grids that agree in `held`. Coarsest first."""
    rows = survey.of("taylor_green", studies)
    if rows.empty:
        return rows
    rows = rows.assign(dispersion=(rows["coherence_length"] * rows["kmax"]).round(2))
    groups = [group for _, group in split(rows, (held, "projector", "sound_speed"))]
    rows = max(groups, key=lambda one: (one["resolution"].nunique(), one["resolution"].max()))
    return rows.sort_values(["resolution", "duration", "symmetric"]).groupby("resolution").tail(1)


def _finest_decayed(rows: pd.DataFrame) -> pd.Series:
    left = rows["final_incompressible_energy"] / rows["initial_incompressible_energy"]
    return (rows[left < _DECAYED] if (left < _DECAYED).any() else rows).iloc[-1]


def _densities(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if (rows := ladder(survey, studies, "dispersion")).empty:
        return None
    run = survey.open(rows["run_id"].iloc[-1])
    places = np.unique(np.rint(_MOMENTS * (run.sizes["slice_time"] - 1)).astype(int))
    caption = (
        f"The density at {run_title(rows.iloc[-1])} on the plane z = 0, where the paper draws "
        "surfaces in the box. Dark spots are vortex cores, and the ripples are sound."
    )
    top = colour_top(list(run["density_slices"][places].to_numpy()))
    return Figure(caption, ids_of(rows.tail(1)), [stored_slice(run, x, top) for x in places])


def _energies(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if (rows := ladder(survey, studies, "dispersion")).empty:
        return None
    main, runs = _finest_decayed(rows), list(map(survey.open, rows["run_id"]))
    panels = [energies_panel(survey.open(main["run_id"]), run_title(main))]
    for name, label in (
        ("incompressible_energy", "vortices' energy e_{kin}^{i}"),
        ("vortex_length", "vortex length"),
    ):
        layers = [
            Layer("line", run["time"], run[f"{name}_series"], run_title(run.attrs), colour)
            for colour, run in enumerate(runs)
        ]
        title = f"ξk_{{max}} = {main['dispersion']:g}"
        panels.append(Panel("time t", label, layers, title=title))
    return Figure(caption_of(panels), ids_of(rows), panels)


def _spectra(survey: Survey, studies: Sequence[str]) -> Figure | None:
    if (rows := ladder(survey, studies, "dispersion")).empty:
        return None
    row = _finest_decayed(rows)
    run = survey.open(row["run_id"])
    energy, times = run["incompressible_energy_series"].to_numpy(), run["time"].to_numpy()
    longest = int(run["vortex_length_series"].to_numpy().argmax())
    fading = np.flatnonzero(energy > _DECAYED * energy[0])[-1]
    moments = {
        int(fading): "when the vortices last hold a tenth of their energy",
        longest: "when the vortices are longest",
        0: "at the start",
        len(times) - 1: "at the end",
    }
    panels = [
        spectra_panel(run, time, f"{run_title(row)}, {time_title(time)}")
        for time in times[sorted(moments)]
    ]
    limits = np.array([panel.y_range for panel in panels])
    shared = (max(limits.min(), 1e-6 * limits.max()), limits.max())
    caption = lettered(f"Energy spectra {moments[place]}." for place in sorted(moments))
    caption += " Dashes share e_{kin} equally among the modes."
    return Figure(caption, [row["run_id"]], [replace(one, y_range=shared) for one in panels])


COUNTERPARTS = [
    Counterpart("fig-3", "Fig. 3", "The Taylor–Green vortex", _STUDIES, _densities),
    Counterpart("fig-4", "Fig. 4", "Its energies", _STUDIES, _energies),
    Counterpart("fig-5", "Fig. 5", "Its spectra", _STUDIES, _spectra),
]
