"""The thermal slowdown of a ring, beside the paper's law and the exchange prediction."""

from typing import Any

import numpy as np
import pandas as pd

from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.kelvin.panels import THEORIES, panels_of, predicts, ring_label
from tgpe.analysis.fits.least_squares import Solution, solve_linear
from tgpe.analysis.fits.realizations import columns_of, drop_unmeasured, scatter_means
from tgpe.analysis.fits.result import Fit, Parameter, is_determined
from tgpe.analysis.fits.wanted import RINGS
from tgpe.solver.errors import ParameterError
from tgpe.solver.theory.exchange import exchange_slowdown
from tgpe.solver.theory.rings import kelvin_slowdown

_RING = ["resolution", "kmax", "coherence_length", "initial_radius"]
_DECISIVE = 9  # in χ², over the better theory's χ² per degree of freedom


class Kelvin(FitModel):
    """The slowdown Δu/u of warm rings, as a prefactor times each of two theories.

    The paper's law is 2θ/(πρξ(2α₀)²Λ), from Kelvin waves. The exchange prediction is the effect of
    the inner projector, and is zero for the single one. Errors come from the scatter between
    realizations. A table needs `resolution`, `projector`, `temperature`, `mean_radius` (in ξ) and
    `slowdown`, with a row per run.
    """

    name = "kelvin"
    takes = (RINGS,)
    varies = ("temperature", "projector", *_RING)
    columns = ("resolution", "temperature", "mean_radius", "slowdown")

    def choose_rows(self, data: Data) -> None:
        data.drop(data.numbers("temperature", least=0) == 0, "are at T = 0")
        if data.has("counterflow") and not (flowing := data.numbers("counterflow") != 0).all():
            data.drop(flowing, "have a counterflow")

    def fit(self, data: Data) -> Fit:
        data.count_streams_once("duration")
        drop_unmeasured(data, "slowdown")
        means = _means(data)
        by_projector = dict(list(means.groupby("projector")))
        main = by_projector.get("double", means)
        solutions = _proportions(main)
        parameters = {"prefactor": solutions["law"].parameter("prefactor")}
        goodness = solutions["law"].goodness()
        if "exchange" in solutions:
            parameters["exchange_prefactor"] = solutions["exchange"].parameter("prefactor")
            goodness |= {f"exchange_{n}": x for n, x in solutions["exchange"].goodness().items()}
        compared = dict(by_projector)
        if len(by_projector) == 2:
            single = _proportion(by_projector["single"], "law")
            parameters["single_prefactor"] = single.parameter("prefactor")
            if len(gap := _difference(*by_projector.values())) and predicts(gap, "exchange"):
                compared["double − single"] = gap
                found = _proportion(gap, "exchange").parameter("prefactor")
                parameters["difference_exchange_prefactor"] = found
        rings = [ring for _, ring in means.groupby(["projector", *_keys(means)])]
        only = {"projector": next(iter(by_projector))} if len(by_projector) == 1 else {}
        return Fit(
            self.name,
            len(data.rows),
            parameters,
            only | data.conditions,
            goodness,
            {"paper_prefactor": 1.0},
            {
                "theories": [row for one in compared.items() for row in _theory_rows(*one)],
                "rings": list(map(_ring_row, rings)),
                "points": [row for one in compared.items() for row in _point_rows(*one)],
            },
            data.notes
            + [f"{THEORIES[n].capitalize()}: {x}" for n, s in solutions.items() for x in s.notes()],
            panels_of(rings, main, solutions),
            _summary(by_projector),
        )


def _means(data: Data) -> pd.DataFrame:
    """A row for each setting, with both theories at its mean radius."""
    slowdowns, radii = data.numbers("slowdown"), data.numbers("mean_radius", above=1)
    models, temperatures = data.models(), data.numbers("temperature")
    law = [
        kelvin_slowdown(model, temperature, radius * model.coherence_length)
        for model, temperature, radius in zip(models, temperatures, radii, strict=True)
    ]
    values = pd.DataFrame({"slowdown": slowdowns, "law": law, "mean_radius": radii})
    settings = columns_of(data, [*_RING, "temperature"])
    settings["projector"] = [model.projector for model in models]
    means = scatter_means(settings, values, data.notes)
    firsts = pd.Series(range(len(models))).groupby([settings[n] for n in settings]).first()
    try:
        means["exchange"] = [
            exchange_slowdown(
                models[j], row.temperature, row.mean_radius * models[j].coherence_length
            )
            for j, row in zip(firsts, means.itertuples(), strict=True)
        ]
    except ParameterError as error:
        data.notes.append(str(error))
        means["exchange"] = np.nan
    return means


