"""One axis for runs whose own axes differ a little, and how each run's values come onto it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import SNAPSHOT_TIME
from tgpe.catalog.run_store.reading import Stored

_ROUNDING = 1e-9  # records' times are stored to this
_OF_A_GRID = ("x", "y", "z", "camera_x", "camera_y", "camera_wavenumber")


@dataclass(frozen=True)
class SharedAxis:
    """All labels that any run has. Values stay as they are."""

    labels: NDArray
    method: ClassVar[str] = ""

    def picks(self, own: NDArray, row: Mapping[str, Any]) -> NDArray:
        """The place in `own` of each label, or −1."""
        if len(own) <= len(self.labels) and np.array_equal(own, self.labels[: len(own)]):
            return np.r_[np.arange(len(own)), np.full(len(self.labels) - len(own), -1)]
        places = pd.Series(np.arange(len(own)), _rounded(own))
        return (
            places[~places.index.duplicated()].reindex(_rounded(self.labels), fill_value=-1).values
        )

    def blends(self, dtype: np.dtype, dimensions: int) -> bool:
        """Whether such a variable goes through `blended`, and not by `picks`."""
        return False

    def blended(self, values: NDArray, own: NDArray, holds_counts: bool) -> NDArray:
        """Along the last axis."""
        raise NotImplementedError


class Unlabelled(SharedAxis):
    """A dimension with no coordinate, or with the same one in every run."""

    def picks(self, own: NDArray, row: Mapping[str, Any]) -> NDArray:
        return np.where((places := np.arange(len(self.labels))) < len(own), places, -1)


class Times(SharedAxis):
    method = (
        "The runs have different times. Real curves are interpolated linearly; anything else is "
        "the nearest record. Catalog.open gives a run's own records."
    )

    def picks(self, own: NDArray, row: Mapping[str, Any]) -> NDArray:
        if not len(own):
            return np.full(len(self.labels), -1)
        nearest = np.rint(np.interp(self.labels, own, np.arange(len(own)))).astype(int)
        slack = self._slack(own)
        is_inside = (self.labels > own[0] - slack) & (self.labels < own[-1] + slack)
        return np.where(is_inside, nearest, -1)

    def _slack(self, own: NDArray) -> float:
        return _ROUNDING

    def blends(self, dtype: np.dtype, dimensions: int) -> bool:
        return dtype.kind == "f" and dimensions <= 2

    def blended(self, values: NDArray, own: NDArray, holds_counts: bool) -> NDArray:
        inside = np.where(self.picks(own, {}) < 0, np.nan, 1)
        return inside * _along_last(lambda y: np.interp(self.labels, own, y), values)


class Places(Times):
    """Of gases whose grids were chosen. All their points together would be mostly gaps."""

    method = (
        "The runs have different grids. Real values are interpolated linearly; anything else is "
        "that of the nearest point. Catalog.open gives a run's own grid."
    )

    def _slack(self, own: NDArray) -> float:
        return _ROUNDING * float(np.ptp(own))  # in SI the places themselves are tiny

    def blends(self, dtype: np.dtype, dimensions: int) -> bool:
        return dtype.kind == "f"


class AskedTimes(SharedAxis):
    method = "The times that were asked for. Each field is that of the first step to reach it."

    def picks(self, own: NDArray, row: Mapping[str, Any]) -> NDArray:
        places = np.searchsorted(own, self.labels - 1e-6).clip(max=len(own) - 1)
        return np.where(np.isin(self.labels, row["snapshot_times"]), places, -1)


class Bins(SharedAxis):
    method = (
        "The runs have different bins. Each histogram is shared out among these, and keeps its "
        "total. Catalog.open gives a run's own bins."
    )

    def blends(self, dtype: np.dtype, dimensions: int) -> bool:
        return True

    def blended(self, values: NDArray, own: NDArray, holds_counts: bool) -> NDArray:
        old, new = _edges(own), _edges(self.labels)
        old_widths, new_widths = (1, 1) if holds_counts else (np.diff(old), np.diff(new))

        def shared_out(amounts: NDArray) -> NDArray:
            return np.diff(np.interp(new, old, np.r_[0, np.cumsum(amounts)]))

        found = _along_last(
            shared_out, np.where(is_nan := np.isnan(values), 0, values) * old_widths
        )
        unknown = is_nan.any() and _along_last(shared_out, is_nan) > _ROUNDING
        return np.where(unknown, np.nan, found / new_widths)


def holds_counts(histogram: NDArray, centres: NDArray) -> bool:
    """A probability density has an integral of 1, less what lies beyond its bins."""
    integral = np.nanmax((np.nan_to_num(histogram) * np.diff(_edges(centres))).sum(axis=-1))
    return histogram.dtype.kind != "f" or not 0.5 < integral < 1.001


def shared_axis(name: str, runs: Sequence[Stored]) -> SharedAxis:
    """Of the dimension `name`, which each of these runs has."""
    if not all(name in run.variables for run in runs):
        sizes = (x.sizes.get(name, 0) for run in runs for x in run.variables.values())
        return Unlabelled(np.arange(max(sizes)))
    every = (run.variables[name].values for run in runs)
    axes = list({(own.dtype, own.tobytes()): own for own in every}.values())
    longest = max(axes, key=len)
    if all(np.array_equal(own, longest[: len(own)]) for own in axes) and _rises(longest):
        return Unlabelled(longest)
    joined = np.concatenate(axes)
    union = joined[np.unique(_rounded(joined), return_index=True)[1]]
    if union.dtype.kind not in "fi" or not all(map(_rises, axes)) or not _has_holes(axes, union):
        return SharedAxis(union)
    if name == SNAPSHOT_TIME:
        asked: Any = [run.attributes.get("snapshot_times") for run in runs]
        return AskedTimes(np.unique(np.concatenate(asked))) if all(asked) else SharedAxis(union)
    if name in ("t", "time") or name.endswith("_time"):
        return Times(_even_times(name, axes, runs))
    if name in _OF_A_GRID and any(run.attributes.get("automatic_keys") for run in runs):
        return Places(_even_places(axes))
    users = {key for run in runs for key, x in run.variables.items() if name in x.dims} - {name}
    if all("histogram" in key for key in users) and min(map(len, axes)) > 1:
        return Bins(_even_bins(axes))
    return SharedAxis(union)


def _along_last(change: Callable[[NDArray], NDArray], values: NDArray) -> NDArray:
    return change(values) if values.ndim == 1 else np.apply_along_axis(change, -1, values)


def _rounded(labels: NDArray) -> NDArray:
    """To 12 digits."""
    if labels.dtype.kind != "f":
        return labels
    mantissas, exponents = np.frexp(labels)
    return np.ldexp(mantissas.round(12), exponents)


def _rises(labels: NDArray) -> bool:
    return bool((labels[1:] > labels[:-1]).all())


def _has_holes(axes: Sequence[NDArray], union: NDArray) -> bool:
    labels = _rounded(union)
    return any((np.diff(np.searchsorted(labels, _rounded(own))) > 1).any() for own in axes)


def _even_times(name: str, axes: Sequence[NDArray], runs: Sequence[Stored]) -> NDArray:
    """Multiples of the shortest `record_interval`, or else of the finest usual spacing."""
    asked = [run.attributes.get("record_interval") for run in runs]
    start, end = min(own[0] for own in axes if len(own)), max(own[-1] for own in axes if len(own))
    spacing = min((own[-1] - own[0]) / (len(own) - 1) for own in axes if len(own) > 1)
    wanted = min((x for x in asked if isinstance(x, int | float)), default=0)
    is_meant = name == "time" and spacing / 10 < wanted < 2 * spacing
    spacing = wanted if is_meant else float(f"{spacing:.2g}")
    steps = np.arange(np.ceil(start / spacing - 1e-6), np.floor(end / spacing + 1e-6) + 1)
    return np.array([float(f"{time:.12g}") + 0.0 for time in steps * spacing])


def _even_places(axes: Sequence[NDArray]) -> NDArray:
    """As fine as the finest, but no more than about twice as many as any run has."""
    low, high = min(own[0] for own in axes), max(own[-1] for own in axes)
    finest = min(np.diff(own).min() for own in axes)
    spacing = max(finest, (high - low) / (2 * max(map(len, axes))))
    return spacing * np.arange(np.ceil(low / spacing - 1e-6), np.floor(high / spacing + 1e-6) + 1)


def _edges(centres: NDArray) -> NDArray:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _even_bins(axes: Sequence[NDArray]) -> NDArray:
    """As fine as the finest, but no more than twice as many as any run has."""
    edges = list(map(_edges, axes))
    low, high = min(own[0] for own in edges), max(own[-1] for own in edges)
    finest = min(np.diff(own).min() for own in edges)
    count = min(round((high - low) / finest), 2 * max(map(len, axes)))
    return low + (np.arange(count) + 0.5) * (high - low) / count
