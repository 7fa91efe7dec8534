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
from tgpe.analysis.views.slices import camera_panel
from tgpe.solver import Gas
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.hartree_fock import HartreeFock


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


def _zoomed(picture: Panel, reach: float) -> Panel:
    """To that far along x, with the same proportions."""
    up = reach * np.ptp(picture.y_range) / np.ptp(picture.x_range)
    return replace(picture, x_range=(-reach, reach), y_range=(-up, up))


def _warm_trap(catalog: tgpe.Catalog, study: str, shown: float, power: float) -> list[Panel]:
    """The camera's picture at that many nK, and the condensate beside a large ideal gas's."""
    runs = runs_of(catalog, study, "temperature")
    run = next(one for one in runs if round(1e9 * one.attrs["temperature"]) == shown)
    rows = catalog.search(study=study).to_dataframe().groupby("temperature")
    heats, shares = rows["reduced_temperature"].mean(), rows["condensate_fraction"].mean()
    print(shares)
    x = np.linspace(0, max(1.05, 1.03 * heats.max()), 300)
    layers = [
        Layer("dashes", x, np.maximum(1 - x**power, 0), "large ideal gas", GREY),
        Layer("points", heats, shares, "tgpe", 0),
    ]
    return [camera_panel(run, f"{shown} nK"), Panel("T/T₀", "condensate fraction", layers)]


def box_trap(catalog: tgpe.Catalog) -> list[Panel]:
    return _warm_trap(catalog, "box-trap", 40, 1.5)


def harmonic_trap(catalog: tgpe.Catalog) -> list[Panel]:
    picture, shares = _warm_trap(catalog, "harmonic-trap", 80, 3)
    gas = Gas(  # in the units of the weak axes, where k_B·T₀ is 32.16
        basis="oscillator",
        cutoff_energy=30,
        potential="0.5*(x**2 + y**2 + 4*z**2)",
        interaction=0.04796,
    )
    heats = np.linspace(0.1, 1, 37)
    theories = (
        HartreeFock(Census(gas, 32.16 * x, 12), gas.interaction, like_the_field=False)
        for x in heats
    )
    curve = [one.with_atoms(2e4).condensate / 2e4 for one in theories]
    layers = [Layer("line", heats, curve, "Hartree–Fock", 2), *shares.layers]
    return [_zoomed(picture, 2e-5), replace(shares, layers=layers)]


def time_of_flight(catalog: tgpe.Catalog) -> list[Panel]:
    held, flown = (runs_of(catalog, x, "realization")[0] for x in ("warm-cloud", "time-of-flight"))
    return [
        _zoomed(camera_panel(held, "in the trap"), 1.5e-5),
        _zoomed(camera_panel(flown, "after 10 ms"), 4e-5),
    ]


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


def weak_link(catalog: tgpe.Catalog) -> list[Panel]:
    fit = tgpe.fit("arrhenius", catalog.search("study=weak-link,weak-link-escapes"))
    print(fit)
    return [fit.panels[0], fit.panels[-1]]


def pinned_vortex(catalog: tgpe.Catalog) -> list[Panel]:
    (saddle,) = runs_of(catalog, "pinned-vortex-saddle", "realization")
    fit = tgpe.fit("arrhenius", catalog.search(study="pinned-vortex"))
    print(fit)
    density = films_of(saddle)["field"]().frame(0)[0]
    return [
        replace(_zoomed(density, 0.35 * np.ptp(density.x_range)), title="the saddle"),
        fit.panels[2],
        fit.panels[0],
    ]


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
        *(harmonic_trap, time_of_flight, weak_link, pinned_vortex),
        *(condensation, unbinding, thermal_activation, vortex_ring, turbulence),
    )
}