def _keys(means: pd.DataFrame) -> list[str]:
    return [key for key in _RING if key in means]


def _proportion(means: pd.DataFrame, theory: str) -> Solution:
    predicted, slowdown, error = means[[theory, "slowdown", "error"]].to_numpy().T
    return solve_linear({"prefactor": predicted}, slowdown, error)


def _proportions(means: pd.DataFrame) -> dict[str, Solution]:
    """For each theory that predicts a slowdown."""
    return {name: _proportion(means, name) for name in THEORIES if predicts(means, name)}


def _difference(double: pd.DataFrame, single: pd.DataFrame) -> pd.DataFrame:
    """What the inner projector adds: in units of the law, since each has its own grid of modes."""
    keys = [key for key in ("resolution", "initial_radius", "temperature") if key in double]
    pairs = double.merge(
        single.drop_duplicates(keys, keep=False), on=keys, suffixes=("", "_single")
    )
    scale = pairs["law"] / pairs["law_single"]
    return pairs.assign(
        slowdown=pairs["slowdown"] - scale * pairs["slowdown_single"],
        error=np.hypot(pairs["error"], scale * pairs["error_single"]),
        runs=pairs["runs"] + pairs["runs_single"],
    )


def _summary(by_projector: dict[str, pd.DataFrame]) -> str:
    clauses = []
    if "double" in by_projector:
        clauses.append(f"with the double projector {_verdict(by_projector['double'])}")
    if "single" in by_projector:
        found = _proportion(by_projector["single"], "law").parameter("prefactor")
        clauses.append(
            f"with the single projector the slowdown is {_times(found, 'law')}, where exchange "
            "predicts none"
        )
    return f"W{'; '.join(clauses)[1:]}."


def _times(prefactor: Parameter, theory: str) -> str:
    if prefactor.error is None or is_determined(prefactor):
        return f"{prefactor} times {THEORIES[theory]}"
    return f"below {abs(prefactor.value) + 2 * prefactor.error:.2g} times {THEORIES[theory]}"


def _verdict(means: pd.DataFrame) -> str:
    fits = _proportions(means)
    ranked = sorted(fits, key=lambda name: fits[name].chi_square)
    amounts = [_times(fits[name].parameter("prefactor"), name) for name in ranked]
    if len(ranked) == 1:
        return f"the slowdown is {amounts[0]}"
    best, worst = (fits[name] for name in ranked)
    misfit = max(1.0, best.chi_square / max(1, best.freedom))
    if worst.chi_square - best.chi_square < _DECISIVE * misfit:
        return f"the slowdown is {' or '.join(amounts)}, and these radii cannot tell the two apart"
    closely = best.p_value is None or best.p_value >= 0.01
    return (
        f"the slowdown is {amounts[0]}, which describes it better than {THEORIES[ranked[1]]} "
        f"(χ² of {best.chi_square:.0f} against {worst.chi_square:.0f} for {len(means)} points)"
        + ", though not within errors"
        * (not closely)
    )


def _theory_rows(projector: str, means: pd.DataFrame) -> list[dict[str, Any]]:
    fits = _proportions(means)
    return [
        {"projector": projector, "theory": name, "prefactor": fit.parameter("prefactor")}
        | fit.goodness()
        for name, fit in fits.items()
    ]


def _ring_row(ring: pd.DataFrame) -> dict[str, Any]:
    solution = _proportion(ring, "law")
    found = {"prefactor": solution.parameter("prefactor"), "p_value": solution.p_value}
    by_exchange = _proportion(ring, "exchange") if predicts(ring, "exchange") else None
    exchange = {"exchange_prefactor": by_exchange and by_exchange.parameter("prefactor")}
    return {"ring": ring_label(ring), "runs": int(ring["runs"].sum()), **found, **exchange}


def _point_rows(projector: str, means: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {
            "resolution": int(row.resolution),
            "mean_radius": row.mean_radius,
            "temperature": row.temperature,
            "runs": row.runs,
            "slowdown": Parameter.of(row.slowdown, row.error),
            "law": row.law,
            "exchange": None if np.isnan(row.exchange) else row.exchange,
            "projector": projector,
        }
        for row in means.itertuples()
    ]
