"""What the catalog is told of each experiment. As a program, it writes that of the shipped ones."""

import contextlib
import json
from pathlib import Path

from tgpe.catalog.bookkeeping.declarations import SHIPPED_FILE, Declaration
from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.identity import canonical
from tgpe.catalog.run_store.rows import require_storable
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.markers import OFF_STREAM


def declaration_of(kind: type[Experiment]) -> Declaration:
    off_stream, defaults = kind.marked(OFF_STREAM), {}
    for name, default in kind.defaults_for_ids().items():
        with contextlib.suppress(UnstorableError):  # such as that of a required parameter
            require_storable(name, default)
            if default is not None:
                defaults[name] = json.loads(json.dumps(canonical(default)))
    physical = [name for name in kind.model_fields if name not in off_stream]
    results = list(map(str, kind.results))
    return Declaration(kind.name, kind.version, physical, sorted(off_stream), defaults, results)


def shipped_text() -> str:
    lines = [json.dumps(declaration_of(kind)._asdict()) for kind in EXPERIMENTS.values()]
    return "[\n" + ",\n".join(lines) + "\n]\n"


if __name__ == "__main__":
    Path(str(SHIPPED_FILE)).write_text(shipped_text(), encoding="utf-8")
