"""`tgpe studies`"""

import argparse
import inspect

from tgpe.cli.declarations import field_rows, summary
from tgpe.cli.output import print_columns
from tgpe.common.wording import suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.planning.study_file import PAPER, read_study, shipped_studies
from tgpe.ensembles.planning.study_sets import PAPER_DESCRIPTION


def main(arguments: argparse.Namespace) -> int:
    name, shipped = arguments.name, shipped_studies()
    if name is None:
        print("Studies (`tgpe run NAME` runs one, `tgpe studies NAME` prints its file):")
        rows = [(n, read_study(path)["description"]) for n, path in shipped.items()]
        print_columns([*rows, (PAPER, PAPER_DESCRIPTION)], "  ")
        print("\nExperiments (`tgpe studies NAME` lists the parameters and results):")
        print_columns([(n, summary(kind)) for n, kind in EXPERIMENTS.items()], "  ")
    elif name == PAPER:
        print(f"# {PAPER_DESCRIPTION} See `tgpe run paper --dry-run`.")
    elif name in shipped:
        print(shipped[name].read_text(encoding="utf-8"), end="")
    elif name in EXPERIMENTS:
        print_experiment(EXPERIMENTS[name])
    else:
        hint = suggestion(name, [*shipped, PAPER, *EXPERIMENTS])
        raise StudyError(f"There is no study or experiment {name!r}. {hint}")
    return 0


def print_experiment(kind: type[Experiment]) -> None:
    print(f"{kind.name}: {inspect.cleandoc(kind.__doc__ or '')}\n\nParameters, with defaults:")
    print_columns(field_rows(kind), "  ")
    print("\nResults (a statistical x comes with x_error):")
    print_columns(list(kind.results.items()), "  ")
