"""Kohn's theorem: in a harmonic trap, the centre of mass moves apart from all else.

A cutoff that stands still breaks it for a warm field, whose thermal atoms fill all modes and so
cannot move. So such a field is evolved in the frame of its centre, which follows Newton's law.
"""

import bisect
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, substituted, value_of
from tgpe.solver.basis.box import AXES, Box
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.equation import Equation
from tgpe.solver.formulas.harmonic import harmonic_part, is_quadratic
from tgpe.solver.formulas.timeline import Timeline
from tgpe.solver.gas import Gas
from tgpe.solver.terms.kinetic import Kinetic
from tgpe.solver.terms.potential import Potential
from tgpe.solver.totals import Totals, occupations

_STEPS_OF_A_PERIOD = 8


def separates(gas: Gas) -> bool:
    """Whether its potential is a harmonic trap at all times, and no other term varies in space."""
    others = (x for term in gas.optional_terms for x in (term.energy_density(), term.decay_rate()))
    if gas.potential_table is not None or any(names_in(x) & {*AXES} for x in others):
        return False
    return is_quadratic(gas.potential) and bool(harmonic_part(gas.potential, gas.dimension))


def inner_potential(potential: Tree, dimension: int) -> Tree:
    """What is left of such a potential in the frame of the centre: its curvature."""
    trap = harmonic_part(potential, dimension)
    if not trap or "t" not in names_in(potential):
        return potential
    centre = dict(zip(AXES, trap.centre, strict=False))
    mirrored = substituted(
        potential, {axis: ("subtract", 2 * x, axis) for axis, x in centre.items()}
    )
    even = "multiply", 0.5, ("add", potential, mirrored)
    return "add", ("subtract", even, substituted(potential, centre)), trap.bottom


class CentreOfMass:
    """Its path in that potential, from an `offset` from the trap's centre and a `velocity`."""

    def __init__(self, potential: Tree, offset: NDArray, velocity: NDArray) -> None:
        trap = harmonic_part(potential, len(offset))
        assert trap
        self._potential, self._centre = potential, np.array(trap.centre)
        self._step = 2 * math.pi / max(trap.frequencies) / _STEPS_OF_A_PERIOD
        self._length = 1 / math.sqrt(min(trap.frequencies))
        box = Box(8, (8,) * len(offset), 8 * self._length)
        self._timeline = Timeline([potential], box, self._step)
        self._times, self._last = [0.0], np.r_[offset, velocity]
        self._pieces: list[Any] = []

    def at(self, time: float) -> tuple[NDArray, NDArray]:
        """The offset and the velocity."""
        while not self._pieces or self._times[-1] < time:
            self._go_on()
        piece = self._pieces[max(0, bisect.bisect_left(self._times, time) - 1)]
        offset, velocity = np.split(piece(time), 2)
        return offset, velocity

    def _go_on(self) -> None:
        """To the next jump or bend of the potential, or for a period."""
        from scipy.integrate import solve_ivp  # slow to import

        now = self._times[-1]
        horizon = now + _STEPS_OF_A_PERIOD * self._step
        event, longest = self._timeline.ahead(now, horizon, self._step)
        end = min(event, horizon)
        margin = 1e-11 * (end - now) + 1e-13 * now

        def rates(time: float, state: NDArray) -> NDArray:
            offset, velocity = np.split(state, 2)
            return np.r_[velocity, -self._slope(offset, min(max(time, now + margin), end - margin))]

        accuracy = {
            "rtol": 1e-10,
            "atol": 1e-11 * self._length,
            "max_step": min(longest, self._step),
        }
        path = solve_ivp(rates, (now, end), self._last, "DOP853", dense_output=True, **accuracy)
        self._times.append(end)
        self._pieces.append(path.sol)
        self._last = path.y[:, -1]

    def _values(self, offsets: NDArray, time: float) -> NDArray:
        places = dict(zip(AXES, (self._centre + offsets).T, strict=False))
        return value_of(self._potential, places | {"t": np.float64(time)})

    def _slope(self, offset: NDArray, time: float) -> NDArray:
        """A central difference is exact for a parabola."""
        steps = self._length * np.eye(len(offset))
        ahead, behind = np.split(self._values(offset + np.r_[steps, -steps], time), 2)
        return (ahead - behind) / (2 * self._length)

    def field(self, inner: NDArray, box: Box, time: float) -> NDArray:
        """ψ as the laboratory sees it, from that on the box's grid in the centre's frame."""
        return displaced(inner, box, *self.at(time)).astype(inner.dtype)

    def totals(self, inner: Totals, centre: NDArray, momenta: NDArray, time: float) -> Totals:
        """Likewise. The inner field has that mean place, and that momentum along each axis."""
        (offset, velocity), atoms = self.at(time), inner.atoms
        kinetic = float(velocity @ (momenta + atoms * velocity / 2))
        lift = self._values(offset[None], time)[0] - self._values(0 * offset[None], 0.0)[0]
        potential = atoms * float(lift + self._slope(offset, time) @ (centre - self._centre))
        gains = {Kinetic.name: kinetic, Potential.name: potential}
        return replace(
            inner,
            momentum=inner.momentum + atoms * float(velocity[-1]),
            energy=inner.energy + kinetic + potential,
            excitation_energy=inner.excitation_energy + kinetic + potential,
            energies={name: x + gains.get(name, 0.0) for name, x in inner.energies.items()},
        )


def displaced(field: NDArray, box: Box, offset: NDArray, velocity: NDArray) -> NDArray:
    """Moved by the offset, and then given that velocity."""
    lines = np.ix_(*box.positions().values())
    phase = math.prod(np.exp(1j * k * x) for k, x in zip(velocity, lines, strict=True))
    return by_fourier(field, box.shape, (-offset / box.spacing).tolist()) * phase


def mean_place_and_momenta(gas: Equation, amplitudes: NDArray) -> tuple[NDArray, NDArray]:
    density = occupations(amplitudes).sum(dtype=float)
    if basis := gas.oscillator:
        moments = basis.moments(amplitudes)
        return basis.centre + moments.offsets / density, gas.volume * moments.momenta
    place, velocity = mean_motion(gas.basis.to_grid(amplitudes), gas.box)
    return place, gas.volume * density * velocity


def mean_motion(field: NDArray, box: Box) -> tuple[NDArray, NDArray]:
    """The mean place and the mean velocity of its atoms."""
    density, spectrum = abs(field) ** 2, abs(np.fft.fftn(field)) ** 2
    places = np.ix_(*(np.r_[0.0, x[1:]] for x in box.positions().values()))
    waves = np.ix_(*(2 * np.pi * np.fft.fftfreq(n, box.spacing) for n in box.shape))
    return (
        np.array([(x * density).sum() for x in places]) / density.sum(),
        np.array([(k * spectrum).sum() for k in waves]) / spectrum.sum(),
    )
