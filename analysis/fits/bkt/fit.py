"""The transition of a plane, from its superfluid density at several sizes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.bkt import panels
from tgpe.analysis.fits.bkt.flow import UNIVERSAL_JUMP, superfluid
from tgpe.analysis.fits.bkt.planes import Plane
from tgpe.analysis.fits.bkt.scan import Scan, scan_of
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.equilibria import count_runs, drop_without_error
from tgpe.analysis.fits.least_squares import Solution
from tgpe.analysis.fits.result import Fit, Parameter, finding
from tgpe.analysis.fits.uniform_gases import SIZE_KEYS, keep_uniform, varying
from tgpe.analysis.fits.variants import covering
from tgpe.analysis.fits.wanted import EQUILIBRIA
from tgpe.common.wording import count


class Bkt(FitModel):
    """The Berezinskii–Kosterlitz–Thouless point of a plane, from ρ_s at several sizes.

    Kosterlitz's flow is fitted to all of them, which allows for the corrections in 1/ln L. The runs
    sweep the temperature or the held value, and record `superfluid_density`. A uniform gas grows by
    `box_length` and `resolution` together, and is answered in its own units. A table needs
    `resolution`, `temperature`, `superfluid_density`, and the model's other parameters.
    """

    name = "bkt"
    takes = (EQUILIBRIA,)
    varies = (
        *("temperature", "hold_at", "sampler"),
        *("resolution", "kmax", "coherence_length", "aspect_x", "aspect_y"),
        *SIZE_KEYS,
    )
    columns = ("resolution", "temperature", "superfluid_density", "superfluid_density_error")
    needs_cube = False

    lowest: float = Field(2.4, gt=0, lt=4, description="Fit the points with ρ_s/ρ_T from this.")
    highest: float = Field(8.0, gt=4, description="And up to this. The jump is at 4.")

    def choose_rows(self, data: Data) -> None:
        if not data.has("dimension"):
            data.rows = data.rows.assign(dimension=2)
        if not (is_plane := data.numbers("dimension") == 2).any():
            raise FitError("The fit bkt needs runs with dimension = 2.")
        data.drop(~is_plane, "are not in two dimensions")
        if not data.has("superfluid_density"):
            raise FitError('The fit bkt needs runs with record = ["superfluid_density"].')
        data.drop(data.rows["superfluid_density"].isna().to_numpy(), "have no superfluid_density")
        keep_uniform(data, "density", "are no uniform gas")

    def agree(self, data: Data) -> None:
        data.require_agreement(varying(self.varies, data))

    def fit(self, data: Data) -> Fit:
        if data.conditions.get("counterflow"):
            raise FitError("The fit bkt needs runs with no counterflow, which unbinds vortices.")
        count_runs(data, "superfluid_density")
        drop_without_error(data, "superfluid_density")
        whole = scan_of(data)
        plane = whole.largest
        data.notes += [
            f"With no column {name}, ρ_T is that of the default, {plane.model.settings[name]}."
            for name in ("coherence_length", "sound_speed")
            if not (data.has(name) or plane.is_gas)
        ]
        near = whole.table["value"].between(self.lowest, self.highest)
        scan = replace(whole, table=whole.table[near])
        on_largest = (scan.table["size"] == scan.table["size"].max()).sum()
        if on_largest < 2 or (solution := scan.points.fit()) is None:
            least, most = whole.table["value"].agg(["min", "max"])
            raise FitError(
                f"{near.sum()} points have ρ_s/ρ_T from {self.lowest:g} to {self.highest:g}. The "
                "fit needs six, on two sizes or more, and two of them on the largest. These runs "
                f"span {least:.2g} to {most:.2g}, and colder or denser ones lie higher."
            )
        if (
            not whole.table["distance"].min()
            <= solution.values["critical"]
            <= whole.table["distance"].max()
        ):
            swept = scan.hold if plane.is_gas and scan.control == "hold_at" else scan.control
            raise FitError(
                f"The transition lies outside of these runs. Widen the range of {swept}, "
                "until ρ_s/ρ_T of the largest size passes from below 4 to above 5."
            )
        parameters, variants = _located(scan, solution), _variants(scan, solution)
        others = [row for row in variants if row["variant"] != "free jump"]
        for key, one in parameters.items():
            parameters[key] = covering(key, one, (row[key] for row in others), data.notes)
        if free := next((row for row in variants if row["variant"] == "free jump"), None):
            parameters["jump"] = free["jump"]
        warmth = scan.curve("temperature")(solution.values["critical"]).value
        fixed = data.shared({"temperature": "hold_at"}.get(scan.control, "temperature"))
        comparison = _weak_coupling(plane, warmth)
        return Fit(
            self.name,
            len(data.rows),
            parameters,
            data.conditions | fixed | data.unit_conditions() | self.model_dump(),
            solution.goodness(),
            comparison,
            {"sizes": _sizes(scan, solution), "variants": variants},
            [
                *data.notes,
                *solution.notes(),
                *_cautions(scan, int((~near).sum()), warmth),
                *(_of_a_gas(data) if plane.is_gas else ()),
            ],
            panels.panels_of(whole, scan, solution),
            _summary(scan, parameters, comparison),
        )


def _weak_coupling(plane: Plane, temperature: float) -> dict[str, float | None]:
    whole = {"weak_coupling_total_density": plane.critical_total_density(temperature)}
    return {
        **(whole | {"coupling": plane.model.interaction} if plane.is_gas else {}),
        "weak_coupling_density": plane.critical_density(temperature),
        "weak_coupling_chemical_potential": plane.critical_chemical_potential(temperature),
        "thermal_density": plane.thermal_density(temperature),
        "universal_jump": UNIVERSAL_JUMP,
    }


def _summary(scan: Scan, parameters: dict[str, Parameter], comparison: dict[str, Any]) -> str:
    """It speaks of the whole gas, where that was counted."""
    name = next(iter(parameters))
    kind = "total_density" if "total_density" in scan.table else "density"
    words, unit = kind.replace("_", " "), f" {scan.unit(kind)}".rstrip()
    if scan.largest.is_gas and kind == "density":
        words = "field's density"
    summary = finding(f"The {name.replace('_', ' ')}", parameters[name], scan.unit(name))
    if (density := parameters.get(f"critical_{kind}")) and name != f"critical_{kind}":
        summary += f", at the {words} {density}{unit}"
    published = comparison[f"weak_coupling_{kind}"]
    return f"{summary}. At that temperature, weak coupling gives the {words} {published:.4g}{unit}."


def _of_a_gas(data: Data) -> list[str]:
    notes = [
        "The density and μ are the field's, and depend on its cutoff. Compare a measurement with "
        "the total density, for which weak coupling gives ln(380/coupling) atoms per thermal "
        "wavelength squared."
    ]
    if not data.has("total_density"):
        notes.append("Not all runs have total_atoms. That takes a cutoff's energy near k_B·T.")
    elif data.has("transverse_frequency"):
        notes.append("The total density includes the excited levels of the tight trap.")
    if data.has("extra_energy"):
        notes.append("The weak-coupling values leave extra_energy out.")
    return notes


def _located(scan: Scan, solution: Solution) -> dict[str, Parameter]:
    """The quantities that change along the sweep, at the transition. The swept one is first."""
    critical, found = solution.parameter("critical"), {}
    names = "temperature", scan.hold, "chemical_potential", "density", "total_density"
    for name in dict.fromkeys(names):
        if name in scan.table and scan.table[name].nunique() > 1:
            curve, shift = scan.curve(name), critical.error or math.nan
            middle = curve(critical.value)
            moved = (curve(critical.value + 1e-3).value - middle.value) * 1e3 * shift
            found[f"critical_{name}"] = Parameter.of(
                middle.value, math.hypot(moved, middle.error or 0)
            )
    return found


def _variants(scan: Scan, solution: Solution) -> list[dict[str, Any]]:
    trials = {
        "as above": solution,
        "without the smallest size": scan.points.without_smallest().fit(),
        "no curvature": scan.points.fit(curved=False),
        "free jump": scan.points.fit(free_jump=True),
    }
    return [
        {"variant": label, **_located(scan, trial)}
        | {"jump": trial.parameter("jump") if "jump" in trial.free else UNIVERSAL_JUMP}
        | {"p_value": trial.p_value}
        for label, trial in trials.items()
        if trial is not None
    ]


def _sizes(scan: Scan, solution: Solution) -> list[dict[str, Any]]:
    """Each size's own runs at the transition. |A₀|² ∝ L^(−η) from the size before."""
    critical, rows, before = solution.values["critical"], [], None
    smallest = scan.table["size"].min()
    for size in scan.table["size"].unique():
        row = {"size": size, "superfluid": scan.curve("value", size)(critical)}
        row["flow"] = float(superfluid(solution.values, critical, math.log(size / smallest)))
        row["eta"] = None
        if {"condensate_fraction", "density"} <= {*scan.table}:
            names = "condensate_fraction", "density", "thermal_density"
            share, density, unit = (scan.curve(name, size)(critical) for name in names)
            error = (share.error or math.nan) / share.value
            now = np.array([*np.log([size, share.value * density.value / unit.value]), error])
            if before is not None:
                step, rise, _ = now - before
                row["eta"] = Parameter.of(-rise / step, math.hypot(error, before[2]) / step)
            before = now
        rows.append(row)
    return rows


def _cautions(scan: Scan, far: int, temperature: float) -> list[str]:
    model = scan.largest.model
    notes = [f"Drawn but not fitted, as beyond lowest or highest: {count(far, 'point')}."] * bool(
        far
    )
    if scan.table["size"].nunique() < 4:
        notes.append("With fewer than four sizes the flow is barely tested.")
    if len(set(model.shape)) > 1:
        notes.append("The box is no square, so windings lower its superfluid density a little.")
    if model.projector == "double" or scan.largest.healing_cutoff(temperature) < 5.99:
        notes.append(
            "The weak-coupling values are for the single projector, and are reached only from "
            "ξ·kmax = 6 or so."
        )
    return notes
