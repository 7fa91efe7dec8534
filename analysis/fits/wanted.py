"""Which runs a fit takes: by what their experiments declare, whatever these are called."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tgpe.catalog.kinds import (
    KIND_COLUMNS,
    Declaration,
    Kind,
    Protocol,
    System,
    kind_of,
    shipped_declarations,
)
from tgpe.catalog.runs import Runs


class Wanted(NamedTuple):
    """Runs of that system and protocol, which have all these parameters and results.

    None stands for any. With a `column`, it is those experiments whose runs have been given that
    number, by `tgpe derive` or by the user's own code. No declaration tells of it.
    """

    system: System | None = None
    protocol: Protocol | None = None
    names: tuple[str, ...] = ()
    column: str = ""

    def is_met(self, kind: Kind, declarations: Sequence[Declaration]) -> bool:
        own = [*kind.among(declarations), *kind.shipped_bases()]
        return (
            not self.column
            and self.system in (None, kind.system)
            and self.protocol in (None, kind.protocol)
            and {*self.names} <= {name for one in own for name in (*one.parameters, *one.results)}
        )


EQUILIBRIA = Wanted(protocol=Protocol.SAMPLE)
BOX_EQUILIBRIA = Wanted(System.BOX, Protocol.SAMPLE)  # for the theory of the paper's model
EVOLVED_GASES = Wanted(System.GAS, Protocol.EVOLVE)
RINGS = Wanted(System.BOX, names=("initial_radius", "mean_radius", "radius_rate", "slowdown"))


def taken_by(
    takes: Sequence[Wanted], declarations: Sequence[Declaration]
) -> Callable[[Kind], bool]:
    """The test of a run's kind. A fit that wants nothing in particular takes any."""
    return lambda kind: not takes or any(one.is_met(kind, declarations) for one in takes)


def runs_for(takes: Sequence[Wanted], runs: Runs) -> Runs:
    if not takes:
        return runs
    selection, contents = runs.selection, runs.selection.contents
    masks = selection.of_kinds(taken_by(takes, contents.declarations)).masks
    for one in (one for one in takes if one.column):
        done = pa.array(derived_ids(runs, one.column), pa.string())
        test = taken_by([one._replace(column="")], contents.declarations)
        for name, mask in selection.of_kinds(test).masks.items():
            table = contents.index[name]
            if one.column in table.column_names or pc.any(pc.is_in(table["run_id"], done)).as_py():
                masks[name] = mask | masks.get(name, False)
    return Runs(replace(selection, masks=masks))


def derived_ids(runs: Runs, column: str) -> list[str]:
    """The catalog's runs from which that was derived, even if it came out as NaN."""
    giving = (x for x in runs.selection.contents.derivations if column in (x.name, *x.columns))
    return [run_id for one in giving for run_id in one.rows["run_id"].to_pylist()]


def are_wanted(
    rows: pd.DataFrame, takes: Sequence[Wanted], declarations: Sequence[Declaration]
) -> NDArray[np.bool_]:
    found = are_of(rows, taken_by(takes, declarations))
    for one in (one for one in takes if one.column and one.column in rows):
        having = kinds_in(rows[rows[one.column].notna()])
        is_kind = are_of(rows, taken_by([one._replace(column="")], declarations))
        found = found | is_kind & are_of(rows, having.__contains__)
    return found


def shipped_kinds(takes: Sequence[Wanted]) -> list[Kind]:
    """Those that are named by `takes`."""
    kinds = [kind_of({"experiment": one.experiment}) for one in shipped_declarations()]
    return [kind for one in takes for kind in kinds if one.is_met(kind, ())]


def kinds_in(rows: pd.DataFrame) -> list[Kind]:
    """A table that names no experiment has none."""
    return list(dict.fromkeys(_kinds_and_places(rows)[0])) if "experiment" in rows else []


def are_of(rows: pd.DataFrame, test: Callable[[Kind], bool]) -> NDArray[np.bool_]:
    """Which rows are of a kind that passes."""
    if "experiment" not in rows:
        return np.zeros(len(rows), bool)
    kinds, places = _kinds_and_places(rows)
    return np.array(list(map(test, kinds)), bool)[places]


def _kinds_and_places(rows: pd.DataFrame) -> tuple[list[Kind], NDArray]:
    cells = rows[[name for name in KIND_COLUMNS if name in rows]]
    places = cells.groupby(list(cells), dropna=False, sort=False).ngroup().to_numpy()
    firsts = cells.iloc[np.unique(places, return_index=True)[1]]
    return list(map(kind_of, firsts.to_dict("records"))), places
