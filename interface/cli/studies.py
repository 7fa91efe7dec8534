"""`tgpe studies`"""

import argparse
import inspect

from tgpe.cli.declarations import field_rows, summary
from tgpe.cli.output import print_columns
from tgpe.common.study_names import QUICK_PAPER
from tgpe.common.wording import suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.planning.study_file import QUICK_PAPER_FILE, read_study, shipped_studies
from tgpe.ensembles.planning.study_sets import SETS
from tgpe.ensembles.systems.experiment import BaseExperiment


def main(arguments: argparse.Namespace) -> int:
    name, shipped = arguments.name, shipped_studies()
    if name is None:
        print("Studies (`tgpe run NAME` runs one, `tgpe studies NAME` prints its file):")
        rows = [(n, read_study(path)["description"]) for n, path in shipped.items()]
        print_columns([*rows, *SETS.items()], "  ")
        print("\nExperiments (`tgpe studies NAME` lists the parameters and results):")
        print_columns([(n, summary(kind)) for n, kind in EXPERIMENTS.items()], "  ")
    elif name in SETS:
        print(f"# {SETS[name]} See `tgpe run {name} --dry-run`.")
        if name == QUICK_PAPER:
            print(QUICK_PAPER_FILE.read_text(encoding="utf-8"), end="")
    elif name in shipped:
        print(shipped[name].read_text(encoding="utf-8"), end="")
    elif name in EXPERIMENTS:
        print_experiment(EXPERIMENTS[name])
    else:
        hint = suggestion(name, [*shipped, *SETS, *EXPERIMENTS])
        raise StudyError(f"There is no study or experiment {name!r}. {hint}")
    return 0


def print_experiment(kind: type[BaseExperiment]) -> None:
    print(f"{kind.name}: {inspect.cleandoc(kind.__doc__ or '')}\n\nParameters, with defaults:")
    print_columns(field_rows(kind), "  ")
    print("\nResults (a statistical x comes with x_error):")
    print_columns(list(kind.results.items()), "  ")
