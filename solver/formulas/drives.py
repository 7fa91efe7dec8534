"""How fast formulas drive a gas, and until when, so that records and fits can allow for it."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.basis.box import Box
from tgpe.solver.formulas.features import is_even
from tgpe.solver.formulas.timeline import Timeline

WAVES = ("sin", "cos", "tan")
_TIMES, _PLACES = 512, 5
_BRIEF = 5  # of those times: a burst this short is a pulse to the records
_OFF = 1e-3  # of an envelope's height


@lru_cache(maxsize=256)  # the realizations of a study share it
def end_of_driving(trees: tuple[Tree, ...], box: Box, duration: float) -> float:
    """Roughly the last time at which any of them changes, or 0."""
    return Timeline(trees, box, step=duration).last_change(duration)


def _scattered(count: int, stride: float) -> NDArray:
    """From 0 to 1, evenly but in step with no period."""
    return np.arange(1, count + 1) * math.sqrt(stride) % 1


@lru_cache(maxsize=256)
def drive_frequency(tree: Tree, box: Box, duration: float) -> float:
    """The highest angular frequency of its sines and cosines, while they are switched on."""
    sides = zip(box.axes, box.lengths, (2, 3, 7), strict=False)
    samples = {axis: side * (_scattered(_PLACES, n)[:, None] - 0.5) for axis, side, n in sides}
    samples["t"] = duration * _scattered(_TIMES, 5)
    with np.errstate(all="ignore"):
        found = _frequencies(tree, samples, 1e-7 * duration)
    return float(np.sort(np.nan_to_num(found, posinf=0))[-_BRIEF])


def _frequencies(tree: Tree, samples: Mapping[str, NDArray], step: float) -> NDArray:
    """At each of the samples' times."""
    if not (isinstance(tree, tuple) and "t" in names_in(tree)):
        return np.zeros(_TIMES)
    name, *parts = tree
    inner = [_frequencies(part, samples, step) for part in parts]
    if name in WAVES:
        later = {**samples, "t": samples["t"] + step}
        turn = value_of(parts[0], later) - value_of(parts[0], samples)
        return np.fmax(inner[0], np.median(np.atleast_2d(abs(turn)), axis=0) / step)
    if name == "multiply":
        return (inner[0] + inner[1]) * _is_on(tree, samples)
    if name == "where" and names_in(parts[0]) == {"t"}:
        return np.fmax(inner[0], np.where(value_of(parts[0], samples), inner[1], inner[2]))
    return np.max(inner, axis=0) * (2 if is_even(tree) else 1)


def _is_on(tree: Tree, samples: Mapping[str, NDArray]) -> NDArray:
    """Whether none of a product's factors that are uniform in space has died away."""
    if isinstance(tree, tuple) and tree[0] == "multiply":
        return _is_on(tree[1], samples) & _is_on(tree[2], samples)
    if names_in(tree) - {"t"}:
        return np.ones(_TIMES, bool)
    size = np.nan_to_num(abs(value_of(tree, samples)), posinf=0)
    return size > _OFF * size.max()
