"""Each figure is described once, and drawn by hvplot for the screen or by matplotlib for print.

In a label, `k_c`, `e_{kin}` and `k^{−3}` are set as subscripts and superscripts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

GREY = -1


@dataclass(frozen=True)
class Layer:
    """`span` is (low, high): the ends of error bars, or the edges of a band around a line.

    On the screen, hovering shows `hints`: one for each point, or one for all. A click on a point
    leads to its entry of `run_ids`.
    """

    kind: Literal["points", "rings", "line", "dashes", "thin"]
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: int = 0
    span: tuple[ArrayLike, ArrayLike] | None = None
    hints: Sequence[str] = ()
    run_ids: Sequence[str] = ()


@dataclass(frozen=True)
class Image:
    """`values[x, y]` on a rectangle of these `sides` and `corner`, coloured from 0 to `top`.

    A phase is coloured around a circle, from −`top` on. An image that `is_signed` begins
    there too.
    """

    values: NDArray
    sides: tuple[float, float]
    label: str
    top: float
    corner: tuple[float, float] = (0.0, 0.0)
    is_phase: bool = False
    is_signed: bool = False

    @property
    def limits(self) -> tuple[float, float]:
        return -self.top if self.is_phase or self.is_signed else 0.0, self.top


@dataclass(frozen=True)
class Panel:
    """A `frameless` panel has no axes. It has equal scales, as have an image and a map.

    Code that wants one panel of a fit finds it by its `key`, as labels may be reworded.
    """

    x_label: str
    y_label: str
    layers: Sequence[Layer]
    log_x: bool = False
    log_y: bool = False
    title: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_names: Sequence[str] = ()  # of x = 0, 1, …
    image: Image | None = None
    frameless: bool = False
    is_map: bool = False
    key: str = ""

    @property
    def shape(self) -> float | None:
        """Its height over its width, if the scales are equal. A thin strip is widened."""
        if self.image is not None:
            width, height = self.image.sides
        elif (self.frameless or self.is_map) and self.x_range and self.y_range:
            width, height = np.ptp(self.x_range), np.ptp(self.y_range)
        else:
            return None
        return float(np.clip(height / width, 0.2, 5))


class Misses(NamedTuple):
    """Measured less fitted values, and the errors of the measured ones."""

    x: ArrayLike
    values: ArrayLike
    errors: ArrayLike
    label: str = ""
    colour: int = 1


def letter(place: int) -> str:
    """By which a caption names a panel."""
    return f"({chr(ord('a') + place % 26) * (1 + place // 26)})"


def letters(count: int) -> list[str]:
    """For the panels of a figure. A lone one needs none."""
    return list(map(letter, range(count))) if count > 1 else [""] * count


def around(values: ArrayLike, errors: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    return np.subtract(values, errors), np.add(values, errors)


def residual_panel(x_label: str, sets: Sequence[Misses], *, log_x: bool = False) -> Panel:
    """In units of the errors, with a band of ±1, if all points have one."""
    weighted = all(np.all(np.asarray(one.errors, float) > 0) for one in sets)
    everywhere = np.concatenate([np.asarray(one.x, float) for one in sets])
    ends, zero = [everywhere.min(), everywhere.max()], np.zeros(2)
    layers = [Layer("dashes", ends, zero, "", GREY, around(zero, 1) if weighted else None)]
    for one in sets:
        scaled = np.divide(one.values, one.errors) if weighted else one.values
        layers.append(Layer("points", one.x, scaled, one.label, one.colour))
    return Panel(x_label, "residual / error" if weighted else "residual", layers, log_x=log_x)
