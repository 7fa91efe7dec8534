"""What the catalog is told of each experiment. As a program, it writes that of the shipped ones."""

import contextlib
import json
from pathlib import Path

from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.identity import canonical
from tgpe.catalog.kinds import SHIPPED_FILE, Declaration
from tgpe.catalog.run_store.rows import require_storable
from tgpe.common.quantities import NUMBER
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.markers import OFF_STREAM
from tgpe.ensembles.systems.experiment import BaseExperiment


def declaration_of(kind: type[BaseExperiment]) -> Declaration:
    off_stream, defaults = kind.marked(OFF_STREAM), {}
    for name, default in kind.defaults_for_ids().items():
        with contextlib.suppress(UnstorableError):  # such as that of a required parameter
            require_storable(name, default)
            if default is not None:
                defaults[name] = json.loads(json.dumps(canonical(default)))
    physical = [name for name in kind.model_fields if name not in off_stream]
    results = list(map(str, kind.results))
    names = physical, sorted(off_stream), defaults, results
    what = str(kind.system_type.name), str(kind.protocol_name)
    return Declaration(kind.name, kind.version, *names, *what, _units(kind))


def _units(kind: type[BaseExperiment]) -> dict[str, list[str]]:
    units = {}
    for name in kind.model_fields:
        each = [str(kind.key_dimension(name, axes) or NUMBER) for axes in (1, 2, 3)]
        if set(each) != {str(NUMBER)}:
            units[name] = each if len(set(each)) > 1 else each[:1]
    return units


def shipped_text() -> str:
    lines = [json.dumps(declaration_of(kind)._asdict()) for kind in EXPERIMENTS.values()]
    return "[\n" + ",\n".join(lines) + "\n]\n"


if __name__ == "__main__":
    Path(str(SHIPPED_FILE)).write_text(shipped_text(), encoding="utf-8")
