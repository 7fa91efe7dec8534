"""A gas's shape along each axis, and the energies that set its scales."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tgpe.common.formulas import Tree
from tgpe.ensembles.records.frame import Frame
from tgpe.solver.formulas.calculus import collected, constant_part, derivative
from tgpe.solver.formulas.sums import total_of
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.terms.interaction import Interaction
from tgpe.solver.terms.potential import Potential
from tgpe.solver.totals import occupations

RIM = 0.8  # of the way from the centre to a face
_LOCALIZED = 0.1


class Profile(NamedTuple):
    """Of the density summed over the other axes. All are NaN for an empty box.

    `edge` is the density on the faces across the axis, over the highest of any such plane. `rim` is
    likewise the mean over the fifth of the box that is nearest to those faces. `halo` is the share
    by which the width would grow if the faces' density filled the box.
    """

    centre: float
    width: float
    edge: float
    rim: float
    halo: float

    @property
    def is_localized(self) -> bool:
        """Whether it is a cloud, and does not fill the box."""
        return self.rim < _LOCALIZED


def profiles(frame: Frame) -> dict[str, Profile]:
    """By the name of each axis. Call it through `frame.shared`."""
    if apart := frame.context.centre:
        inner = zip(
            frame.inner.shared(profiles).items(), apart.at(frame.time)[0].tolist(), strict=True
        )
        return {axis: one._replace(centre=one.centre + offset) for (axis, one), offset in inner}
    if frame.context.equation.oscillator:
        return _in_trap(frame)
    density, found = frame.density, {}
    whole = float(density.sum(dtype=float)) or np.nan
    for place, (axis, x) in enumerate(frame.context.equation.box.positions().items()):
        others = tuple(n for n in range(density.ndim) if n != place)
        line = density.sum(axis=others, dtype=float) / whole
        centre = float((line[1:] * x[1:]).sum())  # the first point is on both faces
        variance = float(np.maximum((line * x**2).sum() - centre**2, 0))
        noise = frame.context.background * density.size / x.size / whole
        found[axis] = Profile(
            centre=centre,
            width=variance**0.5,
            edge=float((line[0] - noise) / line.max()),
            rim=float(line[abs(x) > -RIM * x[0]].mean() / line.max()),
            halo=float(line[0] * (x**2).sum() / (2 * variance or np.nan)),
        )
    return found


def _in_trap(frame: Frame) -> dict[str, Profile]:
    """The modes of the oscillator basis reach no face, and give their moments with no grid."""
    basis: Any = frame.context.equation.oscillator
    moments, whole = basis.moments(frame.amplitudes), frame.totals.density or np.nan
    offsets = moments.offsets / whole
    widths = np.sqrt(np.maximum(moments.squares / whole - offsets**2, 0))
    along = zip(basis.box.axes, (basis.centre + offsets).tolist(), widths.tolist(), strict=True)
    return {axis: Profile(centre, width, 0.0, 0.0, 0.0) for axis, centre, width in along}


class Energies(NamedTuple):
    """A gas's energies by how they act, whichever terms they come from.

    `potential` is ∫V·n for the part V of the mean field U that the density does not change.
    `compression` is ½∫n²·∂U/∂n, which is half the sum of c² over the atoms. For a contact
    interaction that is its energy.
    """

    kinetic: float
    potential: float
    compression: float


def energies(frame: Frame) -> Energies:
    """Call it through `frame.shared`."""
    equation, totals = frame.context.equation, frame.totals
    parts = np.array([totals.potential_energy, totals.interaction_energy])
    local = equation.local.energy_densities.items()
    if others := tuple(x for name, x in local if name not in (Potential.name, Interaction.name)):
        density = occupations(frame.field)
        means = [equation.on_grid(x, density, frame.time).mean() for x in _integrands(others)]
        parts += equation.reported_volume * np.array(means)
    return Energies(totals.kinetic_energy, *parts.tolist())


@lru_cache(maxsize=8)
def _integrands(energy_densities: tuple[Tree, ...]) -> tuple[Tree, Tree]:
    mean_field = derivative(total_of(list(energy_densities)), DENSITY)
    potential = constant_part(mean_field, DENSITY)
    half_square = "multiply", 0.5, ("power", DENSITY, 2.0)
    compression = "multiply", half_square, derivative(mean_field, DENSITY)
    return ("multiply", potential, DENSITY), collected(compression, DENSITY)
