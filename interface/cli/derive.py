"""`tgpe derive`"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from tgpe.catalog.catalog import Catalog
from tgpe.catalog.derived.values import forget, read_derivations
from tgpe.catalog.errors import CatalogError
from tgpe.catalog.format import existing_catalog
from tgpe.cli.output import tell
from tgpe.common.user_code.loading import load_named
from tgpe.common.wording import count, listed, shortened, suggestion

if TYPE_CHECKING:
    from tgpe.catalog.mapping.mapper import Mapper


def main(arguments: argparse.Namespace) -> int:
    place, _, name = arguments.function.strip().rpartition(":")
    if arguments.forget:
        return _forget(arguments, name)
    if not (place and name):
        arguments.parser.error(f"{shortened(arguments.function)} must read FILE.py:FUNCTION")
    runs = Catalog(arguments.catalog).search(*arguments.terms).selection
    function = load_named(arguments.function, Path(), "function", CatalogError)

    from tgpe.catalog.mapping.mapper import Mapper

    mapper = Mapper(runs, function, name)
    for note in mapper.notes:
        tell(note)
    missing = len(mapper.missing)
    work = f"computing {missing:,}" if missing else "nothing to do"
    tell(f"{count(len(runs), 'run')}, of which {len(runs) - missing:,} have {name}: {work}.")
    if missing:
        _compute(mapper, arguments)
    mapper.finish()
    for message in mapper.messages():
        tell(*message)
    if saved := missing - len(mapper.failures):
        tell(f"Saved {listed(mapper.result_names)} for {count(saved, 'run')}.")
    return 1 if mapper.failures else 0


def _compute(mapper: "Mapper", arguments: argparse.Namespace) -> None:
    from tgpe.ensembles.clusters.choice import choose_cluster
    from tgpe.ensembles.planning.plan import Plan
    from tgpe.ensembles.scheduling.connected_workers import ConnectedWorkers

    plan = Plan([], 0, [], {}, other_tasks=len(mapper.missing))
    cluster = choose_cluster(plan, arguments.cluster, workers=arguments.workers)
    for note in cluster.notes:
        tell(note)
    with cluster.connected() as client:
        (workers := ConnectedWorkers(client)).check_all(plan)
        mapper.compute(
            client, progress=True, tend=lambda left: cluster.tend(client, workers.update(), left)
        )


def _forget(arguments: argparse.Namespace, name: str) -> int:
    if arguments.terms:
        arguments.parser.error("--forget takes no terms")
    storage = existing_catalog(arguments.catalog)
    if name not in (known := [one.name for one in read_derivations(storage)]):
        hint = suggestion(name, known) if known else ""
        raise CatalogError(f"Nothing is saved as {shortened(name)}. {hint}".strip())
    forget(storage, name)
    tell(f"Deleted the values of {name}.")
    return 0
