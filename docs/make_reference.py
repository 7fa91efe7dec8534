"""Writes reference.md from the declarations of the studies, experiments and fits."""

import inspect
from collections.abc import Iterable, Sequence
from pathlib import Path

from tgpe.analysis.fits.own.fit import OwnFit
from tgpe.analysis.fits.registry import MODELS
from tgpe.cli.declarations import field_rows
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.planning.study_file import read_study, shipped_studies
from tgpe.ensembles.systems.box_keys import Experiment


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    named = [[f"`{name}`", *rest] for name, *rest in rows]
    lines = [header, ["---"] * len(header), *named] if named else []
    return "\n".join("| " + " | ".join(c.replace("|", "\\|") for c in row) + " |" for row in lines)


def reference() -> str:
    shared, header = field_rows(Experiment), ("parameter", "default", "meaning")
    studies = [(name, read_study(path)["description"]) for name, path in shipped_studies().items()]
    parts = [
        "# Reference",
        "`make docs` writes this page from the declarations in the code.",
        "## Shipped studies",
        table(("study", "what it is"), studies),
        "## Experiments",
        "A statistical result `x` comes with its standard error, `x_error`. All experiments in box "
        "units take these, and a gas takes `time_step` and `precision`:",
        table(header, shared),
    ]
    for name, kind in EXPERIMENTS.items():
        parts += [f"### `{name}`", inspect.cleandoc(kind.__doc__ or "")]
        parts.append(table(header, [row for row in field_rows(kind) if row not in shared]))
        parts.append(table(("result", "meaning"), kind.results.items()))
    parts += ["## Fit models", "Options go after `--set`, or as keywords of `tgpe.fit`."]
    for name, model in MODELS.items():
        parts += [f"### `{name}`", inspect.cleandoc(model.__doc__ or "")]
        varying = ", ".join(f"`{column}`" for column in model.varies)
        varying = "the column `x`" if issubclass(model, OwnFit) else varying
        parts.append(f"What may vary: {varying or 'only the realization'}.")
        parts.append(table(("option", "default", "meaning"), field_rows(model)))
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
