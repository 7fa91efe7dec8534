"""Random values to start a curve's parameters from, at the sizes and frequencies of the data."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.fits.frequencies import highest_frequency, peaks
from tgpe.analysis.fits.own.structure import Wave, log_sizes, waves_in
from tgpe.common.formulas import Tree, names_in

_NEAR = 1.3  # a frequency that was given is searched within this factor


class Sampler:
    """A trial is a row with a value for each of the `free` parameters."""

    def __init__(
        self, tree: Tree, free: Sequence[str], held: Mapping[str, float], x: NDArray, y: NDArray
    ) -> None:
        self.rng, self._x, self._y = np.random.default_rng(0), x, y
        self._free, self._held = free, held
        self._sizes = log_sizes(tree, free, held)
        self.waves: dict[tuple[int, ...], Wave] = {}  # by the parameters that set its frequency
        self.phases: dict[int, Wave] = {}  # the parameters that only shift a wave
        usable = (wave for wave in waves_in(tree) if names_in(wave.phase) <= {"x", *free, *held})
        for wave in usable if np.ptp(x) else ():
            self._add(wave)

    @cached_property
    def highest(self) -> float:
        return highest_frequency(self._x)

    def _add(self, wave: Wave) -> None:
        """Of a wave and its harmonics, the slowest stands for all."""
        usual = self.drawn(50)
        before, setting = self.frequency(wave, usual), []
        for place, name in enumerate(self._free):
            after = self.frequency(wave, usual * np.where(np.equal(self._free, name), 1.1, 1))
            # In a few draws a phase is so large that its rounding passes for a change.
            if (abs(after - before) > 1e-6 * before).sum() > np.isfinite(before).sum() / 3:
                setting.append(place)
            elif name in names_in(wave.phase):
                self.phases.setdefault(place, wave)
        other = self.waves.get(tuple(setting))
        if setting and (other is None or (before < self.frequency(other, usual)).any()):
            self.waves[tuple(setting)] = wave

    def named(self, trials: NDArray) -> dict[str, Any]:
        """Each as a column, to broadcast against x."""
        return {**self._held, **dict(zip(self._free, trials.T[..., None], strict=True))}

    def frequency(self, wave: Wave, trials: NDArray) -> NDArray:
        return wave.frequency(self.named(trials), self._x) + np.zeros(len(trials))

    def frequencies(self, trials: NDArray) -> NDArray:
        """[trial, wave]"""
        found = [self.frequency(wave, trials) for wave in self.waves.values()]
        return np.reshape(found, (len(found), len(trials))).T

    def drawn(self, count: int) -> NDArray:
        """x may enter as a width or as a place, and y as a height or as a change."""
        rng, x, y, shape = self.rng, self._x, self._y, (count, len(self._free))
        span, height = np.ptp(x) or 1.0, abs(y).max() or 1.0
        is_place, places = rng.random(shape) < 0.35, rng.choice(x, shape)
        places = np.where(rng.random(shape) < 0.5, places, rng.uniform(x.min(), x.max(), shape))
        lengths = np.where(is_place & (places != 0), places, span * 50 ** -rng.random(shape))
        heights = rng.choice([height, abs(y).mean() or height, np.ptp(y) or height], shape)
        # A curve's shape may not tell a size, so some are those of x, of y or of their ratio.
        blind = rng.integers(-1, 2, (*shape, 3)) * [1, 1, 0]
        is_open = ~self._sizes[:, :2].round(3).any(axis=1)
        is_blind = rng.random(shape) < np.where(is_open, 0.3, 0.05)
        of_x, of_y, rest = np.where(is_blind[..., None], blind, self._sizes).transpose(2, 0, 1)
        spreads = np.where(is_place & (abs(of_x - 1) < 0.01), 0, rng.choice([0.3, 1, 2], shape))
        logs = of_x * np.log(abs(lengths)) + of_y * np.log(heights) + rest
        signs = np.where(spreads, 1, np.sign(lengths)) * rng.choice([1, 1, 1, -1], shape)
        return signs * np.exp(logs + spreads * rng.normal(size=shape))

    def tuned_to_peaks(self, trials: NDArray, series: NDArray, is_movable: NDArray) -> NDArray:
        """Most waves get the frequency of a peak of this series, or half of it, as in a square."""
        if not self.waves:
            return trials
        found, shape = peaks(self._x, series, self.highest), (len(trials), len(self.waves))
        places = (len(found) * self.rng.random(shape) ** 2.5).astype(int)
        wanted = found[places] * self.rng.choice([1, 0.5, np.nan], shape, p=[0.8, 0.08, 0.12])
        return self._tuned(trials, wanted, is_movable)

    def tuned_near(self, trials: NDArray, is_movable: NDArray) -> NDArray:
        """Each wave is moved a little, since a rough frequency lies beside the true minimum."""
        wanted = self.frequencies(trials)
        wanted *= _NEAR ** self.rng.uniform(-1, 1, wanted.shape)
        return self._tuned(trials, wanted, is_movable)

    def _tuned(self, trials: NDArray, wanted: NDArray, is_movable: NDArray) -> NDArray:
        """By Newton's method in the logarithms: a frequency is mostly a power of a parameter."""
        trials, rows, taken = trials.copy(), np.arange(len(trials)), set[int]()
        for target, (setting, wave) in zip(wanted.T, self.waves.items(), strict=True):
            # In a chirp w*x + b*x**2, the first is the likelier to set the frequency.
            own = [place for place in setting if place not in taken] or list(setting)
            chosen = self.rng.choice([*own[:1] * len(own), *own], len(trials))
            taken |= set(setting)
            is_moved = np.broadcast_to(is_movable, trials.shape)[rows, chosen]
            for _ in range(6):
                nudged, now = trials.copy(), self.frequency(wave, trials)
                nudged[rows, chosen] *= np.exp(0.01)
                power = np.log(self.frequency(wave, nudged) / now) / 0.01
                factor = np.exp(np.nan_to_num(np.log(target / now) / power).clip(-5, 5))
                trials[rows, chosen] *= np.where(is_moved, factor, 1)
        return trials
