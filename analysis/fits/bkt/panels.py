"""The figure of the BKT fit."""

from dataclasses import replace

import numpy as np

from tgpe.analysis.fits.bkt.flow import UNIVERSAL_JUMP, superfluid
from tgpe.analysis.fits.bkt.scan import Scan
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.plotting.labels import axis_label, with_unit
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.analysis.plotting.prefixes import quantity_text
from tgpe.common.quantities import BOLTZMANN

_SUPERFLUID = "superfluid density ρ_s/ρ_T"
_DRAWN_IN = {"J": ("nK", 1e9 / BOLTZMANN), "1/m^2": ("1/µm^2", 1e-12)}


def panels_of(whole: Scan, scan: Scan, solution: Solution) -> list[Panel]:
    """`scan` has the fitted ones of the `whole`."""
    control, smallest, layers, misses = scan.control, scan.table["size"].min(), [], []
    swept = control if control == "temperature" else scan.hold
    unit, factor = _DRAWN_IN.get(scan.unit(swept), (scan.unit(swept), 1.0))
    whole, scan = (
        replace(one, table=one.table.assign(**{control: factor * one.table[control]}))
        for one in (whole, scan)
    )
    for colour, (size, own) in enumerate(whole.table.groupby("size")):
        bars = around(own["value"], own["value_error"])
        side = quantity_text(size, scan.unit("size"), 3) if scan.largest.is_gas else f"{size:g}ξ"
        layers.append(Layer("points", own[control], own["value"], f"L = {side}", colour, bars))
        if len(near := scan.table[scan.table["size"] == size]):
            x, log_size = (
                np.linspace(near[control].min(), near[control].max()),
                np.log(size / smallest),
            )
            distance = np.interp(x, own[control], own["distance"])
            layers.append(
                Layer("line", x, superfluid(solution.values, distance, log_size), "", colour)
            )
            excess = near["value"] - superfluid(solution.values, near["distance"], log_size)
            misses.append(Misses(near[control], excess, near["value_error"], "", colour))
    ends = [whole.table[control].min(), whole.table[control].max()]
    layers.append(Layer("dashes", ends, [UNIVERSAL_JUMP] * 2, "universal jump", GREY))
    label = with_unit("μ/k_B" if scan.unit(swept) == "J" else axis_label(swept), unit)
    return [
        Panel(label, _SUPERFLUID, layers),
        _approach(scan, solution),
        residual_panel(label, misses),
    ]


def _approach(scan: Scan, solution: Solution) -> Panel:
    """ρ_s at the transition, which nears the jump only as 1/ln L."""
    critical, sizes = solution.values["critical"], scan.table["size"].unique()
    found = [scan.curve("value", size)(critical) for size in sizes]
    values, errors = np.array([(one.value, one.error) for one in found], float).T
    far = np.geomspace(sizes[0], 30 * sizes[-1])
    path = superfluid(solution.values, critical, np.log(far / sizes[0]))
    width = solution.errors_of(lambda x: superfluid(x, x["critical"], np.log(far / sizes[0])))
    layers = [
        Layer("line", far, path, "Kosterlitz's flow", 0, around(path, width)),
        Layer("points", sizes, values, "at the transition", 1, around(values, errors)),
        Layer("dashes", far[[0, -1]], [UNIVERSAL_JUMP] * 2, "universal jump", GREY),
    ]
    label = with_unit("size L", scan.unit("size")) if scan.largest.is_gas else "size L/ξ"
    return Panel(label, _SUPERFLUID, layers, log_x=True)
