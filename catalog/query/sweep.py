"""Where each run lies in the grid of a sweep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.run_store.ancestry import automatic_names, is_label, named_parent, own_name

RUN = "run"  # the one dimension of runs that are not laid out on a grid
_MOST_CELLS, _MOST_AXES = 1e9, 24


@dataclass(frozen=True)
class Sweep:
    """`places` has a row for each run, with its place along each of the `axes`.

    `followers` are the parameters that are no axes, with the axes that fix each.
    """

    axes: dict[str, NDArray]
    places: NDArray
    followers: dict[str, tuple[NDArray, list[str]]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @classmethod
    def in_a_row(cls, rows: pd.DataFrame, parameters: Sequence[str]) -> "Sweep":
        names = _label_names(rows, parameters)
        followers = {name: (_labels(rows[name]), [RUN]) for name in names}
        return cls({RUN: np.arange(len(rows))}, np.arange(len(rows))[:, None], followers)

    @classmethod
    def on_a_grid(cls, rows: pd.DataFrame, parameters: Sequence[str]) -> "Sweep":
        """The axes tell the runs apart. A parameter that follows from earlier ones is none."""
        if rows["experiment"].nunique() > 1:
            names = ", ".join(rows["experiment"].unique())
            raise CatalogError(f"These runs are of several experiments ({names}): search for one.")
        values = {name: _labels(rows[name]) for name in _label_names(rows, parameters)}
        coded = {name: _coded(column) for name, column in values.items()}
        varying = [name for name in coded if len(coded[name][1]) > 1]

        def distinct(names: Sequence[str]) -> int:
            groups = np.zeros(len(rows), int)
            for name in names:
                groups = pd.factorize(groups * len(rows) + coded[name][0])[0]
            return int(groups.max()) + 1

        is_automatic = bool(rows["automatic_time_step"].all())
        axes: list[str] = []
        for name in varying:
            follows = own_name(name) == "time_step" and (is_automatic or name != "time_step")
            if name != "realization" and not follows and distinct([*axes, name]) > distinct(axes):
                axes.append(name)
        axes.append("realization")
        if distinct(axes) < len(rows):
            raise CatalogError(
                "These runs differ in whether their time step was automatic: pick one."
            )

        def fixing(name: str) -> list[str]:
            needed = axes if name in varying else []
            for axis in reversed(needed):
                rest = [other for other in needed if other != axis]
                needed = rest if distinct([*rest, name]) == distinct(rest) else needed
            return needed

        sweep = cls(
            {name: coded[name][1] for name in axes},
            np.stack([coded[name][0] for name in axes], axis=1),
            {name: (column, fixing(name)) for name, column in values.items() if name not in axes},
        )
        is_too_large = sweep.cells > _MOST_CELLS or len(axes) > _MOST_AXES
        return cls.in_a_row(rows, parameters) if is_too_large else sweep


def _label_names(rows: pd.DataFrame, parameters: Sequence[str]) -> list[str]:
    """A link to a parent comes last, as it follows from the parent's own parameters.

    Likewise, a key that was chosen automatically comes after those that were given.
    """
    links = [name for name in parameters if named_parent(rows[name].iloc[0])]
    inherited = [name for name in rows if is_label(name)]
    ids = [name for name in inherited if own_name(name) == "id"]
    which = sorted(
        set(inherited) - set(ids), key=lambda name: (own_name(name) != "seed", -len(name))
    )
    chosen = automatic_names(rows, lambda name: rows[name].unique())
    own = [name for name in parameters if name not in links]
    own.sort(key=chosen.__contains__)
    names = [*own, "seed", "method_version", *which, *links, *ids, "realization"]
    return list(dict.fromkeys(names))


def _labels(column: pd.Series) -> NDArray:
    if column.dtype.kind in "fiub":
        return column.to_numpy()
    cells: Any = column.map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    return cells.to_numpy(object)


def _coded(values: NDArray) -> tuple[NDArray, NDArray]:
    """Each value's place among the sorted labels, and those labels."""
    return pd.factorize(values, sort=True, use_na_sentinel=False)
