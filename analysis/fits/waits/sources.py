"""The kinds of runs that tell of a wait, and which of their keys may differ."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.wanted import Wanted, kinds_in
from tgpe.catalog.kinds import Protocol, System, shipped_declarations
from tgpe.catalog.run_store.ancestry import PARENT, automatic_names, own_name

ESCAPES, RATES = Wanted(protocol=Protocol.ESCAPE), Wanted(protocol=Protocol.RATE)
OWN_TIMES = Wanted(protocol=Protocol.EVOLVE, column="escape_time")
OF_SPLITTING = ("population", "progress", "target_imprint")  # how a rate is found
OF_THE_START = ("start", "relax")  # a bath forgets them


def are_rates(data: Data) -> NDArray[np.bool_]:
    if not data.has("rate"):
        return np.zeros(len(data.rows), bool)
    timed = data.rows["escape_time"].notna() if "escape_time" in data.rows else False
    return (data.rows["rate"].notna() & ~np.asarray(timed)).to_numpy()


def is_gas(rows: pd.DataFrame) -> bool:
    kinds = kinds_in(rows)
    return any(kind.is_gas for kind in kinds) if kinds else "box_length" in rows


def has_own_times(rows: pd.DataFrame) -> bool:
    """Whether some are of an experiment that measures no wait itself."""
    return any(kind.protocol not in (Protocol.ESCAPE, Protocol.RATE) for kind in kinds_in(rows))


def chosen_keys(rows: pd.DataFrame) -> set[str]:
    """Those that were chosen for each of these gases, and so only follow the others."""
    chosen = automatic_names(rows, lambda name: rows[name].unique())
    # A cutoff that is not given is a result, which follows the grid.
    return chosen | {"kmax"} if chosen & {"resolution", "box_length"} else chosen


def free_keys(rows: pd.DataFrame) -> list[str]:
    """The keys in which these runs may differ, and still be of one escape."""
    free = [*chosen_keys(rows), *OF_SPLITTING]
    is_filled_by_bath = "start" in rows and rows["start"].eq("empty").any()
    if not has_own_times(rows) and not is_filled_by_bath:
        free += OF_THE_START
    texts = rows[[name for name in _formula_keys() if name in rows]]
    formulas = {name: " ".join(map(str, texts[name].dropna().unique())) for name in texts}
    return [*free, *constants_only_in(formulas, OF_SPLITTING)]


def temperature_keys(rows: pd.DataFrame) -> list[str]:
    """The temperature, and each parent's that goes along with it."""
    inherited = [x for x in map(str, rows) if x.startswith(PARENT) and own_name(x) == "temperature"]
    same = [x for x in inherited if "temperature" in rows and rows[x].equals(rows["temperature"])]
    return ["temperature", *same]


def _formula_keys() -> set[str]:
    """All keys of a gas. Any whose value is text may be a formula."""
    return {
        name for one in shipped_declarations() if one.system == System.GAS for name in one.physical
    }


def constants_only_in(values: Mapping[str, Any], keys: Collection[str]) -> set[str]:
    """The user's constants that only the formulas of these keys name, of all a gas's `values`."""
    inside: set[str] = set()
    outside = _formula_keys()
    for key in values.keys() & _formula_keys():
        names = re.findall(r"[^\W\d]\w*", values[key]) if isinstance(values[key], str) else []
        (inside if key in keys else outside).update(names)
    return {name for name in inside if name.lower() not in map(str.lower, outside)}
