"""One fit model: choose its runs, its window and its options, and it is fitted again."""

from typing import Any

import panel as pn
from pydantic.fields import FieldInfo

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.registry import MODELS
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.views.selections import Selection, describe
from tgpe.analysis.views.survey import Survey
from tgpe.analysis.web.dashboard import parts
from tgpe.analysis.web.dashboard.parts import WIDE, Slot, controls, on_change, plots, text
from tgpe.common.settings import parse_settings

_WINDOWS = {"temperature": "T", "counterflow": "w"}


class AnalysisPage:
    def __init__(self, survey: Survey, choices: list[Selection]) -> None:
        self._survey, self._choices, model = survey, choices, choices[0].model
        labels = {f"{one.label} ({len(one.rows):,} runs)": n for n, one in enumerate(choices)}
        self._choice = pn.widgets.Select(label="Runs", options=labels, width=380)
        self._terms = parts.terms_input(width=380)
        self._options = {n: _option(n, field) for n, field in MODELS[model].model_fields.items()}
        self._window: dict[str, Any] = {}
        self._settings, self._result = controls(), Slot()
        self.view = pn.Column(
            text("heading", model, describe(model)),
            controls(self._choice, self._terms),
            self._settings,
            self._result.view,
            **WIDE,
        )
        self._choose()
        on_change([self._choice], self._choose)
        on_change([self._terms, *self._options.values()], self._refit)

    def _choose(self) -> None:
        """The window is on the first of T and w that these runs sweep."""
        rows = self._choices[self._choice.value].rows
        swept = [name for name in _WINDOWS if name in rows and rows[name].nunique() > 1]
        self._window = {
            f"{name}{relation}": pn.widgets.TextInput(
                label=f"{_WINDOWS[name]} {word}", placeholder=f"{end:g}", width=90
            )
            for name in swept[:1]
            for relation, word, end in (
                (">=", "from", rows[name].min()),
                ("<=", "to", rows[name].max()),
            )
        }
        on_change(list(self._window.values()), self._refit)
        self._settings.objects = [*self._window.values(), *self._options.values()]
        self._refit()

    def _refit(self) -> None:
        selection, line = self._choices[self._choice.value], self._terms.value
        window = [start + end.value for start, end in self._window.items() if end.value.strip()]
        typed = [f"{name}={box.value}" for name, box in self._options.items() if box.value.strip()]

        def compute() -> tuple[Fit | str, str]:
            terms, options = [*window, *parts.parse_terms(line)], parse_settings(typed, FitError)
            return selection.fit(self._survey, terms, options), selection.command(terms, options)

        self._result.fill(compute, lambda found: _shown(*found))


def _option(name: str, field: FieldInfo) -> Any:
    """Left empty, it keeps the model's default."""
    default = "auto" if field.default is None else str(field.default).lower()
    look = {"label": name, "description": field.description, "width": max(90, 8 * len(name) + 24)}
    if field.annotation in (bool, bool | None):
        others = {word: word for word in ("true", "false") if word != default}
        return pn.widgets.Select(options={default: ""} | others, **look)
    return pn.widgets.TextInput(placeholder=default, **look)


def _shown(fit: Fit | str, command: str) -> list[Any]:
    if isinstance(fit, str):
        return [text("refusal", f"No fit. {fit}")]
    return [
        text("fit_summary", fit),
        plots(fit.panels),
        text("fit_details", fit),
        text("command", "The same fit:", command),
    ]
