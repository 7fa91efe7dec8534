"""Which columns are settings of the runs, and so must agree where runs are pooled."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.analysis.fits.wanted import are_of, kinds_in
from tgpe.catalog.kinds import Declaration, Kind, System, results_of, shipped_declarations
from tgpe.catalog.query.selection import Selection
from tgpe.catalog.run_store.ancestry import automatic_names, own_name
from tgpe.catalog.run_store.rows import NAMESAKES, PROVENANCE, RESERVED, namesakes_in
from tgpe.common.user_text import as_key
from tgpe.solver.basis.box import CUBE_SETTINGS

# What people call a column that only tells their runs apart.
_LABEL = re.compile(
    r"(.*_)?(run|realisation|realization|replica|replicate|rep|repeat|repetition|trial|sample|seed"
    r"|batch|job|id|index|number|no|nr|date|day|year|node|host|note|comment|remark)s?|unnamed.*"
)
_MOST_VALUES = 12  # of a setting; a column with more is a measurement

ONE_FAMILY = (
    "The runs that are averaged go back to one parent. The errors hold for that start, and leave "
    "out the scatter between parents."
)


def families_note(runs: int, families: int) -> str:
    return (
        "Runs that go back to the same parent are correlated, so they count as one: "
        f"{runs} runs are {families} realizations."
    )


def may_be_pooled(kinds: Collection[Kind]) -> bool:
    """Shipped experiments of one system agree on what their keys mean. A user's need not."""
    are_alike = all(kind.is_shipped for kind in kinds) and len({x.system for x in kinds}) == 1
    return len(kinds) <= 1 or are_alike


def _namesakes(rows: pd.DataFrame) -> list[str]:
    """The constants of these rows whose names have since been taken. They are settings still."""
    cells = rows[NAMESAKES].unique() if NAMESAKES in rows else ()
    return [name for cell in cells for name in namesakes_in({NAMESAKES: cell})]


def _automatic(rows: pd.DataFrame) -> set[str]:
    return automatic_names(rows, lambda name: rows[name].unique())


def physical_parameters(runs: Selection, rows: pd.DataFrame) -> list[str]:
    """Those of these rows, but for any that leave the physics alone, such as a run's length."""
    kinds = kinds_in(rows)
    own = [one for kind in kinds for one in kind.among(runs.contents.declarations)]
    others = {name for one in own for name in one.off_stream} | runs.constants_among_results.keys()
    settings = {*runs.setting_names} - others.difference(_namesakes(rows)) - _automatic(rows)
    names = (name for kind in kinds for name in runs.parameters[kind.experiment])
    return [name for name in dict.fromkeys(names) if name in settings]


def _declarations_for(rows: pd.DataFrame, kinds: Collection[Kind] = ()) -> list[Declaration]:
    """A gas's keys are everyday words, such as `mass`, and mean nothing in another table."""
    is_gas = (kinds and all(kind.is_gas for kind in kinds)) or "box_length" in rows
    return [one for one in shipped_declarations() if is_gas or one.system != System.GAS]


def table_parameters(rows: pd.DataFrame, kinds: Collection[Kind]) -> list[str]:
    """The columns that any shipped experiment has as physical parameters."""
    declared = _declarations_for(rows, kinds)
    results = results_of([one for kind in kinds for one in kind.shipped_bases()])
    results.difference_update(constants := _namesakes(rows))
    physical = dict.fromkeys([*(name for one in declared for name in one.physical), *constants])
    inherited = [name for name in map(str, rows) if name != own_name(name) in physical]
    own = [name for name in physical if name in rows and name not in results]
    chosen = _automatic(rows)
    own, inherited = ([x for x in some if x not in chosen] for some in (own, inherited))
    if "family_id" in rows:  # which parent a run has is no setting
        return [name for name in (*own, *inherited) if own_name(name) != "initial_state"]
    return own


def shipped_parameters() -> set[str]:
    declared = _declarations_for(pd.DataFrame())
    return {name for one in declared for name in (*one.physical, *one.off_stream)}


def likely_settings(
    rows: pd.DataFrame, known: Collection[str], varying: Collection[str]
) -> Iterator[tuple[str, bool]]:
    """Each column of a table that we have not heard of, and that sorts its rows into a few groups.

    With it comes whether it does so among rows that agree in `varying`, and would be averaged.
    """
    heard_of = {*known, *varying, *RESERVED, *PROVENANCE}
    for one in _declarations_for(rows):
        heard_of |= {*one.physical, *one.off_stream, *one.results}
    keys = [name for name in varying if name in rows]
    for name in rows:
        key = as_key(str(name))
        if own_name(key).removesuffix("_error") in heard_of or _LABEL.fullmatch(key):
            continue
        cells = rows[name].astype(str).fillna("")
        counts = cells.value_counts()
        if 1 < len(counts) <= _MOST_VALUES and counts.min() > 1:
            groups = [rows[key] for key in keys]
            yield name, not groups or cells.groupby(groups, dropna=False).nunique().max() > 1


def are_cubes(rows: pd.DataFrame) -> NDArray[np.bool_]:
    """A row that lacks the box's parameters is a cube's."""
    cubes = ~are_of(rows, lambda kind: kind.is_gas)
    for name in CUBE_SETTINGS.keys() & {*rows}:
        values = pd.to_numeric(rows[name], errors="coerce")
        cubes &= (values.isna() | (values == CUBE_SETTINGS[name])).to_numpy(bool)
    return cubes
