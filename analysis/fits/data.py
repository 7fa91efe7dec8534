"""The rows that a fit works on, from a catalog or from the user's own table."""

import copy
import os
from collections.abc import Collection, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits import pooling
from tgpe.analysis.fits.csv_table import read_table
from tgpe.catalog.index import tables
from tgpe.catalog.query.runs import Runs
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.query.terms import Term
from tgpe.common.wording import nearest
from tgpe.solver.errors import ParameterError
from tgpe.solver.model import MODEL_PARAMETERS, Model

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = Runs | pd.DataFrame | str | os.PathLike[str]


class Data:
    """Rows of one experiment. Whatever a reader of the fit should know goes into `notes`."""

    def __init__(
        self, source: Source, experiment: str, columns: Collection[str], terms: Sequence[str] = ()
    ) -> None:
        self.notes: list[str] = []
        self.conditions: dict[str, Any] = {}  # the physical parameters that all rows share
        self._experiments, self._columns = experiment.split(","), columns
        self.runs = (
            source.search(*terms, experiment=experiment) if isinstance(source, Runs) else None
        )
        if self.runs is not None:
            self._name, self._place = "The selection", "Run {}"
            rows = self.runs.to_dataframe()
            rows.index = rows["run_id"].str[:12].to_numpy()
        elif isinstance(source, pd.DataFrame):
            self._name, self._place, rows = "The table", "Row {}", source
        elif isinstance(source, str | os.PathLike):
            self._name, self._place = str(source), "Line {}"
            rows = read_table(Path(source).expanduser(), columns)
        else:
            raise FitError(f"Cannot fit a {type(source).__name__}: pass runs, a table or a file.")
        if self.runs is None and len(rows):
            rows = _matching(
                rows, [*terms, *(["experiment=" + experiment] * ("experiment" in rows))]
            )
        if not len(rows):
            raise FitError(f"{self._name} has no {experiment.replace(',', ' or ')} runs to fit.")
        self.rows = rows

    def has(self, column: str) -> bool:
        return column in self.rows and bool(self.rows[column].notna().any())

    def numbers(self, column: str, *, above: float = -np.inf, least: float = -np.inf) -> NDArray:
        """A column that must be there, with a finite number in every row."""
        if column not in self.rows:
            near = nearest(column, map(str, self.rows.columns))
            hint = f"Is it {near!r}?" if near else "Add it to the header."
            raise FitError(f"{self._name} has no column {column!r}. {hint}")
        values = pd.to_numeric(self.rows[column], errors="coerce").to_numpy(float, na_value=np.nan)
        self.require(column, np.isfinite(values), "a number")
        self.require(column, values > above, f"above {above:g}")
        self.require(column, values >= least, f"{least:g} or more")
        return values

    def truths(self, column: str) -> NDArray[np.bool_]:
        self.require(
            column, self.rows[column].isin([0, 1, False, True]).to_numpy(), "true or false"
        )
        return self.rows[column].to_numpy().astype(bool)

    def require(self, column: str, is_fine: NDArray, what: str) -> None:
        if not is_fine.all():
            first = int(is_fine.argmin())
            value = self.rows[column].iloc[first]
            shown = "empty" if pd.isna(value) else repr(value) if isinstance(value, str) else value
            place = self._place.format(self.rows.index[first])
            raise FitError(
                f"{self._name}: {place.lower()}: {column} is {shown}, but must be {what}."
            )

    def flagged(self, column: str, value: bool) -> NDArray[np.bool_]:
        """Which rows have this truth value in an optional column."""
        if column not in self.rows:
            return np.zeros(len(self.rows), bool)
        return self.rows[column].isin([value, int(value)]).to_numpy()

    def drop(self, unwanted: NDArray[np.bool_], reason: str) -> None:
        if unwanted.all():
            raise FitError(f"Nothing is left to fit: all runs {reason}.")
        if unwanted.any():
            self.notes.append(f"Left out {unwanted.sum()} of {len(unwanted)} runs that {reason}.")
            self.rows = self.rows[~unwanted]

    def where(self, chosen: NDArray[np.bool_]) -> "Data":
        part = copy.copy(self)
        part.rows = self.rows[chosen]
        return part

    def require_agreement(self, varying: Collection[str]) -> None:
        """Refuse rows that differ in any other physical parameter, and note the `conditions`."""
        if self.runs is None:
            physical = pooling.table_parameters(self.rows, self._experiments)
        else:
            physical = pooling.physical_parameters(self.runs.selection, self._experiments)
        self.conditions = self.shared(*(name for name in physical if name not in varying))
        if self.runs is None:
            self._mind_unknown_columns(varying)

    def _mind_unknown_columns(self, varying: Collection[str]) -> None:
        """Nothing says what they mean. A few repeated numbers are a setting, and text may be."""
        for column, is_averaged in pooling.likely_settings(self.rows, self._columns, varying):
            if is_averaged and pd.api.types.is_numeric_dtype(self.rows[column]):
                self._refuse(column, " If it is no setting of the runs, take that column out.")
            self.notes.append(f"The rows also differ in {column}, which this fit ignores.")

    def shared(self, *columns: str) -> dict[str, Any]:
        """The one value of each column. Rows that differ in any of them are never pooled."""
        found = {}
        for column in filter(self.has, columns):
            cells = self.rows[column]
            if cells.hasnans and self.has("experiment"):  # another one may lack the parameter
                experiments = self.rows["experiment"].astype(str).fillna("").str.lower()
                cells = cells[experiments.isin(experiments[cells.notna()])]
            values = set(map(rounded, cells.dropna()))
            if len(values) > 1 or cells.isna().any():
                self._refuse(column)
            (value,) = values
            found[column] = int(value) if column == "resolution" and _is_whole(value) else value
        return found

    def _refuse(self, column: str, advice: str = "") -> NoReturn:
        cells = self.rows[column]
        values = sorted(set(map(rounded, cells.dropna())), key=str)
        shown = [f"{v:.10g}" if isinstance(v, float) else str(v) for v in values[:6]]
        if cells.isna().any():
            shown.append(f"empty in {self._place.format(cells.index[cells.isna()][0]).lower()}")
        raise FitError(
            f"These runs differ in {column} ({', '.join(shown)}), and cannot be pooled. "
            f"Choose one with a term such as {column}={shown[0]}.{advice}"
        )

    def count_streams_once(self, length: str) -> None:
        """Of the runs that share their noise, keep the longest by the column `length`."""
        key = next((name for name in ("stream_id", "run_id") if self.has(name)), None)
        if key is not None:
            rows = self.rows.reset_index(drop=True)
            ranking = [name for name in ("method_version", length, "precision") if name in rows]
            ranked = rows.sort_values(ranking, kind="stable", na_position="first")
            repeated = ranked.duplicated(key, keep="last") & ranked[key].notna()
            self.drop(repeated.sort_index().to_numpy(), "share their noise with another")
        steps = self.rows[self.flagged("automatic_time_step", False)].get("time_step", [])
        if len(set(steps)) + self.flagged("automatic_time_step", True).any() > 1:
            self.notes.append("Runs with different settings of time_step are pooled.")
        for column in ("precision", "sampler"):
            if self.has(column) and self.rows[column].nunique() > 1:
                self.notes.append(f"Runs of different {column} are pooled.")

    def model(self) -> Model | None:
        """The one model of these rows, if they name its resolution."""
        settings = self.shared(*MODEL_PARAMETERS)
        if "resolution" not in settings:
            return None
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
        settings = self.rows[[column for column in MODEL_PARAMETERS if self.has(column)]]
        kinds = settings.groupby(list(settings), dropna=False).ngroup().to_numpy()
        models: dict[int, Any] = {kind: self.where(kinds == kind).model() for kind in set(kinds)}
        return [models[kind] for kind in kinds]

    def related(self, experiment: str, **values: Any) -> pd.DataFrame:
        """Another experiment's runs in the whole catalog, at those of the values that it takes."""
        if self.runs is None:
            return pd.DataFrame()
        runs = Runs(Selection.of_all(self.runs.selection.contents)).search(experiment=experiment)
        own = {name: x for name, x in values.items() if name in runs.selection.parameter_names}
        return runs.search(**own).to_dataframe()

    def datasets(self) -> "list[xr.Dataset]":
        assert self.runs is not None
        contents = self.runs.selection.contents
        return [contents.open(run_id, lazy=False) for run_id in self.rows["run_id"]]


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer()


def rounded(value: Any) -> Any:
    """Values that are equal after this are the same setting."""
    if isinstance(value, bool | np.bool_ | np.integer):
        return value
    return float(f"{value:.10g}") if isinstance(value, Real) else str(value).strip().lower()


def _matching(rows: pd.DataFrame, terms: Sequence[str]) -> pd.DataFrame:
    if not terms:
        return rows
    cells = rows.astype(object).where(rows.notna(), None)
    table = pa.table(
        {str(name): tables.column_of(column.tolist()) for name, column in cells.items()}
    )
    return rows[np.all([Term.parse(term).matches(table) for term in terms], axis=0)]
