"""The pictures of the gallery's studies, for make_figures.py."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

import tgpe
from tgpe.analysis.paper_figures.figure import Figure
from tgpe.analysis.plotting.panels import GREY, Layer, Panel, around
from tgpe.analysis.views.comparison import compare
from tgpe.analysis.views.curves import energies_panel
from tgpe.analysis.views.ensemble import Ensemble
from tgpe.analysis.views.films import films_of
from tgpe.analysis.views.highlights import highlights
from tgpe.analysis.views.mean_curves import mean_curves


def runs_of(catalog: tgpe.Catalog, study: str, key: str) -> list:
    if not len(runs := catalog.search(study=study)):
        raise tgpe.CatalogError(f"There are no runs of {study}.")
    return sorted(map(catalog.open, runs.run_ids), key=lambda run: run.attrs[key])


def collective_modes(catalog: tgpe.Catalog) -> list[Panel]:
    runs, found = runs_of(catalog, "collective-modes", "interaction"), []
    for run in runs:
        own = catalog.search(run_id=run.attrs["run_id"])
        fits = [tgpe.fit("oscillation", own, y=y) for y in ("centre_x", "width_z", "width_y")]
        found.append([fit.parameters["frequency"].value for fit in fits])
        print(
            run.attrs["interaction"],
            run.attrs["initial_chemical_potential"],
            *(fit.parameters["frequency"] for fit in fits),
        )
    levels, last = [run.attrs["initial_chemical_potential"] for run in runs], runs[-1]
    widths = [
        Layer("line", last["time"], last[f"width_{axis}_series"], f"along {axis}", colour)
        for colour, axis in enumerate("yz")
    ]
    layers = [Layer("dashes", [0, 1.1 * levels[-1]], [x, x], "", GREY) for x in np.sqrt([1, 5, 2])]
    for colour, name in enumerate(("sloshing", "breathing", "quadrupole")):
        layers.append(Layer("points", levels, np.array(found)[:, colour], name, colour + 2))
    return [
        Panel("time t", "width", widths),
        Panel("μ/ħω", "frequency/ω", layers, y_range=(0.8, 3)),
    ]


def vortex_shedding(catalog: tgpe.Catalog) -> list[Panel]:
    runs = runs_of(catalog, "vortex-shedding", "speed")
    counts = [
        Layer("line", run["time"], run["vortex_count_series"], f"{run.attrs['speed']}c", colour)
        for colour, run in enumerate(runs)
    ]
    last = runs[-1].roll(x=runs[-1].sizes["x"] // 2)  # the wake in one piece
    picture = films_of(last)["field"]().frame(0)[0]
    title = f"{last.attrs['speed']}c, at the end"
    return [replace(picture, title=title, x_label="x − L/2"), Panel("time t", "vortices", counts)]


def droplet(catalog: tgpe.Catalog) -> list[Panel]:
    runs = runs_of(catalog, "droplet", "atoms")

    def curves(name: str) -> list[Layer]:
        return [
            Layer("line", run["time"], run[name], f"{run.attrs['atoms']:g} atoms", colour)
            for colour, run in enumerate(runs)
        ]

    smallest = Layer("dashes", [0, runs[0].attrs["duration"]], [18.65] * 2, "", GREY)
    return [
        Panel("time t", "atoms", [*curves("atoms_series"), smallest]),
        Panel("time t", "width", curves("width_x_series")),
    ]


def kibble_zurek(catalog: tgpe.Catalog) -> list[Panel]:
    panels = []
    for study, y, label in (
        ("ring", "winding_square", "⟨W²⟩"),
        ("plane", "vortex_count", "vortices"),
    ):
        fit = tgpe.fit("power-law", catalog.search(study=f"kibble-zurek-{study}"), x="ramp", y=y)
        print(fit.summary)
        title = f"{study}: exponent {fit.parameters['exponent']}".replace("-", "−")
        layers = [replace(layer, label="") for layer in fit.panels[0].layers]
        panels.append(
            replace(
                fit.panels[0], x_label="quench time τ_Q", y_label=label, title=title, layers=layers
            )
        )
    return panels


def box_trap(catalog: tgpe.Catalog) -> list[Panel]:
    runs = runs_of(catalog, "box-trap", "temperature")
    rows = {name: np.array([run.attrs[name] for run in runs]) for name in runs[0].attrs}
    values, errors = rows["condensate_atoms"], rows["condensate_atoms_error"]
    print(rows["temperature"], values, errors, rows["mean_atoms"], rows["warnings"])
    points = Layer(
        "points", 1e9 * rows["temperature"], values / 1e3, "", 0, around(values / 1e3, errors / 1e3)
    )
    (picture,) = films_of(runs[2])["columns"]().frame(-1)
    picture = replace(picture, title=f"{1e9 * runs[2].attrs['temperature']:g} nK")
    return [picture, Panel("temperature (nK)", "condensed atoms / 1000", [points], y_range=(0, 30))]


def sound(catalog: tgpe.Catalog) -> list[Panel]:
    fits = tgpe.fit("sound", catalog.search(study="sound"), by="temperature", waves=2)
    print(fits)
    rows, layers = fits.to_dataframe(), []
    for colour, (name, label) in enumerate((("speed", "first"), ("second_speed", "second"))):
        span = around(rows[name], rows[f"{name}_error"])
        layers.append(Layer("points", rows["temperature"], rows[name], label, colour + 2, span))
    spectrum = replace(fits[2].panels[0], title=f"T = {rows['temperature'][2]:g}")
    return [
        spectrum,
        Panel("temperature T", "speed of sound", layers, x_range=(0, 2), y_range=(0, 1.5)),
    ]


def stirring(catalog: tgpe.Catalog) -> list[Panel]:
    panels = films_of(runs_of(catalog, "stirring", "speed")[-1])["field"]().frame(-1)
    return [replace(one, x_range=(-32e-6, 32e-6), y_range=(-32e-6, 32e-6)) for one in panels]


def condensation(catalog: tgpe.Catalog) -> list[Panel]:
    runs_of(catalog, "condensation", "temperature")
    runs = catalog.search(study="condensation")
    some = Ensemble(runs.search(temperature=[1, 2, 3, 3.5, 4]))
    return [highlights(Ensemble(runs))[0].panel, mean_curves(some, "g1").panel]


def unbinding(catalog: tgpe.Catalog) -> list[Panel]:
    runs_of(catalog, "unbinding", "temperature")
    ensemble = Ensemble(catalog.search(study="unbinding"))
    results = ("superfluid_density", "coarse_vortex_count")
    return [compare(ensemble, "temperature", y).panel for y in results]


def thermal_activation(catalog: tgpe.Catalog) -> list[Panel]:
    fit = tgpe.fit("arrhenius", catalog.search(study="escape-times"))
    print(fit.summary)
    return [fit.panels[2], fit.panels[0]]


def vortex_ring(catalog: tgpe.Catalog) -> list[Panel]:
    run = runs_of(catalog, "ring-kelvin-waves", "realization")[0]
    lines = films_of(run)["vortices"]().lines
    picture = lines.panel(time := lines.times[-1], lines.at(time)[0].mean(axis=0))
    spectrum = tgpe.fit("kelvin-spectrum", catalog.search(study="ring-kelvin-waves"))
    print(spectrum.summary)
    return [picture, spectrum.panels[0]]


def turbulence(catalog: tgpe.Catalog) -> list[Panel]:
    (run,) = runs_of(catalog, "taylor-green-128", "resolution")
    return [*films_of(run)["slices"]().frame(1), energies_panel(run)]


def _figure(make: Callable[[tgpe.Catalog], list[Panel]]) -> Callable[[tgpe.Catalog], Figure]:
    return lambda catalog: Figure("", [], make(catalog))


GALLERY = {
    make.__name__.replace("_", "-"): _figure(make)
    for make in (
        *(stirring, collective_modes, vortex_shedding, kibble_zurek, box_trap, sound, droplet),
        *(condensation, unbinding, thermal_activation, vortex_ring, turbulence),
    )
}
