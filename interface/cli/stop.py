"""`tgpe stop`"""

import argparse

from tgpe.catalog.format import existing_catalog
from tgpe.cli.output import tell
from tgpe.ensembles.scheduling.detached_studies import stop


def main(arguments: argparse.Namespace) -> int:
    storage = existing_catalog(arguments.catalog)
    for sentence in stop(storage, arguments.studies) or [f"Nothing is detached in {storage.url}."]:
        tell(sentence)
    return 0
