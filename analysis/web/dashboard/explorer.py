"""Filter the runs, plot one column against another, download them, and open one."""

import io
from typing import Any

import pandas as pd
import panel as pn

from tgpe.analysis.views.comparison import Columns, compare
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard import parts
from tgpe.analysis.web.dashboard.parts import WIDE, Slot, controls, flow, on_change, plot, text
from tgpe.analysis.web.dashboard.run_view import load_run, run_view
from tgpe.catalog.export.formats import write_csv
from tgpe.catalog.index.tables import to_dataframe
from tgpe.catalog.runs import Runs

_FAVOURITES = ("escape_time", "condensate_fraction", "slowdown", "parallel_velocity")
_TABLE_STYLE = ".tabulator { font-size: 12px !important; } .tabulator-row { cursor: pointer; }"


class Explorer:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._runs, self._is_updating = survey, survey.runs, False
        self._defaults: dict[str, str] = {}
        select = pn.widgets.Select
        experiments = list(survey.rows["experiment"].value_counts().index)
        # The space keeps any name apart from the first choice.
        studies = {f"{name} ": place for place, name in enumerate(survey.studies)}
        self._study = select(label="Study", options={"(all)": -1} | studies, width=210)
        self._experiment = select(label="Experiment", options=["(all)", *experiments], width=150)
        self._terms = parts.terms_input(width=400)
        self._y, self._x, self._group = (
            select(label=label, width=width)
            for label, width in (("Result", 210), ("Against", 150), ("Group by", 150))
        )
        self._logs = [pn.widgets.Checkbox(label=f"log {axis}") for axis in "xy"]
        self._table = pn.widgets.Tabulator(
            disabled=True,
            show_index=False,
            pagination="remote",
            page_size=10,
            selectable=1,
            theme="simple",
            layout="fit_data_stretch",
            stylesheets=[_TABLE_STYLE],
            width=600,
        )
        download = pn.widgets.FileDownload(
            callback=self._csv, filename="runs.csv", label="Download CSV"
        )
        self._plot, self._notes, self._run = pn.Column(), pn.Column(**WIDE), Slot()
        self.view = pn.Column(
            text("heading", "Explorer"),
            controls(self._study, self._experiment, self._terms, download),
            controls(self._y, self._x, self._group, *self._logs),
            self._notes,
            flow(self._plot, self._table),
            self._run.view,
            **WIDE,
        )
        self._update()
        on_change([self._study, self._experiment, self._terms], self._update)
        on_change([self._y, self._x, self._group, *self._logs], self._update)
        self._table.on_click(lambda event: self._open(event.row))

    def _selected(self) -> Runs:
        values = {}
        if self._study.value >= 0:
            values["study"] = list(self._survey.studies)[self._study.value]
        if self._experiment.value != "(all)":
            values["experiment"] = self._experiment.value
        terms = parts.parse_terms(self._terms.value)
        return self._survey.runs.search(*terms, **values) if terms or values else self._survey.runs

    def _update(self) -> None:
        if self._is_updating:  # as it sets the choices of its own widgets
            return
        self._is_updating = True
        with pn.io.hold():
            try:
                self._show(self._selected())
            except Exception as error:
                self._notes.objects = [text("refusal", parts.problem_text(error))]
            finally:
                self._is_updating = False

    def _show(self, runs: Runs) -> None:
        self._runs, self._table.visible = runs, bool(runs)
        if not runs:
            self._notes.objects, self._plot.objects = [text("note", "No run matches.")], []
            return
        columns = Columns.of(runs)
        favourites = [name for name in _FAVOURITES if name in columns.results]
        fullest = min(
            favourites, key=lambda name: runs.selection.table[name].null_count, default=None
        )
        self._offer(self._y, columns.results, fullest or "energy")
        swept = columns.varying or columns.parameters
        usual = next((name for name in ("temperature", "resolution") if name in swept), "")
        self._offer(self._x, columns.parameters, usual)
        self._offer(self._group, ["nothing", *columns.varying])
        x, y, group = self._x.value, self._y.value, self._group.value
        log_x, log_y = (box.value for box in self._logs)
        panel, notes = compare(
            runs, x, y, None if group == "nothing" else group, log_x=log_x, log_y=log_y
        )
        summary = f"{len(runs):,} of {len(self._survey.runs):,} runs. Click a row to see its run."
        self._notes.objects = [text("selection", summary, notes)]
        self._plot.objects = [plot(panel)]
        names = dict.fromkeys(["run_id", x, *columns.varying[:2], "realization", y, "study"])
        rows = to_dataframe(runs.selection.table.select(list(names)))
        # The plotted runs come first.
        rows = _shortened(rows.sort_values(y, key=pd.isna, kind="stable", ignore_index=True))
        # Panel fails on a sorted column that has gone.
        self._table.sorters = [one for one in self._table.sorters if one["field"] in rows]
        self._table.param.update(value=rows, selection=[], page=1)

    def _offer(self, select: Any, options: list[str], default: str = "") -> None:
        """A choice that the user made stays, if it is still there."""
        is_kept = select.value in options and select.value != self._defaults.get(select.label)
        self._defaults[select.label] = default = default if default in options else options[0]
        select.param.update(options=options, value=select.value if is_kept else default)

    def _open(self, position: int) -> None:
        start = self._table.value["run"].iloc[position]
        self._run.fill(lambda: load_run(self._survey, start), run_view)

    def _csv(self) -> io.BytesIO:
        file = io.StringIO()
        write_csv(self._runs.selection.table, file)
        return io.BytesIO(file.getvalue().encode())


def _shortened(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(run_id=rows["run_id"].str[:12]).rename(columns={"run_id": "run"})
