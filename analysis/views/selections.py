"""Which runs of a mixed catalog each model is fitted to."""

import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.pooling import are_cubes
from tgpe.analysis.fits.registry import MODELS, fit_model
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.fits.waits import sources
from tgpe.analysis.fits.waits.model import WaitModel
from tgpe.analysis.fits.wanted import Wanted, are_of, derived_ids, taken_by
from tgpe.analysis.plotting.labels import setting_text, settings_text, value_text
from tgpe.analysis.views.survey import Settings, Survey, split
from tgpe.catalog.query.terms import exact_term
from tgpe.catalog.run_store.ancestry import PARENT
from tgpe.common.study_names import QUICK_PREFIX
from tgpe.solver.basis.box import CUBE_SETTINGS
from tgpe.solver.terms import OPTIONAL_KEYS


class _Rule(NamedTuple):
    is_meant: Callable[[pd.DataFrame], Any] = len  # whether such runs were made for this fit
    studies: Sequence[str] = ()  # the shipped ones, which are shown first
    in_paper: str = ""


def _temperatures(rows: pd.DataFrame) -> int:
    return rows["temperature"][rows["temperature"] > 0].nunique()


def _heats(rows: pd.DataFrame) -> int:
    """The temperatures of escapes. Runs with no bath have their parents'."""
    names = [name for name in ("temperature", f"{PARENT}temperature") if name in rows]
    return next(filter(None, (rows[name][rows[name] > 0].nunique() for name in names)), 0)


def _is_one_lifetime(rows: pd.DataFrame) -> bool:
    """A scan of temperatures has its waits in `arrhenius`. One run gives a rate, but no wait."""
    has_rate = "rate_error" in rows and rows["rate_error"].notna().any()
    return _heats(rows) < 2 and bool(len(rows) > 1 or has_rate)


def _has_peak(rows: pd.DataFrame) -> bool:
    if _temperatures(rows) < 8 or "specific_heat" not in rows:
        return False
    heat = rows.groupby("temperature")["specific_heat"].mean().dropna().to_numpy()
    return len(heat) > 2 and 0 < heat.argmax() < len(heat) - 1


def _are_uniform(rows: pd.DataFrame) -> bool:
    return not rows.reindex(columns=["potential", "potential_file"]).notna().any(axis=None)


def _fill_cubes(rows: pd.DataFrame) -> bool:
    """By their shape alone, since a fit that takes a gas takes its cubes too."""
    return bool(are_cubes(rows.reindex(columns=list(CUBE_SETTINGS))).all())


def _has_crossings(rows: pd.DataFrame) -> bool:
    if "binder" not in rows or not _are_uniform(rows):
        return False
    ratios = rows.groupby("resolution")["binder"]
    return bool(((ratios.max() > 1.1) & (ratios.min() < 1.5) & (ratios.size() > 1)).sum() > 1)


def _has_planes(rows: pd.DataFrame) -> bool:
    if "superfluid_density" not in rows or not _are_uniform(rows):
        return False
    planes = rows[(rows["dimension"] == 2) & rows["superfluid_density"].notna()]
    return planes["mode_count"].nunique() > 1 and len(planes) > 5


def _has_realizations(rows: pd.DataFrame) -> bool:
    settings = [
        c for c in ("resolution", "temperature", "counterflow", "initial_radius") if c in rows
    ]
    return bool(rows[rows["temperature"] > 0].duplicated(settings).any())


def _sweeps_counterflow(rows: pd.DataFrame) -> bool:
    return bool((rows["counterflow"] != 0).any())


def _is_dispersive(rows: pd.DataFrame) -> bool:
    """At the default ξ·kmax of 1.5, a Taylor–Green flow soon fills all modes."""
    is_wide = rows["coherence_length"] * rows["kmax"] > 2.1
    return bool(is_wide.any() or ("initial_kmax" in rows and rows["initial_kmax"].notna().any()))


def _is_trapped_and_kicked(rows: pd.DataFrame) -> bool:
    """A term of the user's may bind a cloud with no potential."""
    kicks = [name for name in ("imprint", "interaction_schedule") if name in rows]
    traps = [name for name in ("potential", *OPTIONAL_KEYS) if name in rows]
    return bool(rows[traps].notna().any(axis=1).all() and rows[kicks].notna().any(axis=None))


def _records_sound(rows: pd.DataFrame) -> bool:
    return any("structure_factor" in str(names) for names in rows.get("record", ()))


_RULES = {
    "arrhenius": _Rule(
        lambda rows: _heats(rows) > 1, ("escape-times", "escape-rates", "phase-slips")
    ),
    "lifetime": _Rule(_is_one_lifetime),
    "specific-heat": _Rule(
        _has_peak,
        ("specific-heat-double", "specific-heat-single", "amplitude-ratio"),
        "Fig. 2c",
    ),
    "critical-point": _Rule(_has_crossings, ("critical-point",)),
    "bkt": _Rule(_has_planes, ("bkt",)),
    "normal-density": _Rule(
        _sweeps_counterflow,
        ("counterflow-momentum", "normal-density"),
        "Fig. 8a",
    ),
    "low-temperature": _Rule(
        lambda rows: _temperatures(rows[rows["temperature"] <= 0.8]) > 2,
        ("temperature-scans", "pressure-scan-128"),
        "Fig. 2",
    ),
    "kelvin": _Rule(
        _has_realizations,
        ("ring-velocities", "ring-radii"),
        "Fig. 11b",
    ),
    "kelvin-spectrum": _Rule(
        _has_realizations,
        ("ring-kelvin-waves",),
        "Fig. 12",
    ),
    "mutual-friction": _Rule(
        lambda rows: _has_realizations(rows) and _sweeps_counterflow(rows),
        ("lattice-friction", "ring-counterflow"),
        "Fig. 11",
    ),
    "oscillation": _Rule(_is_trapped_and_kicked, ("collective-modes",)),
    "sound": _Rule(_records_sound, ("sound",)),
    "self-truncation": _Rule(
        _is_dispersive,
        ("self-truncation-sgle", "self-truncation-taylor-green"),
        "Figs. 6 and 7",
    ),
}
_OPTIONS = {
    ("specific-heat", "amplitude-ratio"): {
        **{"quantity": "density", "critical_temperature": "binder", "alpha": -0.0151},
        **{"equal_backgrounds": True, "corrections": 0, "background": "linear"},
    }
}


