"""The Bogoliubov–de Gennes modes of any stationary state."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from tgpe.solver.bogoliubov.hessian import FLAT, Hessian
from tgpe.solver.bogoliubov.search import SAME_FREQUENCY, SLOWEST, Motions, Search
from tgpe.solver.bogoliubov.symmetries import zero_modes
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.initial_states.relaxed import relaxed_state
from tgpe.solver.state import State, checked_state

MOST_MODES = 200
FURTHER_MODES = 40  # beyond those asked for, in the search for all anomalous and unstable ones


class Stability(NamedTuple):
    """Of the whole spectrum, and not only of its lowest modes."""

    anomalous_modes: int
    unstable_modes: int
    largest_growth_rate: float


@dataclass(frozen=True)
class BogoliubovModes:
    """δψ = u·exp(−iωt) + v*·exp(iω*t), where ω = `frequency` + i·`growth_rate`, in order of |ω|.

    `u` and `v` are amplitudes over [mode, amplitude], and those of `v` are of the field v*. A
    stable mode has ∫|u|² − |v|² = 1, so a negative frequency is a negative energy. An unstable one
    has ∫|u|² + |v|² = 1, and stands also for its decaying and its mirrored partners.

    The `zero_modes` of symmetries are left out, and so are the `unresolved_modes`, which are slower
    than `resolution`. `stability` is None if anomalous or unstable modes lie too high to be found.
    """

    steady: SteadyState
    frequency: NDArray
    growth_rate: NDArray
    u: NDArray
    v: NDArray
    zero_modes: int
    unresolved_modes: int
    resolution: float
    stability: Stability | None

    @property
    def unstable(self) -> NDArray:
        return self.growth_rate > 0

    @property
    def anomalous(self) -> NDArray:
        """Those that lower the energy, so that any damping makes them grow."""
        return self.frequency < 0

    def shape(self, mode: int) -> tuple[NDArray, NDArray]:
        """u and v of one mode on the grid."""
        to_grid = self.steady.state.model.basis.to_grid
        return to_grid(self.u[mode]), to_grid(self.v[mode]).conj()

    def density_change(self, mode: int) -> NDArray:
        """ψ*u + ψv on the grid. The density changes by 2·Re of that times exp(−iωt)."""
        psi, (u, v) = self.steady.state.to_field(), self.shape(mode)
        return psi.conj() * u + psi * v


def bogoliubov_modes(
    state: State | SteadyState, count: int = 10, *, like: BogoliubovModes | None = None
) -> BogoliubovModes:
    """The `count` modes of lowest |ω|, under the terms at t = 0, with no dense matrix.

    They are those of the stationary state nearest to `state`, with its atoms. Those of a
    `SteadyState` that moves are in its own frame. Modes that are `like` them, as from the
    last point of a scan in the same box, shorten the search.
    """
    speed, state = (state.speed, state.state) if isinstance(state, SteadyState) else (0.0, state)
    equation = checked_state(state).model
    equation.require_general("A mode")
    if equation.is_lossy:
        raise ParameterError("A gas that loses atoms has no stationary state: leave loss_rate out.")
    if count not in range(1, MOST_MODES + 1):
        raise ParameterError(f"count = {count} must be a whole number from 1 to {MOST_MODES}.")
    exact = equation if equation.precision == "float64" else equation.changed(precision="float64")
    steady = relaxed_state(State(exact, state.amplitudes), speed=speed)
    with threadpool_limits(1):  # sums then have one order
        return _modes(steady, int(count), _guesses(like, exact))


def _guesses(like: BogoliubovModes | None, equation: Equation) -> NDArray:
    if like is None:
        return np.empty((0, equation.mode_count), complex)
    fields = (State(like.steady.state.model, x).to_field() for x in (*like.u, *like.v))
    guesses = np.array([State.from_field(equation, field).amplitudes for field in fields])
    return guesses[guesses.any(axis=1)]


def _modes(steady: SteadyState, count: int, guesses: NDArray) -> BogoliubovModes:
    equation, zeros = steady.state.model, zero_modes(steady)
    hessian = Hessian(steady, zeros.drifting)
    search, sought = Search(hessian, zeros.paired, guesses), count
    while True:
        motions = search.slowest(sought)
        energies, u, v = _normalised(_with_drift(motions, hessian), equation.volume)
        if len(energies) < count:
            raise ParameterError(
                f"This grid has only {len(energies)} modes. Ask for fewer, or raise "
                f"{equation.cutoff_key}."
            )
        is_complete = _descents(energies, motions, hessian) >= len(search.descents)
        if is_complete or sought == count + FURTHER_MODES:
            break
        sought = min(2 * sought + 4, count + FURTHER_MODES)
    frequency, growth = energies.real / equation.hbar, energies.imag / equation.hbar
    stability = Stability(int(np.sum(frequency < 0)), int(np.sum(growth > 0)), float(growth.max()))
    pairs = len(zeros.paired) // 2
    found = BogoliubovModes(
        *(steady, frequency[:count], growth[:count], u[:count], v[:count]),
        zero_modes=len(zeros.drifting) + pairs,
        unresolved_modes=max(0, int(motions.is_zero.sum()) // 2 - pairs),
        resolution=SLOWEST * hessian.scale / equation.hbar,
        stability=stability if is_complete else None,
    )
    return _with_plain_phases(found)


def _with_drift(motions: Motions, hessian: Hessian) -> Motions:
    """Without the zero modes. The others get back the phase and the shifts that go with them."""
    energies, cosines, sines, is_zero = (x[~motions.is_zero] for x in motions)
    drifting = hessian.excluded
    for energy, cosine, sine in zip(energies, cosines, sines, strict=True):
        pushes = [(drifting.conj() @ hessian.whole(x)).imag for x in (cosine, sine)]
        drift = (pushes[0] + 1j * pushes[1]) / (-1j * energy)
        cosine += drift.real @ drifting
        sine += drift.imag @ drifting
    return Motions(energies, cosines, sines, is_zero)


def _normalised(motions: Motions, volume: float) -> tuple[NDArray, NDArray, NDArray]:
    """ħω, u and v*. A mode of negative norm is replaced by its mirror image, of −ω."""
    sizes = abs(motions.energies)
    real, imaginary = (
        np.where(x > SAME_FREQUENCY * sizes, x, 0.0)
        for x in (motions.energies.real, motions.energies.imag)
    )
    u, v = motions.cosines + 1j * motions.sines, motions.cosines - 1j * motions.sines
    energies = real + 1j * imaginary
    for mode in np.flatnonzero(imaginary):
        size = math.sqrt(volume) * math.hypot(np.linalg.norm(u[mode]), np.linalg.norm(v[mode]))
        u[mode], v[mode] = u[mode] / size, v[mode] / size
    stable = np.flatnonzero(imaginary == 0)
    gaps = np.flatnonzero(np.diff(real[stable]) > SAME_FREQUENCY * real[stable[1:]])
    for alike in np.split(stable, gaps + 1):  # any mixture of these is a mode: take orthogonal ones
        products = u[alike].conj() @ u[alike].T - v[alike] @ v[alike].conj().T
        norms, mixtures = np.linalg.eigh(volume * products)
        mixtures = (mixtures / np.sqrt(abs(norms))).T
        one, other = mixtures @ u[alike], mixtures.conj() @ v[alike]
        is_plain = norms[:, None] > 0
        u[alike], v[alike] = np.where(is_plain, one, other), np.where(is_plain, other, one)
        energies[alike] = np.sign(norms) * real[alike]
    return energies, u, v


def _descents(energies: NDArray, motions: Motions, hessian: Hessian) -> int:
    """The negative eigenvalues of H that these modes account for.

    By Krein's theory, a mode that only grows has one, and one that is anomalous or oscillates as it
    grows has two. Zero modes have those that the grid's errors give them.
    """
    is_unstable = energies.imag > 0
    count = int(np.sum(is_unstable) + np.sum(is_unstable & (energies.real > 0)))
    count += 2 * int(np.sum(energies.real < 0))
    if motions.is_zero.any():
        zeros = np.concatenate([motions.cosines[motions.is_zero], motions.sines[motions.is_zero]])
        rows = np.linalg.svd(zeros.view(float), full_matrices=False)[2][: len(zeros) // 2].copy()
        costs = rows @ hessian(rows.view(complex)).view(float).T
        count += int(np.sum(np.linalg.eigvalsh(costs) < -FLAT * hessian.scale))
    return count


def _with_plain_phases(modes: BogoliubovModes) -> BogoliubovModes:
    """Each starts at the moment of its largest change of the density, whose peak is then a gain."""
    turns = np.ones((len(modes.u), 1), complex)
    for mode in range(len(turns)):
        change = modes.density_change(mode).ravel()
        turn = np.exp(-0.5j * np.angle(change @ change))
        first = (turn * change).real
        turns[mode] = turn if first.max() >= -first.min() else -turn
    return replace(modes, u=turns * modes.u, v=turns.conj() * modes.v)
