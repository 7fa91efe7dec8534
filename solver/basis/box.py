"""The periodic box and its grid, in one, two or three dimensions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.wording import grid_text
from tgpe.solver.errors import ParameterError

AXES = ("x", "y", "z")
ASPECTS = tuple(f"aspect_{axis}" for axis in AXES)
BOX_PARAMETERS = ("dimension", *ASPECTS)
CUBE_SETTINGS = {"dimension": 3, **dict.fromkeys(ASPECTS, 1.0)}
# By dimension. A box may have as many points as the one with equal sides of this resolution.
_HIGHEST_RESOLUTION = {1: 65536, 2: 4096, 3: 1024}
_FEWEST_POINTS, _MOST_POINTS = 4, 65536  # along one axis


@dataclass(frozen=True)
class Box:
    """`shape` points along the axes x, y and z, or the first of them. `resolution` points span 2π.

    Given a `side`, they span that instead, and the origin is the box's centre. Counterflow and
    momentum are along the last axis.
    """

    resolution: int
    shape: tuple[int, ...]
    side: float | None = None

    @classmethod
    def checked(
        cls, resolution: int, dimension: int = 3, aspects: Sequence[float] = (1, 1, 1)
    ) -> "Box":
        if dimension not in _HIGHEST_RESOLUTION:
            raise ParameterError(f"dimension = {dimension} must be 1, 2 or 3.")
        dimension, highest = int(dimension), _HIGHEST_RESOLUTION[dimension]
        if resolution not in range(8, highest + 1, 2):
            raise ParameterError(
                f"resolution = {resolution} must be an even number from 8 to {highest}, such as 32."
            )
        for name, aspect in zip(ASPECTS[dimension:], aspects[dimension:], strict=True):
            if aspect != 1:
                raise ParameterError(
                    f"With dimension = {dimension} there is no axis {name[-1]}: leave {name} out. "
                    f"The last axis is {AXES[dimension - 1]}."
                )
        named = zip(ASPECTS[:dimension], aspects, strict=False)
        box = cls(int(resolution), tuple(_points(resolution, *one) for one in named))
        if box.points > highest**dimension:
            raise ParameterError(
                f"A grid of {box} is beyond the limit of {grid_text([highest] * dimension)}. "
                "Lower the resolution or the aspects."
            )
        return box

    @property
    def settings(self) -> dict[str, Any]:
        aspects = dict(zip(ASPECTS, self.aspects, strict=False))
        return CUBE_SETTINGS | {"dimension": self.dimension, **aspects}

    @property
    def dimension(self) -> int:
        return len(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimension]

    @property
    def aspects(self) -> tuple[float, ...]:
        return tuple(points / self.resolution for points in self.shape)

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple((self.side or 2 * math.pi) * aspect for aspect in self.aspects)

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths over 2π."""
        return tuple(x / (2 * math.pi) for x in self.lengths) if self.side else self.aspects

    @property
    def corner(self) -> NDArray:
        """Where the grid's first point lies."""
        return np.multiply(self.lengths, -0.5 if self.side else 0.0)

    @property
    def spacing(self) -> float:
        return (self.side or 2 * math.pi) / self.resolution

    @property
    def volume(self) -> float:
        return (self.side or 2 * math.pi) ** self.dimension * math.prod(self.aspects)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def smallest_wavenumber(self) -> float:
        """That of the longest wave."""
        return 1 / max(self.periods)

    @property
    def nyquist_wavenumber(self) -> float:
        """The highest that the grid has along an axis."""
        return self.resolution / 2 * (2 * math.pi / self.side if self.side else 1.0)

    @property
    def is_cube(self) -> bool:
        """Of side 2π."""
        return self.shape == (self.resolution,) * 3 and not self.side

    def positions(self) -> dict[str, NDArray]:
        """Of the grid's points along each axis."""
        if self.side:
            counts = zip(self.axes, self.shape, strict=True)
            return {axis: (np.arange(n) - n // 2) * self.spacing for axis, n in counts}
        sides = zip(self.axes, self.lengths, self.shape, strict=True)
        return {axis: np.linspace(0, side, n, endpoint=False) for axis, side, n in sides}

    def squared_wavenumbers(self, shape: Sequence[int]) -> NDArray:
        """k² in the order of NumPy's transform, for values on its grid. An axis may have one."""
        lines = (2 * np.pi * np.fft.fftfreq(count, self.spacing) for count in shape)
        return np.asarray(sum(line**2 for line in np.ix_(*lines)))

    def is_spanned_by(self, shape: Sequence[int]) -> bool:
        """Whether that is the shape of some even grid over this box."""
        if len(shape) != self.dimension:
            return False
        pairs = zip(shape, self.shape, strict=True)
        return all(theirs * self.shape[0] == ours * shape[0] for theirs, ours in pairs)

    def __str__(self) -> str:
        return grid_text(self.shape)


def _points(resolution: int, name: str, aspect: float) -> int:
    points = resolution * aspect
    if not _FEWEST_POINTS * (1 - 1e-6) <= points <= _MOST_POINTS * (1 + 1e-6):
        raise ParameterError(
            f"{name} = {aspect:g} gives {points:g} points along {name[-1]}, and an axis takes from "
            f"{_FEWEST_POINTS} to {_MOST_POINTS}. Change it or the resolution."
        )
    if abs(points - (even := 2 * round(points / 2))) > 1e-6 * points:
        raise ParameterError(
            f"{name} = {aspect:g} gives {points:g} points along {name[-1]}, which must be an even "
            f"number. The nearest is {name} = {even / resolution:.9g}."
        )
    return even


def box_in(row: Mapping[Any, Any]) -> Box | None:
    """That of a run's row, if it has all the parameters of one.

    A cube's experiment may have its own use for some of the names.
    """
    try:
        return Box.checked(row["resolution"], row["dimension"], [row[name] for name in ASPECTS])
    except (KeyError, TypeError, ValueError):
        return None
