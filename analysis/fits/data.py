"""The rows that a fit works on, from a catalog or from the user's own table."""

import os
from collections.abc import Collection, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits import pooling
from tgpe.analysis.fits.columns import Columns
from tgpe.analysis.fits.tables import repeats
from tgpe.analysis.fits.tables.reading import Table, column_name, frame_table, read_table
from tgpe.analysis.fits.wanted import Wanted, are_of, are_wanted, kinds_in, runs_for, shipped_kinds
from tgpe.catalog.index import tables
from tgpe.catalog.kinds import Kind, System
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import NONE, Term
from tgpe.catalog.run_store.ancestry import PARENT, own_name
from tgpe.catalog.runs import Runs
from tgpe.common.wording import count, suggestion
from tgpe.solver.errors import ParameterError
from tgpe.solver.model import MODEL_PARAMETERS, Model

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = Runs | pd.DataFrame | str | os.PathLike[str]


class Data(Columns):
    """Rows of the kinds that a fit `takes`, which agree in their settings and count once each."""

    def __init__(
        self,
        source: Source,
        takes: Sequence[Wanted],
        columns: Collection[str],
        terms: Sequence[str] = (),
    ) -> None:
        self.conditions: dict[str, Any] = {}  # the physical parameters that all rows share
        self._kinds, self._columns = shipped_kinds(takes), columns
        self.runs = runs_for(takes, source).search(*terms) if isinstance(source, Runs) else None
        self._declarations = [] if self.runs is None else self.runs.selection.contents.declarations
        super().__init__(_table(source if self.runs is None else self.runs, columns))
        if self.runs is None:
            if not len(self.rows):
                raise FitError(f"{self._name} has no rows, and so no runs to fit.")
            self.rows = self.rows[_matches(self.rows, terms)]
        names = [kind.experiment for kind in self._kinds]
        own = next((one.column for one in takes if one.column), "")
        if self.runs is None and self.has("experiment") and takes:
            reasons = [f"are not of the experiment {' or '.join(names)}"] if names else []
            reasons += [f"have no {own}"] if own else []
            self.drop(~self.are(*takes), ", and ".join(reasons))
        if not len(self.rows):
            wanted = " or ".join(f"{name} runs" for name in names) or "runs"
            hint = "" if self.runs is None else self.runs.selection.hint()
            if own and not hint:
                hint = _own_column_hint(source, own, is_named=not names)
            raise FitError(f"{self._name} has no {wanted} to fit. {hint}".strip())

    def are(self, *wanted: Wanted) -> NDArray[np.bool_]:
        """Which rows are of any of these kinds."""
        return are_wanted(self.rows, wanted, self._declarations)

    def shipped_name(self, wanted: Wanted) -> str:
        """That of such an experiment, for the system of these rows if there is one."""
        systems = {kind.system for kind in kinds_in(self.rows)} or {System.BOX}
        return min(shipped_kinds([wanted]), key=lambda kind: kind.system not in systems).experiment

    def alone(self, chosen: NDArray[np.bool_]) -> Self:
        """These rows, for a fit of their own."""
        part = self.where(chosen)
        part.notes, part.units_of_results = list(self.notes), dict(self.units_of_results)
        return part

    def column_for(self, typed: str) -> str:
        """The name that a table's column has here, if it is typed as in the header."""
        return typed if typed in self.rows else column_name(typed)

    def require_one_experiment(self) -> None:
        if self.has("experiment"):
            self.shared("experiment")
            self._kinds = kinds_in(self.rows)

    def physical_parameters(self) -> list[str]:
        if self.runs is None:
            return pooling.table_parameters(self.rows, self._kinds)
        names = pooling.physical_parameters(self.runs.selection, self.rows)
        return list(filter(self.has, names))

    def require_agreement(self, varying: Collection[str]) -> None:
        """Refuse rows that differ in any other physical parameter, and note the `conditions`."""
        kinds = kinds_in(self.rows) if self.has("experiment") else []
        if "experiment" not in varying and not pooling.may_be_pooled(kinds):
            self.shared("experiment")
        physical = self.physical_parameters()
        shared = self.shared(*(name for name in physical if name not in varying))
        inherited = {PARENT + name: value for name, value in shared.items()}
        self.conditions = {name: x for name, x in shared.items() if inherited.get(name) != x}
        if self.runs is None:
            self._mind_unknown_columns(varying)

    def _mind_unknown_columns(self, varying: Collection[str]) -> None:
        """Nothing says what they mean. A few values that recur may be a setting."""
        for column, is_averaged in pooling.likely_settings(self.rows, self._columns, varying):
            if is_averaged:
                self._refuse(column, " If it is no setting of the runs, take that column out.")
            self.notes.append(f"The rows also differ in {column}, which this fit ignores.")

    def shared(self, *columns: str) -> dict[str, Any]:
        """The one value of each column. Rows that differ in any of them are never pooled."""
        found = {}
        for column in filter(self.has, columns):
            cells = self.rows[column]
            if cells.hasnans and self.has("experiment"):  # another one may lack the parameter
                cells = cells[self._could_have(column)]
            values = set(map(rounded, cells.dropna()))
            if len(values) > 1 or cells.isna().any():
                self._refuse(column)
            (value,) = values
            if self.runs is not None and isinstance(cells.iloc[0], str):
                value = cells.iloc[0]  # as it was typed
            found[column] = (
                int(value) if column in ("resolution", "dimension") and _is_whole(value) else value
            )
        return found

    def _could_have(self, column: str) -> NDArray[np.bool_]:
        """Which rows are of an experiment that declares this parameter, or has a value of it."""
        having = kinds_in(self.rows[self.rows[column].notna()])

        def has_it(kind: Kind) -> bool:
            own = kind.among(self._declarations)
            return kind in having or any(column in one.physical for one in own)

        return are_of(self.rows, has_it)

    def _refuse(self, column: str, advice: str = "") -> NoReturn:
        cells = self.rows[column]
        values = sorted(set(map(rounded, cells.dropna())), key=str)
        shown = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in values[:6]]
        terms = f"{column}={shown[0]}"
        if cells.isna().any():
            shown.append(f"empty in {self._place} {cells.index[cells.isna()][0]}")
            terms += f" or {column}={NONE}"
        raise FitError(
            f"These runs differ in {column} ({', '.join(shown)}), and cannot be pooled. "
            f"Choose one with a term such as {terms}, or fit each by {column}.{advice}"
        )

    def count_streams_once(self, length: str, within: Collection[str] = ()) -> None:
        """Of the runs that share their noise, and agree in the columns `within`, keep the longest
        by the column `length`."""
        key = next((name for name in ("stream_id", "run_id") if self.has(name)), None)
        if key is not None:
            rows = self.rows.reset_index(drop=True)
            ranking = [name for name in ("method_version", length, "precision") if name in rows]
            ranked = rows.sort_values(ranking, kind="stable", na_position="first")
            repeated = ranked.duplicated([key, *within], keep="last") & ranked[key].notna()
            self.drop(repeated.sort_index().to_numpy(), "share their noise with another")
        steps = self.rows[self.flagged("automatic_time_step", False)].get("time_step", [])
        if (
            len(set(steps)) + self.flagged("automatic_time_step", True).any() > 1
            and "time_step" not in within
        ):
            self.notes.append("Runs with different settings of time_step are pooled.")
        for column in ("precision", "sampler"):
            if self.has(column) and self.rows[column].nunique() > 1:
                self.notes.append(f"Runs of different {column} are pooled.")

    def has_noise(self) -> bool:
        """Whether these are runs of a warm or a quantum gas, or continue such runs."""
        heats = [name for name in map(str, self.rows) if own_name(name) == "temperature"]
        is_warm = any((pd.to_numeric(self.rows[x], errors="coerce") > 0).any() for x in heats)
        return self.runs is not None and (is_warm or any(self.flagged("holds_vacuum", True)))

    def families(self, columns: Sequence[str] = ("stream_id", "parent_id", "family_id")) -> NDArray:
        """A number for each row. Rows share it if they share the last of the columns they have."""
        found = pd.Series(np.arange(len(self.rows)).astype(str), self.rows.index)
        for name in filter(self.has, columns):
            found = self.rows[name].astype(object).where(self.rows[name].notna(), found)
        return pd.factorize(found.astype(str).to_numpy())[0]

    def require_no_siblings(self, fit: str) -> None:
        """For a fit whose errors take every run as independent."""
        if not (column := next(filter(self.has, ("family_id", "parent_id")), None)):
            return
        runs = self.rows[self.rows[column].notna()]
        if labels := [name for name in ("stream_id", "run_id") if self.has(name)]:
            runs = runs[runs[labels[0]].isna() | ~runs[labels[0]].duplicated()]
        elif "time" in self._columns:  # a run has many rows
            runs = runs.drop_duplicates([column, *filter(self.has, ["realization"])])
        if (families := runs[column].nunique()) < len(runs):
            raise FitError(
                f"{len(runs)} of these runs go back to {count(families, 'parent')} (see {column}), "
                f"so they are correlated, and the errors of {fit} would be too small. Keep one run "
                "of each, or use the fit formula, which allows for that. If the runs have "
                "forgotten their start, fit a table without that column."
            )

    def count_copies_once(self, measured: str, telling: NDArray | None = None) -> None:
        """A table's rows that agree in all that the fit reads are copies, unless they may agree
        by chance: when `measured` is coarse and has no error, or in rows that are not `telling`."""
        if self.runs is not None or self.has("stream_id") or not self.has(measured):
            return
        names = [*self._columns, *pooling.table_parameters(self.rows, self._kinds)]
        rows = self.rows[[name for name in dict.fromkeys(names) if name in self.rows]].astype(str)
        telling = np.ones(len(rows), bool) if telling is None else telling
        copies, twins = repeats.whole_copies(rows), rows.duplicated().to_numpy()
        if (doubtful := twins & telling & ~copies).any():
            settings = self.rows.get("temperature", pd.Series(np.zeros(len(rows))))
            values = self.numbers(measured)[telling]
            is_coarse = repeats.may_tie_by_chance(values, doubtful.sum()) or repeats.are_rounded(
                rows[telling], values, doubtful[telling]
            )
            if is_coarse and not self.has(f"{measured}_error"):
                self.notes.append(
                    f"{doubtful.sum()} rows equal an earlier one. They count as runs of their own, "
                    f"as {measured} is coarse enough to agree by chance."
                )
            elif settings[twins & ~telling & ~copies].isin(settings[doubtful]).any():
                raise FitError(
                    f"{self._name} has copies of earlier rows ({self.places(doubtful)}). Those of "
                    "runs that never escaped cannot be recognised. Take the copies out."
                )
            else:
                copies = copies | doubtful
        self.drop(copies, "are copies of an earlier row")

    def model(self) -> Model | None:
        """The one model of these rows, if they are in box units and name its resolution."""
        if self.are(Wanted(System.GAS)).any():
            return None
        settings = self.shared(*MODEL_PARAMETERS)
        if "resolution" not in settings or "temperature" in self.units_of_results:
            return None
        for name in settings:
            if name != "projector":
                self.where(self.rows[name].notna().to_numpy()).numbers(name)
        if "projector" not in settings:
            note = "There is no column projector, so the theory is that of the single one."
            self.notes += [] if note in self.notes else [note]
        # A table has rounded its kmax, perhaps up beyond the limit.
        kmax = settings.pop("kmax", None)
        try:
            model = Model(**settings)
            if kmax is None or abs(kmax / model.kmax - 1) < 1e-3:
                return model
            return Model(**settings, kmax=kmax)
        except (ParameterError, TypeError) as error:
            raise FitError(f"{self._name} does not describe a model: {error}") from None

    def models(self) -> list[Model]:
        """The model of each row."""
        self.numbers("resolution")
        self.numbers("temperature")
        if not self.has("projector"):
            raise FitError(
                f"{self._name} has no column 'projector', and this fit depends on it. Add one, "
                "with single or double."
            )
        settings = self.rows[[column for column in MODEL_PARAMETERS if self.has(column)]]
        kinds = settings.groupby(list(settings), dropna=False).ngroup().to_numpy()
        models: dict[int, Any] = {kind: self.where(kinds == kind).model() for kind in set(kinds)}
        return [models[kind] for kind in kinds]

    def related_runs(self, experiment: str, **values: Any) -> Runs:
        """An experiment's runs in the whole catalog, at those of the values that it takes."""
        assert self.runs is not None
        runs = Runs(Selection.of_all(self.runs.selection.contents)).search(experiment=experiment)
        own = {name: x for name, x in values.items() if name in runs.selection.parameter_names}
        return runs.search(**own)

    def datasets(self) -> "list[xr.Dataset]":
        assert self.runs is not None
        contents = self.runs.selection.contents
        return [contents.open(run_id, lazy=False) for run_id in self.rows["run_id"]]