@dataclass(frozen=True, eq=False)
class Selection:
    """The runs of one fit. `settings` choose them from the survey."""

    model: str
    settings: Settings
    rows: pd.DataFrame

    @property
    def label(self) -> str:
        return settings_text(self.settings, of_cubes=bool(are_cubes(self.rows).all())) or "all runs"

    @property
    def is_shipped(self) -> bool:
        study = self.settings.get("study", "").removeprefix(QUICK_PREFIX)
        return study in _RULES.get(self.model, _Rule()).studies

    @property
    def options(self) -> Mapping[str, Any]:
        """Those that a shipped study was made for. They apply unless others are given."""
        return _OPTIONS.get((self.model, self.settings.get("study", "")), {})

    def command(
        self, url: str, terms: Sequence[str] = (), options: Mapping[str, Any] | None = None
    ) -> str:
        own = [exact_term(name, setting_text(value, 12)) for name, value in self.settings.items()]
        return fit_command(
            self.model, url, [*own, *terms], self.options if options is None else options
        )

    def fit(
        self, survey: Survey, terms: Sequence[str] = (), options: Mapping[str, Any] | None = None
    ) -> Fit | str:
        """The fit as it is shown, or the reason why there is none."""
        options = self.options if options is None else options
        key = self.command("", terms, options)
        if key not in survey.fits:
            runs = survey.runs.search(**self.settings)
            try:
                survey.fits[key] = fit_model(self.model, runs, options, terms).shown()
            except FitError as refusal:
                survey.fits[key] = str(refusal)
        return survey.fits[key]


def fit_command(
    model: str, url: str, terms: Sequence[str], options: Mapping[str, Any], by: Sequence[str] = ()
) -> str:
    """What makes the same fit in a shell, from any folder."""
    words = ["tgpe", "fit", model, "--catalog", url, *terms]
    for name, value in options.items():
        words += ["--set", f"{name}={value_text(value, 12)}"]
    return shlex.join(words + ["--by", ",".join(by)] * bool(by))


def selections(survey: Survey, model: str) -> list[Selection]:
    """Shipped studies first, then the largest. Studies are pooled only if none suffices alone."""
    rule, rows = _RULES.get(model, _Rule()), _taken(survey, MODELS[model].takes)

    def groups(rows: pd.DataFrame, settings: Settings) -> Iterator[Selection]:
        for more, group in split(rows, _settings(survey, rows, model)):
            if rule.is_meant(group) and (not MODELS[model].needs_cube or _fill_cubes(group)):
                yield Selection(model, settings | more, group)

    found: dict[frozenset, Selection] = {}
    for name in sorted(survey.studies, key=lambda name: name not in rule.studies):
        own = rows[rows.index.isin(survey.studies[name].index)]
        for selection in groups(own, {"study": name}):
            found.setdefault(frozenset(selection.rows.index), selection)
    taken = frozenset().union(*found)
    pooled = [one for one in groups(rows, {}) if taken.isdisjoint(one.rows.index)]
    return sorted([*found.values(), *pooled], key=lambda one: (not one.is_shipped, -len(one.rows)))


def _taken(survey: Survey, takes: Sequence[Wanted]) -> pd.DataFrame:
    """Of the runs that a fit takes for a derived column, only those that were derived from."""
    rows = survey.taken_by([one._replace(column="") for one in takes])
    if rows.empty or not (columns := [one.column for one in takes if one.column]):
        return rows
    is_taken = are_of(rows, taken_by(takes, survey.runs.selection.contents.declarations))
    for column in columns:
        is_taken = is_taken | rows["run_id"].isin(derived_ids(survey.runs, column)).to_numpy()
        is_taken = is_taken | rows.reindex(columns=[column])[column].notna().to_numpy()
    return rows[is_taken]


def _settings(survey: Survey, rows: pd.DataFrame, model: str) -> list[str]:
    """Those by which the runs are sorted into fits."""
    if not issubclass(MODELS[model], WaitModel) or rows.empty:
        return survey.settings(rows, *MODELS[model].varies)
    free = [*sources.free_keys(rows), "temperature", f"{PARENT}temperature"]
    apart = ["experiment"] if sources.has_own_times(rows) else []
    return [*apart, *survey.settings(rows, *free)]


def analyses(survey: Survey) -> dict[str, list[Selection]]:
    """Of each model that the survey has runs for."""
    models = (name for name, kind in MODELS.items() if kind.takes)
    return {model: found for model in models if (found := selections(survey, model))}


def describe(model: str) -> str:
    """The model's own description, without what it asks of a user's table."""
    text = " ".join((MODELS[model].__doc__ or "").split())
    place = _RULES.get(model, _Rule()).in_paper
    return re.split(" A table needs| It needs runs", text)[0] + (
        place and f" See the paper's {place}."
    )
