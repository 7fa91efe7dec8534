"""The figure of the slowdown."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel

THEORIES = {"law": "the paper's law", "exchange": "the exchange prediction"}


def predicts(means: pd.DataFrame, theory: str) -> bool:
    return bool((means[theory] > 0).all())


def ring_label(ring: pd.DataFrame) -> str:
    radius = ring.get("initial_radius", ring["mean_radius"]).mean()
    single = ", single" * (ring["projector"].iloc[0] == "single")
    return f"{ring['resolution'].iloc[0]:g}³, R = {radius:.3g}ξ{single}"


def panels_of(
    rings: list[pd.DataFrame], main: pd.DataFrame, solutions: dict[str, Solution]
) -> list[Panel]:
    by_temperature, named = [], set[str]()
    for colour, ring in enumerate(rings):
        bars = around(ring["slowdown"], ring["error"])
        by_temperature.append(
            Layer("points", ring["temperature"], ring["slowdown"], ring_label(ring), colour, bars)
        )
    for colour, ring in enumerate(rings):
        for theory in (x for x in THEORIES if ring.index[0] in main.index and predicts(ring, x)):
            line = np.append(0, ring["temperature"]), np.append(0, ring[theory])
            label = THEORIES[theory] * (theory not in named)
            by_temperature.append(
                Layer("dashes" if theory == "law" else "thin", *line, label, colour)
            )
            named.add(theory)
    panels = [Panel("temperature T", "slowdown Δu/u", by_temperature, key="slowdown")]
    panels += [_radius_panel(rings)] if len(rings) > 1 else []
    for theory, solution in solutions.items():
        prefactor, misses = solution.values["prefactor"], []
        for colour, ring in enumerate(rings):
            if ring.index[0] in main.index:
                excess = ring["slowdown"] - prefactor * ring[theory]
                misses.append(Misses(ring[theory], excess, ring["error"], "", colour))
        panel = residual_panel(f"slowdown by {THEORIES[theory]}", misses)
        panels.append(replace(panel, title=f"prefactor {solution.parameter('prefactor')}"))
    return panels


def _radius_panel(rings: list[pd.DataFrame]) -> Panel:
    """In units of the law, where it and the exchange prediction part."""
    means, layers = pd.concat(rings), []
    for colour, ring in enumerate(rings):
        share, error = ring["slowdown"] / ring["law"], ring["error"] / ring["law"]
        layers.append(Layer("points", ring["mean_radius"], share, "", colour, around(share, error)))
    layers.append(
        Layer("dashes", means["mean_radius"].agg(["min", "max"]), [1, 1], THEORIES["law"], GREY)
    )
    grids = [key for key in ("projector", "resolution", "kmax", "coherence_length") if key in means]
    for place, (_, grid) in enumerate(means.dropna(subset="exchange").groupby(grids)):
        grid = grid.sort_values("mean_radius")
        label = THEORIES["exchange"] * (not place)
        layers.append(
            Layer("line", grid["mean_radius"], grid["exchange"] / grid["law"], label, GREY)
        )
    return Panel("mean radius R/ξ", "slowdown / the paper's law", layers, key="radius")