def _own_column_hint(source: Source, column: str, *, is_named: bool) -> str:
    if not is_named:
        return "For times that you derived, name their column with the option time."
    derived = source.selection.contents.derivations if isinstance(source, Runs) else []
    known = [name for one in derived for name in one.columns]
    hint = suggestion(column, known) if known and column not in known else "See `tgpe derive`."
    return f"None has {column}. {hint}"


def _table(source: Source, columns: Collection[str]) -> Table:
    if isinstance(source, Runs):
        rows = source.to_dataframe()
        rows.index = rows["run_id"].str[:12].to_numpy()
        return Table("The selection", "run", rows, {}, [])
    if isinstance(source, pd.DataFrame):
        return frame_table(source, columns)
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source).expanduser(), columns)
    raise FitError(f"Cannot fit a {type(source).__name__}: pass runs, a table or a file.")


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer()


def rounded(value: Any) -> Any:
    """Values that are equal after this are the same setting."""
    if isinstance(value, bool | np.bool_ | np.integer):
        return value
    return float(f"{value:.10g}") if isinstance(value, Real) else str(value).strip().lower()


def _matches(rows: pd.DataFrame, terms: Sequence[str]) -> NDArray[np.bool_]:
    if not terms:
        return np.ones(len(rows), bool)
    cells = rows.astype(object).where(rows.notna(), None)
    table = pa.table(
        {str(name): tables.column_of(column.tolist()) for name, column in cells.items()}
    )
    return np.all([Term.parse(term).matches(table) for term in terms], axis=0)
