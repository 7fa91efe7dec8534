"""`tgpe run`"""

import argparse
import time

from tgpe.cli.output import tell
from tgpe.common.fork_server import start_fork_server
from tgpe.common.limits import TYPED_FILE
from tgpe.common.settings import parse_settings
from tgpe.common.study_names import PAPER, QUICK_PAPER
from tgpe.common.wording import count
from tgpe.ensembles.errors import StudyError


def main(arguments: argparse.Namespace) -> int:
    if arguments.help:
        return _help(arguments)
    if not arguments.studies:
        arguments.parser.error("name a STUDY: a file, or one that `tgpe studies` lists")

    for name in (*arguments.studies, *filter(None, [arguments.cluster])):
        TYPED_FILE.check(name, StudyError)
    settings = parse_settings(arguments.settings, StudyError)
    if arguments.is_own_process and not (arguments.cluster or arguments.dry_run):
        start_fork_server("tgpe.ensembles.scheduling.worker_imports")

    from tgpe.ensembles.detached.submission import detach, detachable
    from tgpe.ensembles.scheduling.driver import Driver
    from tgpe.ensembles.scheduling.dry_run import DryRun

    driver = Driver.prepare(
        arguments.studies,
        arguments.catalog,
        settings,
        arguments.checkpoint_interval,
        arguments.cluster,
        workers=arguments.workers,
        threads=arguments.threads,
    )
    driver = detachable(driver) if arguments.detach else driver
    cluster, plan = driver.cluster, driver.cluster.plan
    for note in driver.notes:
        tell(note)
    if arguments.dry_run:
        print(DryRun.of(cluster))
        return 0

    missing, started = len(plan.missing), time.monotonic()
    work = f"computing {missing:,} on {cluster.description}" if missing else "nothing to do"
    tell(f"{count(plan.total, 'run')}, of which {plan.existing:,} already exist: {work}.")
    if arguments.detach and missing:
        tell(detach(driver))
        return 0
    summary = driver.run()
    for message in summary.messages():
        tell(*message)
    if missing:
        seconds = time.monotonic() - started
        tell(f"Stored {count(summary.computed, 'run')} in {driver.storage.url} in {seconds:.0f} s.")
    return 1 if summary.failures or summary.blocked else 0


def _help(arguments: argparse.Namespace) -> int:
    arguments.parser.print_help()
    for source in (source for source in arguments.studies if source not in (PAPER, QUICK_PAPER)):
        from tgpe.cli.studies import print_experiment
        from tgpe.ensembles.experiments import EXPERIMENTS
        from tgpe.ensembles.planning.study_file import find_study, read_study
        from tgpe.ensembles.planning.study_loading import experiment_of

        kind = EXPERIMENTS.get(source)
        if kind is None:
            path = find_study(source)
            kind = experiment_of(read_study(path), path.parent)
        print()
        print_experiment(kind)
    return 0
