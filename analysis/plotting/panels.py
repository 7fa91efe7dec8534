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
    """`span` is (low, high): the ends of error bars, or the edges of a band around a line."""

    kind: Literal["points", "line", "dashes", "thin"]
    x: ArrayLike
    y: ArrayLike
    label: str = ""
    colour: int = 0
    span: tuple[ArrayLike, ArrayLike] | None = None


@dataclass(frozen=True)
class Image:
    """`values[x, y]` on a rectangle of these `sides` and `corner`, coloured from 0 to `top`."""

    values: NDArray
    sides: tuple[float, float]
    label: str
    top: float
    corner: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Panel:
    """`legend` is a wish. A `frameless` panel has no axes, and equal scales.

    Code that wants one panel of a fit finds it by its `key`, as labels may be reworded.
    """

    x_label: str
    y_label: str
    layers: Sequence[Layer]
    log_x: bool = False
    log_y: bool = False
    legend: str = "top_left"
    title: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_names: Sequence[str] = ()  # of x = 0, 1, …
    image: Image | None = None
    frameless: bool = False
    key: str = ""

    @property
    def is_square(self) -> bool:
        return self.frameless or self.image is not None


class Misses(NamedTuple):
    """Measured less fitted values, and the errors of the measured ones."""

    x: ArrayLike
    values: ArrayLike
    errors: ArrayLike
    label: str = ""
    colour: int = 1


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
