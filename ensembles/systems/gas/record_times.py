"""How often a gas is recorded, if its study does not say."""

import math
from collections.abc import Mapping
from typing import Any

from tgpe.common.formulas import Tree, names_in
from tgpe.ensembles.systems.gas.reading import FORMULAS, formula_of
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.formulas.drives import WAVES, drive_frequency

RECORDS, RECORDS_FOR_SOUND = 200, 2048
_RECORDS_A_PERIOD = 8  # so that the second harmonic of a response still has four


def default_records(values: Mapping[str, Any]) -> int:
    """They double until they follow a periodic drive, so the runs of a sweep share times."""
    count = RECORDS_FOR_SOUND if "structure_factor" in values["record"] else RECORDS
    given = (formula_of(key, values[key]).tree for key in FORMULAS if values[key] is not None)
    if not (values["duration"] and any(map(_has_wave_in_time, given))):
        return count
    setup = Setup(values)
    box, duration = setup.equation.box, setup["duration"]
    drives = filter(_has_wave_in_time, setup.drives())
    frequency = max((drive_frequency(tree, box, duration) for tree in drives), default=0.0)
    wanted = _RECORDS_A_PERIOD * frequency * duration / (2 * math.pi)
    return count * 2 ** math.ceil(math.log2(max(1, wanted / count)) - 1e-3)


def _has_wave_in_time(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return False
    return "t" in names_in(tree) if tree[0] in WAVES else any(map(_has_wave_in_time, tree[1:]))
