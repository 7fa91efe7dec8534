"""`tgpe run`"""

import argparse
import signal
import time
from typing import TYPE_CHECKING

from tgpe.cli.output import count, print_columns, tell

if TYPE_CHECKING:
    from tgpe.ensembles.plan import Plan


def main(arguments: argparse.Namespace) -> int:
    if arguments.help:
        return _help(arguments)
    if not arguments.studies:
        arguments.parser.error("name a STUDY: a file, or one that `tgpe studies` lists")

    from tgpe.catalog.storage import Storage
    from tgpe.catalog.text import parse_settings
    from tgpe.ensembles.driver import local_workers, run_plan
    from tgpe.ensembles.errors import StudyError
    from tgpe.ensembles.plan import make_plan
    from tgpe.ensembles.study import load_study

    storage, settings = Storage(arguments.catalog), parse_settings(arguments.settings, StudyError)
    studies = [load_study(source, storage, settings) for source in arguments.studies]
    plan = make_plan(studies, storage)
    workers = local_workers(plan, arguments.workers)
    if arguments.dry_run:
        _print_estimate(plan, workers)
        return 0

    missing, started = len(plan.missing), time.monotonic()
    work = f"computing {missing:,} on {count(workers, 'worker')}" if missing else "nothing to do"
    tell(f"{count(plan.total, 'run')}, of which {plan.total - missing:,} already exist: {work}.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # shut the workers down too
    outcome = run_plan(
        studies,
        plan,
        storage,
        workers=arguments.workers,
        checkpoint_interval=arguments.checkpoint_interval,
    )
    for message in outcome.messages():
        tell(message)
    if missing:
        seconds = time.monotonic() - started
        tell(f"Stored {count(outcome.computed, 'run')} in {storage.url} in {seconds:.0f} s.")
    return 1 if outcome.failures else 0


def _print_estimate(plan: "Plan", workers: int) -> None:
    hours = plan.core_hours()
    bound = "at most about" if any(point.may_stop_early for point in plan.costs) else "about"
    rows = [
        ("runs", f"{plan.total}"),
        ("already exist", f"{plan.total - len(plan.missing)}"),
        ("to compute", f"{len(plan.missing)}"),
        ("core-hours", f"{bound} {float(f'{hours:.2g}'):g}"),
        ("memory", f"about {_bytes(plan.memory)} for each of {count(workers, 'worker')}"),
        ("disk", f"{bound} {_bytes(plan.disk)}"),
    ]
    print_columns(rows if plan.missing else rows[:3] + [(name, "0") for name, _ in rows[3:]])


def _bytes(size: float) -> str:
    unit, name = next(
        u for u in ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (0, "kB")) if size >= u[0]
    )
    return f"{float(f'{size / (unit or 1e3):.2g}'):g} {name}"


def _help(arguments: argparse.Namespace) -> int:
    arguments.parser.print_help()
    for source in arguments.studies:
        from tgpe.cli.studies import print_experiment
        from tgpe.ensembles.experiments import EXPERIMENTS
        from tgpe.ensembles.study import experiment_of
        from tgpe.ensembles.study_file import find_study, read_study

        kind = EXPERIMENTS.get(source)
        if kind is None:
            path = find_study(source)
            kind = experiment_of(read_study(path), path.parent)
        print()
        print_experiment(kind)
    return 0
