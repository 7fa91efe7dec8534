"""When formulas jump or change quickly, so that no step passes over a pulse."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, substituted, value_of
from tgpe.solver.basis.box import AXES, Box
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.intervals import bounds_of
from tgpe.solver.formulas.sums import summands_of, varies_in_space

_STEPS_OF_A_BLOCK = 1024  # which is searched at once
_MOST_PIECES, _PIECES_AT_ONCE = 2**18, 2**11
_PLACES, _STRIDES = 256, (1, 99, 27)  # a lattice of points, spread evenly through the box
_STEEPEST_PULSE = 1 / 32  # its errors add up over all atoms, unlike those of a passing beam
_ROUNDING = 1e-15  # of a time
_SHORTEST = 1e-11  # over the time, of a piece that steps can still resolve
_SPANS, _AT_REST = 1024, 1e-6  # of a run, and the change in one over the greatest in any
_START = "the start"  # no name in a formula has a space


class _Pieces(NamedTuple):
    """When each begins, its longest step, and whether a formula jumps or bends as it begins."""

    starts: NDArray
    limits: NDArray
    is_break: NDArray


class Timeline:
    """Of trees in t, the axes of the box and the density. `step` is a typical one.

    Time is searched in fixed blocks, so the answers do not depend on how long a run will be.
    """

    def __init__(self, trees: Iterable[Tree], box: Box, step: float) -> None:
        summands = (one for drive in drives_in(trees) for one in summands_of(drive))
        parts = (("multiply", one.amplitude, one.moving) for one in summands)
        self._trees = [_without_moving_jumps(part) for part in parts if "t" in names_in(part)]
        self._of_time = list(dict.fromkeys(x for tree in self._trees for x in _parts_in_time(tree)))
        shares = np.outer(_STRIDES, np.arange(_PLACES)) / _PLACES % 1
        places = (
            side * ((x + 0.5) % 1 - 0.5) for side, x in zip(box.lengths, shares, strict=False)
        )
        self._places = {axis: (x, x) for axis, x in zip(box.axes, places, strict=True)}
        self._step, self._block = step, _STEPS_OF_A_BLOCK * step
        self._known: dict[int, _Pieces] = {}

    def ahead(self, now: float, horizon: float, step: float) -> tuple[float, float]:
        """The next time to land on, and the longest step until then. Either may be infinite.

        It looks as far as `horizon`, for what steps of `step` would miss.
        """
        if not self._trees:
            return math.inf, math.inf
        margin = 4 * _ROUNDING * max(now, self._step)
        starts, limits, is_break = self._covering(now, horizon)
        present = max(0, int(np.searchsorted(starts, now + margin, "right")) - 1)
        limits = np.where(limits < step, limits, np.inf)
        stops = starts[present + 1 :][(is_break | (limits != limits[present]))[present + 1 :]]
        is_near = stops.size and stops[0] < horizon * (1 - 4 * _ROUNDING)
        return float(stops[0]) if is_near else math.inf, float(limits[present])

    def has_break_at(self, now: float) -> bool:
        """Whether a formula jumps or bends then, as nearly as a step can land on it."""
        if not self._trees:
            return False
        margin = _SHORTEST * max(now, self._step)
        starts, _, is_break = self._covering(max(0.0, now - margin), now + margin)
        return bool(np.any(is_break & (abs(starts - now) <= margin)))

    def _covering(self, start: float, stop: float) -> _Pieces:
        blocks = range(int(start // self._block), int(stop // self._block) + 1)
        self._known = {n: pieces for n, pieces in self._known.items() if n >= blocks[0] - 1}
        self._known |= {n: self._pieces(n) for n in blocks if n not in self._known}
        return _Pieces(*map(np.concatenate, zip(*(self._known[n] for n in blocks), strict=True)))

    def last_change(self, duration: float) -> float:
        """Roughly when they come to rest in a run this long. A switch at t = 0 does not count."""
        edges = duration * np.r_[_SHORTEST, np.arange(1, _SPANS + 1) / _SPANS]
        low, high, last = edges[:-1, None], edges[1:, None], 0.0
        for tree in self._trees:
            found = bounds_of(tree, self._places | {"t": (low, high), _START: (low, high)})
            change = np.nan_to_num(found.high - found.low, nan=np.inf, posinf=np.inf).max(axis=1)
            largest = change.max(where=np.isfinite(change), initial=0.0)
            last = max(last, edges[1:].max(where=change > _AT_REST * largest, initial=0.0))
        return float(last)

    def _pieces(self, block: int) -> _Pieces:
        start, stop = block * self._block, (block + 1) * self._block
        breaks = self.breaks(start, stop)
        edges = np.unique([start, *breaks, stop])
        starts, lengths = edges[:-1], np.diff(edges)
        limits = np.full(starts.size, np.inf)
        found: list[tuple[NDArray, NDArray]] = []
        while starts.size:
            is_steep = self._is_steep(starts, lengths)
            found.append((starts[~is_steep], limits[~is_steep]))
            starts, halves = starts[is_steep], lengths[is_steep] / 2
            if starts.size > _MOST_PIECES:
                raise _too_quick()
            starts = np.r_[starts, starts + halves]
            lengths = limits = np.r_[halves, halves]
        starts, limits = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(starts)
        return _Pieces(starts[order], limits[order], np.isin(starts[order], breaks))

    def _is_steep(self, starts: NDArray, lengths: NDArray) -> NDArray:
        """Just inside each piece, as a jump at its end is not its own."""
        scale, is_steep = np.maximum(starts, self._step), np.zeros(starts.size, bool)
        low, high = starts + 4 * _ROUNDING * scale, starts + lengths - 4 * _ROUNDING * scale
        for first in range(0, starts.size, _PIECES_AT_ONCE):
            some = slice(first, first + _PIECES_AT_ONCE)
            times = low[some, None], high[some, None]
            cells = self._places | {"t": times, _START: (times[0], times[0])}
            for tree in self._trees:
                limit = 1.0 if varies_in_space(tree) else _STEEPEST_PULSE
                steepness = np.atleast_2d(bounds_of(tree, cells).steepness)
                is_steep[some] |= np.any(steepness > limit, axis=1)
        return is_steep & (lengths > _SHORTEST * scale)

    def breaks(self, start: float, stop: float) -> NDArray:
        """The times from `start` to `stop` at which a function of time alone jumps or bends."""
        times = np.sort([*(x for tree in self._of_time for x in self._breaks(tree, start, stop))])
        return times[np.diff(times, prepend=-np.inf) > 4 * _ROUNDING * np.fmax(times, self._step)]

    def _breaks(self, tree: Tree, start: float, stop: float) -> Iterator[float]:
        low, high = np.array([start]), np.array([stop])
        while low.size:
            found = bounds_of(tree, {"t": (low, high)})
            may_break = np.broadcast_to(found.jumps | found.kinks, low.shape)
            if low.size > _MOST_PIECES:  # bounds cannot tell apart two sides that stay level
                may_break = may_break & _changes_side(tree, low, high)
                if may_break.sum() > _MOST_PIECES:
                    raise _too_quick()
            is_found = high - low <= _ROUNDING * np.maximum(low, self._step)
            yield from ((low + high) / 2)[may_break & is_found]
            edges = np.linspace(low[may_break & ~is_found], high[may_break & ~is_found], 9, axis=1)
            low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()


def drives_in(trees: Iterable[Tree]) -> Iterator[Tree]:
    """Their largest parts that vary with t and not with the density, which is not known ahead."""
    for tree in trees:
        names = names_in(tree)
        unknown = names - {"t", *AXES}
        if "t" in names and not unknown:
            yield tree
        elif "t" in names:
            yield from drives_in(tree[1:])
            if tree[0] == "exp":  # a pulse may share its exponent with the density
                yield from drives_in([substituted(tree, dict.fromkeys(unknown, 0.0))])


def _too_quick() -> ParameterError:
    return ParameterError(
        "A term or a schedule changes hundreds of times within each step that the gas "
        "needs. Check the units of its constants, or take its average over time."
    )


def _changes_side(tree: Tree, low: NDArray, high: NDArray) -> NDArray:
    """Whether any of its switches stands otherwise at the two times."""
    changes = np.zeros(low.shape, bool)
    if not isinstance(tree, tuple):
        return changes
    if tree[0] in ("step", "minimum", "maximum", "sign", "absolute"):
        gap = ("subtract", tree[1], tree[2]) if len(tree) > 2 else tree[1]
        with np.errstate(all="ignore"):
            changes |= np.sign(value_of(gap, {"t": low})) != np.sign(value_of(gap, {"t": high}))
    for part in tree[1:]:
        changes |= _changes_side(part, low, high)
    return changes


def _parts_in_time(tree: Tree) -> Iterator[Tree]:
    """The largest that vary with t alone."""
    if isinstance(tree, tuple):
        if names_in(tree) == {"t"}:
            yield tree
        else:
            for part in tree[1:]:
                yield from _parts_in_time(part)


def _without_moving_jumps(tree: Tree) -> Tree:
    """A jump that moves through space is at some point at all times, so no step can land on it."""
    if not isinstance(tree, tuple):
        return tree
    parts = tuple(map(_without_moving_jumps, tree[1:]))
    switched = parts[:2] if tree[0] in ("step", "sign", "arctan2") else ()
    if set().union(*map(names_in, switched)) - {"t"}:
        return substituted(tree, {"t": _START})
    return tree[0], *parts
