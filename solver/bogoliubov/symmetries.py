"""The changes of a stationary state that cost nothing: its phase, and free shifts and turns.

Their frequency is zero, and any error ε of the grid or the box would make it √ε, real or imaginary.
So they are found from the equation's symmetries, and not from the spectrum.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.bogoliubov.hessian import Hessian
from tgpe.solver.equation import Equation
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.state import State
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

_UNCHANGED = 1e-4  # of the field: a symmetry that moves it by less is one of the state too
_SOFT = 0.02  # of the energy scale: what costs more is only the grid's mark on a symmetric state
_EXACT, _AS_A_TABLE = 1e-8, 1e-4  # of the energy scale, for a potential to count as symmetric
_EMPTY = 0.01  # of the peak density, on the faces of a box in which a cloud can turn
_COMMUTING = 1e-3
_STEP = 1e-4  # of a spacing, for the slope of U
_OFF_GRID = 0.382  # of a spacing, so that no point lies just on a sharp wall


class ZeroModes(NamedTuple):
    """Orthonormal over the real numbers.

    Each of the `drifting` is a mode of its own, whose conserved quantity would make it drift. The
    `paired` are one mode two by two, as the tilts of a vortex line in a round trap are.
    """

    drifting: NDArray
    paired: NDArray


def zero_modes(steady: SteadyState) -> ZeroModes:
    hessian, state = Hessian(steady), steady.state
    changes = np.array([1j * state.amplitudes, *_motions(state, hessian.scale)])
    _, sizes, rows = np.linalg.svd(changes.view(float), full_matrices=False)
    rows = np.ascontiguousarray(rows[sizes > _UNCHANGED * np.linalg.norm(state.amplitudes)])
    costs, mixtures = np.linalg.eigh(rows @ hessian(rows.view(complex)).view(float).T)
    free = (mixtures[:, abs(costs) < _SOFT * hessian.scale].T @ rows).view(complex)
    _, brackets, mixtures = np.linalg.svd((free.conj() @ free.T).imag)
    commutes = brackets < _COMMUTING
    return ZeroModes(mixtures[commutes] @ free, mixtures[~commutes] @ free)


def _motions(state: State, scale: float) -> Iterator[NDArray]:
    """The change of the state under each shift and turn that leaves the equation as it is."""
    equation, waves = state.model, state.unfolded()
    density = occupations(state.to_field())
    gradient = 1j * waves.model.wave_vectors.T * waves.amplitudes
    slopes = [State(waves.model, along).to_field() for along in gradient]
    mean_field = equation.on_grid(equation.local.mean_field, density.max())
    for axis, slope in enumerate(slopes):
        if np.ptp(mean_field, axis=axis).max() <= _EXACT * scale:
            yield State.from_field(equation, slope / equation.box.smallest_wavenumber).amplitudes
    places = list(equation.basis.coordinates.values())
    for a, b in itertools.combinations(range(len(places)), 2):
        if max(density.take(0, axis).max() for axis in (a, b)) > _EMPTY * density.max():
            continue
        centre = _centre(equation, a, b, density)
        if _is_round(equation, a, b, centre, density, scale):
            turn = (places[a] - centre[0]) * slopes[b] - (places[b] - centre[1]) * slopes[a]
            yield State.from_field(equation, turn).amplitudes


def _off_grid(equation: Equation) -> list[NDArray]:
    return [x + _OFF_GRID * equation.box.spacing for x in equation.basis.coordinates.values()]


def _centre(equation: Equation, a: int, b: int, density: NDArray) -> NDArray:
    """The point in the plane of those two axes about which U has the least torque on the atoms."""
    here, step, slopes = _off_grid(equation), _STEP * equation.box.spacing, []
    for axis in (a, b):
        moved = ([x + by * (n == axis) for n, x in enumerate(here)] for by in (step, -step))
        ahead, behind = (_mean_field(equation, places, density.max()) for places in moved)
        slopes.append(density * (ahead - behind))
    torque = here[a] * slopes[1] - here[b] * slopes[0]
    levers = np.stack([slopes[1].ravel(), -slopes[0].ravel()], axis=1)
    return np.linalg.lstsq(levers, torque.ravel())[0]


def _is_round(
    equation: Equation, a: int, b: int, centre: NDArray, density: NDArray, scale: float
) -> bool:
    """Whether a turn by one radian leaves U as it is, where the atoms are."""
    here = _off_grid(equation)
    there, along, across = list(here), here[a] - centre[0], here[b] - centre[1]
    there[a] = centre[0] + math.cos(1) * along - math.sin(1) * across
    there[b] = centre[1] + math.sin(1) * along + math.cos(1) * across
    before, after = (_mean_field(equation, places, density.max()) for places in (here, there))
    has_table = isinstance(equation, Gas) and equation.potential_table is not None
    change = (abs(after - before) * density).sum() / density.sum()
    return bool(change <= (_AS_A_TABLE if has_table else _EXACT) * scale)


def _mean_field(equation: Equation, places: list[NDArray], density: float) -> NDArray:
    """U at any places, for that density."""
    from scipy.ndimage import map_coordinates  # slow to import

    box = equation.box
    values = dict(zip(box.axes, places, strict=True)) | {DENSITY: density, "t": np.float64(0)}
    with np.errstate(all="ignore"):
        given = value_of(equation.given_mean_field, values)
    if not isinstance(equation, Gas) or equation.potential_table is None:
        return given
    points = [(x - first) / box.spacing for x, first in zip(places, box.corner, strict=True)]
    table = equation.potential_table
    return given + map_coordinates(table, np.broadcast_arrays(*points), order=5, mode="grid-wrap")
