"""Taking the motion of its centre of mass out of a warm start in a harmonic trap."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.setup import Setup, acts
from tgpe.solver.centre_of_mass import CentreOfMass, displaced, mean_motion, separates
from tgpe.solver.formulas.harmonic import harmonic_part
from tgpe.solver.formulas.sums import total_of
from tgpe.solver.gas import Gas
from tgpe.solver.state import State
from tgpe.solver.totals import occupations

_ROUNDS = 3
_AT_REST = 0.05  # of its width: a smaller sloshing may be thermal, and is left in the field


def may_slosh(setup: Setup, gas: Gas) -> bool:
    """Whether it is warm, has no bath to hold its centre back, and obeys Kohn's theorem."""
    is_warm = (setup["start"] == "thermal" and setup["temperature"]) or (
        setup["initial_state"] and "cutoff" in setup["accept"]
    )
    is_free = not (setup.is_wigner or setup["relax"] or acts("damping", setup.values))
    return bool(is_warm) and is_free and separates(gas)


def centre_of(setup: Setup, start: Start, gas: Gas) -> CentreOfMass | None:
    """If it moves, and is followed apart."""
    if not may_slosh(setup, gas):
        return None
    offset, velocity = (np.broadcast_to(x, gas.dimension) for x in (start.offset, start.velocity))
    moves = offset.any() or velocity.any() or "t" in names_in(gas.potential)
    return CentreOfMass(gas.potential, offset, velocity) if moves else None


def phase_slopes(imprint: Tree, places: dict[str, NDArray], step: float) -> list[NDArray]:
    """The velocity that it gives along each axis, and then its own square."""
    with np.errstate(all="ignore"):
        here = value_of(imprint, places)
        ahead, behind = (
            [value_of(imprint, places | {x: places[x] + by}) for x in places]
            for by in (step, -step)
        )
        slopes = [np.angle(a * np.conj(b)) / (2 * step) for a, b in zip(ahead, behind, strict=True)]
    return [np.nan_to_num(x) for x in (*slopes, abs(here) ** 2)]


def without_kick(state: State, imprint: Tree) -> tuple[Tree, NDArray]:
    """The imprint with its mean velocity taken out, and that velocity."""
    gas: Any = state.model
    *slopes, size = phase_slopes(imprint, gas.coordinates, 1e-4 * gas.box.spacing)
    weights = occupations(state.to_field()).astype(float) * size
    velocity = np.array([(x * weights).sum() for x in slopes]) / (weights.sum() or 1.0)
    along = zip(velocity.tolist(), gas.box.axes, strict=True)
    phase = total_of([("multiply", -1j * k, axis) for k, axis in along])
    return ("multiply", imprint, ("exp", phase)), velocity


def centred(field: NDArray, gas: Gas) -> tuple[NDArray, NDArray, NDArray]:
    """A field on the gas's grid, brought to rest in its trap; and its offset and velocity."""
    trap = harmonic_part(gas.potential, gas.dimension)
    assert trap
    centre, velocity = mean_motion(field, gas.box)
    offset = centre - trap.centre
    density = occupations(field)
    squares = [
        ((x - c) ** 2 * density).sum()
        for x, c in zip(gas.coordinates.values(), centre, strict=True)
    ]
    amplitudes = np.hypot(offset, velocity / trap.frequencies)
    if np.all(amplitudes < _AT_REST * np.sqrt(squares / density.sum())):
        return field, 0 * offset, 0 * velocity
    still = displaced(field, gas.box, 0 * offset, -velocity)
    for _ in range(_ROUNDS):  # thermal atoms that have wrapped around the box hide a part of it
        moved = displaced(still, gas.box, -offset, 0 * velocity)
        offset = offset + mean_motion(moved, gas.box)[0] - trap.centre
    return displaced(still, gas.box, -offset, 0 * velocity), offset, velocity
