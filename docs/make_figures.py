"""Draws the figures of validation.md from a catalog of the shipped studies.

python docs/make_figures.py CATALOG [FIGURE ...]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import tgpe

FOLDER = Path(__file__).with_name("figures")
FITS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "arrhenius": ("arrhenius", "study=escape-times", {}),
    "scan-density": ("low-temperature", "study=temperature-scans hold=density", {}),
    "scan-pressure": ("low-temperature", "study=temperature-scans hold=pressure", {}),
    "scan-chemical-potential": (
        "low-temperature",
        "study=temperature-scans hold=chemical_potential",
        {},
    ),
    "critical-point": ("critical-point", "study=critical-point", {}),
    "specific-heat-single": (
        "specific-heat",
        "study=specific-heat-single resolution=64",
        {"equal_backgrounds": True},
    ),
    "specific-heat-density": (
        "specific-heat",
        "study=specific-heat-double hold=density",
        {"equal_backgrounds": True},
    ),
    "specific-heat-pressure": (
        "specific-heat",
        "study=specific-heat-double hold=pressure",
        {"equal_backgrounds": True},
    ),
    "counterflow-momentum": ("normal-density", "study=counterflow-momentum", {}),
    "normal-density": ("normal-density", "study=normal-density", {}),
    "kelvin": ("kelvin", "study=ring-velocities", {}),
    "kelvin-spectrum": ("kelvin-spectrum", "study=ring-kelvin-waves", {}),
    "mutual-friction": ("mutual-friction", "study=lattice-friction,ring-counterflow", {}),
}


def opened(catalog: tgpe.Catalog, **values: Any) -> list[xr.Dataset]:
    return [catalog.open(run_id) for run_id in catalog.search(**values).run_ids]


def histograms(catalog: tgpe.Catalog) -> None:
    _, axes = plt.subplots(2, 3, figsize=(13, 7), layout="constrained")
    dynamics = opened(catalog, study="table-1-tgpe")
    for panel, run in zip(axes.flat, opened(catalog, study="table-1-sgle"), strict=False):
        twin = min(dynamics, key=lambda other: abs(other.attrs["energy"] - run.attrs["energy"]))
        panel.plot(run["local_density"], run["density_histogram"], label="SGLE")
        panel.plot(twin["local_density"], twin["density_histogram"], "--", label="TGPE")
        seen = run["local_density"][run["density_histogram"] > 1e-3]
        panel.set(xlim=(seen[0], seen[-1]), xlabel="local density", ylabel="probability density")
        panel.legend(title=f"T = {run.attrs['temperature']:g}, 32³")
    for panel, run in zip(axes.flat[4:], opened(catalog, study="momentum-histograms"), strict=True):
        panel.semilogy(run["local_momentum"], run["momentum_histogram"], label="p")
        panel.semilogy(-run["local_momentum"], run["momentum_histogram"], "--", label="−p")
        panel.set(xlim=(-4, 4), ylim=(1e-5, 2), xlabel="local momentum p along z")
        panel.legend(title=f"T = 1, w = {run.attrs['counterflow']:g}, 64³")


def low_modes(catalog: tgpe.Catalog) -> None:
    _, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained", sharey=True)
    choices = {
        "double projector, density held": {"study": "specific-heat-double", "hold": "density"},
        "double projector, pressure held": {"study": "specific-heat-double", "hold": "pressure"},
        "single projector, density held": {"study": "specific-heat-single", "resolution": 64},
    }
    for panel, (title, values) in zip(axes, choices.items(), strict=True):
        occupation = catalog.search(**values).to_xarray()["occupation"].mean("realization").load()
        for k2 in range(4):
            panel.semilogy(
                occupation["temperature"], occupation.sel(k2=k2), ".-", label=f"k² = {k2}"
            )
        panel.set(title=title, xlabel="T")
    axes[0].set_ylabel("mean occupation of one mode, 64³")
    axes[0].legend()


def draw_lines(panel: Any, run: xr.Dataset, time: float, colour: Any, shift: Any = 0) -> None:
    now = run["line_time"].values == time
    for number in np.unique(run["line_number"].values[now]):
        points = run["line_points"].values[run["line_number"].values == number].astype(float)
        points = np.vstack([points, points[:1]])
        points = (points + shift) % (2 * np.pi)
        jumps = np.flatnonzero(abs(np.diff(points, axis=0)).max(axis=1) > 1) + 1
        panel.plot(*np.insert(points, jumps, np.nan, axis=0).T, color=colour, linewidth=1.2)
    panel.set(xlim=(0, 2 * np.pi), ylim=(0, 2 * np.pi), zlim=(0, 2 * np.pi), box_aspect=(1, 1, 1))
    panel.set(xticks=[], yticks=[], zticks=[])


def tracked_ring(catalog: tgpe.Catalog) -> None:
    figure = plt.figure(figsize=(13, 4.5), layout="constrained")
    (run,) = opened(catalog, study="ring-kelvin-waves", realization=0)
    panel = figure.add_subplot(1, 3, 1, projection="3d")
    for shade, time in enumerate(times := np.unique(run["line_time"])[:6]):
        draw_lines(panel, run, time, plt.cm.viridis(shade / 6))
    panel.set_title(f"a ring of 20ξ at T = 1, t = 0 to {times[-1]:.0f}")
    radius, length = (figure.add_subplot(1, 3, place) for place in (2, 3))
    for colour, counterflow in enumerate((0, 0.2, 0.4)):
        rings = opened(catalog, study="ring-counterflow", counterflow=counterflow)
        for ring in rings:
            style = {"color": f"C{colour}", "linewidth": 0.7}
            label = f"w = {counterflow}" if ring is rings[0] else None
            radius.plot(ring["time"], ring["radius_series"], **style, label=label)
            length.plot(ring["time"], ring["length_series"], **style)
    radius.set(xlabel="time", ylabel="radius / ξ", title="rings of 15ξ at T = 1")
    length.set(xlabel="time", ylabel="line length")
    radius.legend()


def nucleation(catalog: tgpe.Catalog) -> None:
    figure = plt.figure(figsize=(13, 7), layout="constrained")
    top, bottom = figure.subfigures(2)
    runs = opened(catalog, study="nucleation", escaped=True)
    run = min(runs, key=lambda run: (run.attrs["temperature"], run.attrs["escape_time"]))
    times, escape = np.unique(run["line_time"]), run.attrs["escape_time"]
    # The box is periodic, so put the young ring in its middle.
    young = times[abs(times - escape + 9).argmin()]
    longest = run["line_number"].values[run["line_time"].values == young][0]
    centre = run["line_points"].values[run["line_number"].values == longest].mean(axis=0)
    for place, lead in enumerate((12, 9, 7, 5, 2), start=1):
        time = times[abs(times - escape + lead).argmin()]
        panel = top.add_subplot(1, 5, place, projection="3d", title=f"t = {time:.1f}")
        draw_lines(panel, run, time, "C3", np.pi - centre)
    series, shapes = bottom.subplots(1, 2)
    for name, label in (("condensate", "k = 0"), ("first_mode", "k = 1"), ("momentum", "momentum")):
        series.plot(run["time"], run[f"{name}_series"], label=label)
    series.set(xlabel="time", ylabel="occupation, or momentum")
    series.legend(title=f"T = {run.attrs['temperature']:g}, w = {run.attrs['counterflow']:g}, 64³")
    for state in ("before", "after"):
        shapes.plot(run["local_momentum"], run[f"momentum_histogram_{state}"], label=state)
    shapes.set(xlim=(-2, 2), xlabel="local momentum along z", ylabel="probability density")
    shapes.legend()


PICTURES: dict[str, Callable[[tgpe.Catalog], None]] = {
    "histograms": histograms,
    "low-modes": low_modes,
    "tracked-ring": tracked_ring,
    "nucleation": nucleation,
}


def main(location: str, *names: str) -> None:
    catalog = tgpe.open_catalog(location)
    for name in names or [*FITS, *PICTURES]:
        if name in FITS:
            model, terms, options = FITS[name]
            fit = tgpe.fit(model, catalog.search(*terms.split()), **options)
            print(f"\n--- {name}\n{fit}")
            fit.save_plot(FOLDER / f"{name}.png")
        else:
            PICTURES[name](catalog)
            plt.savefig(FOLDER / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
