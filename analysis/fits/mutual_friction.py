"""The coefficients of mutual friction, from lattices and rings."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.least_squares import Solution, Values, solve_linear
from tgpe.analysis.fits.realizations import columns_of, drop_unmeasured, scatter_means
from tgpe.analysis.fits.reference_values import PAPER_B_PRIME
from tgpe.analysis.fits.result import Fit, Parameter, finding, sentence
from tgpe.analysis.fits.wanted import RINGS, Wanted
from tgpe.analysis.plotting.panels import GREY, Layer, Misses, Panel, around, residual_panel
from tgpe.catalog.kinds import System

_SETTING = ("temperature", "counterflow")
_LATTICES = Wanted(
    System.BOX, names=("parallel_velocity", "perpendicular_velocity", "normal_density")
)
_NAMES = {"b_prime": "the lattices' B′", "alpha_per_temperature": "the rings' friction α_f/T"}


@dataclass
class _Findings:
    parameters: dict[str, Parameter] = field(default_factory=dict)
    goodness: dict[str, float | None] = field(default_factory=dict)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    panels: list[Panel] = field(default_factory=list)
    runs: int = 0


class MutualFriction(FitModel):
    """The friction between vortices and the normal fluid: B′ from lattices, and α_f from rings.

    A lattice drifts at α′w, with α′ = B′ρ_n/2ρ. A ring of speed u has dR/dt = −α_f(u − v_n).
    Either kind of run will do. Errors come from the scatter between realizations. A table needs
    `temperature` and `counterflow`; then `parallel_velocity` and `normal_density` for lattices,
    or `radius_rate` and `velocity` for rings.
    """

    name = "mutual-friction"
    takes = (_LATTICES, RINGS)
    varies = (*_SETTING, "initial_radius")
    columns = (*_SETTING, "parallel_velocity", "normal_density", "radius_rate", "velocity")

    def choose_rows(self, data: Data) -> None:
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0")

    def fit(self, data: Data) -> Fit:
        data.count_streams_once("duration")
        found, taken = _Findings(), np.zeros(len(data.rows), bool)
        for wanted, column, analyse in (
            (_LATTICES, "parallel_velocity", _lattices),
            (RINGS, "radius_rate", _rings),
        ):
            if data.has(column):
                own = data.are(wanted) if data.runs else data.rows[column].notna().to_numpy()
                part, taken = data.where(own), taken | own
                drop_unmeasured(part, column)
                analyse(part, found)
                found.runs += len(part.rows)
        if not found.runs:
            raise FitError("No run has a parallel_velocity or a radius_rate, so there is no fit.")
        data.drop(~taken, "have neither a parallel_velocity nor a radius_rate")
        comparison = {"paper_b_prime": PAPER_B_PRIME} if "b_prime" in found.parameters else {}
        return Fit(
            self.name,
            found.runs,
            found.parameters,
            data.conditions,
            found.goodness,
            dict(comparison),
            found.tables,
            data.notes,
            found.panels,
            sentence(
                *(
                    finding(x, found.parameters[n])
                    for n, x in _NAMES.items()
                    if n in found.parameters
                )
            ),
        )


def _proportion(name: str, means: pd.DataFrame, x: Any, y: str) -> Solution:
    return solve_linear({name: np.asarray(x)}, means[y].to_numpy(), means["error"].to_numpy())


def _lattices(data: Data, found: _Findings) -> None:
    data.drop(data.numbers("counterflow") == 0, "are lattices without counterflow")
    values = pd.DataFrame({n: data.numbers(n) for n in ("parallel_velocity", "normal_density")})
    values = values.join(columns_of(data, ["self_induced_velocity"]))
    means = scatter_means(columns_of(data, _SETTING), values, data.notes)
    drag = means["normal_density"] / 2 * means["counterflow"]
    solution = _proportion("b_prime", means, drag, "parallel_velocity")
    found.parameters["b_prime"] = b_prime = solution.parameter("b_prime")
    found.goodness |= solution.goodness()
    data.notes += solution.notes()
    rows = []
    for temperature, part in means.groupby("temperature"):
        line = _proportion("alpha_prime", part, part["counterflow"], "parallel_velocity")
        counts = {"runs": int(part["runs"].sum()), "normal_density": part["normal_density"].mean()}
        rows.append(
            {"temperature": temperature, **counts, "alpha_prime": line.parameter("alpha_prime")}
        )
    found.tables["lattices"] = rows
    if len(rows) == 1:
        found.parameters["alpha_prime"] = rows[0]["alpha_prime"]
    if "self_induced_velocity" in means:
        own = _proportion("share", means, drag, "self_induced_velocity").values["share"]
        data.notes.append(
            "b_prime is the paper's measure. The motion that the sheared lattice induces on itself "
            f"would alone give {own:.2g}, and 1 once the lattice has taken all the momentum of the "
            "normal fluid, whatever the transverse force."
        )
    x = np.array([row["normal_density"] / 2 for row in rows])
    y, errors = np.array([(r["alpha_prime"].value, r["alpha_prime"].error) for r in rows], float).T
    span = np.array([0, 1.05 * x.max()])
    band = around(b_prime.value * span, (b_prime.error or np.nan) * span)
    layers = [
        Layer("line", span, b_prime.value * span, f"B′ = {b_prime}", 0, band),
        Layer("dashes", span, PAPER_B_PRIME * span, f"the paper's {PAPER_B_PRIME}", GREY),
        Layer("points", x, y, "lattices", 1, around(y, errors)),
    ]
    found.panels.append(Panel("ρₙ / 2ρ", "α′ = parallel velocity / w", layers))
    excess = means["parallel_velocity"] - b_prime.value * drag
    misses = Misses(means["normal_density"] / 2, excess, means["error"])
    found.panels.append(residual_panel("ρₙ / 2ρ", [misses]))


def _rings(data: Data, found: _Findings) -> None:
    if data.has("speed_through_normal_fluid"):
        lag = -data.numbers("speed_through_normal_fluid")
    else:
        lag = data.numbers("counterflow") - data.numbers("velocity")
    values = pd.DataFrame({"radius_rate": data.numbers("radius_rate"), "lag": lag})
    means = scatter_means(columns_of(data, [*_SETTING, "initial_radius"]), values, data.notes)
    overall = _proportion(
        "alpha_per_temperature", means, means["temperature"] * means["lag"], "radius_rate"
    )
    found.goodness |= {f"rings_{name}": value for name, value in overall.goodness().items()}
    data.notes += overall.notes()
    rows: list[dict[str, Any]] = []
    layers, stalls, misses = [], [], []
    keys = [key for key in ("temperature", "initial_radius") if key in means]
    for colour, (setting, part) in enumerate(means.groupby(keys)):
        alpha = _proportion("alpha", part, part["lag"], "radius_rate").parameter("alpha")
        row = dict(zip(keys, setting, strict=True)) | {
            "runs": int(part["runs"].sum()),
            "alpha": alpha,
        }
        rows.append(row | {"stalling_counterflow": None})
        speeds, rates, errors = part[["counterflow", "radius_rate", "error"]].to_numpy().T
        label = ", ".join(f"{n} = {x:g}" for n, x in zip(("T", "R/ξ"), setting, strict=False))
        layers.append(Layer("points", speeds, rates, label, colour, around(rates, errors)))
        expected = overall.values["alpha_per_temperature"] * part["temperature"] * part["lag"]
        misses.append(Misses(speeds, rates - expected.to_numpy(), errors, "", colour))
        if len(part) > 1:
            line = solve_linear({"rest": np.ones(len(part)), "slope": speeds}, rates, errors)
            stalls.append(line.derived(lambda v: -v["rest"] / v["slope"]))
            rows[-1]["stalling_counterflow"] = stalls[-1]
            layers.append(_straight(line, speeds, colour))
    found.tables["rings"] = rows
    if len(rows) == 1:
        found.parameters["alpha"] = rows[0]["alpha"]
    found.parameters["alpha_per_temperature"] = overall.parameter("alpha_per_temperature")
    if len(stalls) == 1:
        found.parameters["stalling_counterflow"] = stalls[0]
    layers.append(Layer("dashes", means["counterflow"].agg(["min", "max"]), [0, 0], colour=GREY))
    found.panels.append(Panel("counterflow w", "dR/dt", layers))
    found.panels.append(replace(residual_panel("counterflow w", misses), title="against α_f ∝ T"))


def _straight(line: Solution, speeds: NDArray, colour: int) -> Layer:
    span = np.linspace(speeds.min(), speeds.max(), 25)

    def rates(values: Values) -> NDArray:
        return values["rest"] + values["slope"] * span

    fitted = rates(line.values)
    return Layer("line", span, fitted, "", colour, around(fitted, line.errors_of(rates)))
