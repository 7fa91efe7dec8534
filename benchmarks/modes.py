"""Bogoliubov modes: the time for twenty of a 128² cloud, and a vortex's beside a radial solution.

python benchmarks/modes.py
"""

import time

import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_genlaguerre, gammaln

from tgpe.solver import Gas, State, ground_state, imprinted, measure
from tgpe.solver.bogoliubov.modes import bogoliubov_modes

INTERACTION = 100
VORTEX = "(x + 1j*y)/sqrt(x**2 + y**2 + 0.1)"


def timed(name: str, imprint: str, kmax: float | None) -> None:
    keys = {"interaction": INTERACTION, "potential": "0.5*(x**2 + y**2)", "kmax": kmax}
    gas = Gas(128, box_length=16, dimension=2, **keys)
    ground_state(gas, atoms=1, tolerance=0.1)  # compiles the kernel
    began = time.process_time()
    state = imprinted(ground_state(gas, atoms=1).state, imprint)
    modes = bogoliubov_modes(State(gas, state.amplitudes / np.sqrt(measure(state).atoms)), 20)
    seconds = time.process_time() - began
    print(f"{name:7} {gas.mode_count:6} waves {seconds:5.1f} s ", modes.frequency[:7].round(6))


def radial_modes(levels: int, m: int) -> NDArray:
    """The vortex's frequencies of angular momentum m, from so many Laguerre functions."""
    nodes, weights = np.polynomial.legendre.leggauss(600)
    r, n = 7 * (nodes + 1), np.arange(levels)[:, None]
    areas = 14 * np.pi * r * weights

    def basis(turns: int) -> tuple[NDArray, NDArray]:
        size = np.exp((gammaln(n + 1) - gammaln(n + turns + 1) - r**2) / 2) / np.sqrt(np.pi)
        return size * r**turns * eval_genlaguerre(n, turns, r**2), 2 * n.ravel() + turns + 1.0

    (waves, energies), state = basis(1), np.eye(levels)[0]
    for _ in range(2000):
        pressure = INTERACTION * (state @ waves) ** 2 * areas
        force = energies * state + waves @ (pressure * (state @ waves))
        mu = state @ force
        state = state - 0.3 * (force - mu * state) / (energies + mu)
        state /= np.linalg.norm(state)
    (u, of_u), (v, of_v) = basis(abs(1 + m)), basis(abs(1 - m))
    upper = np.diag(of_u - mu) + 2 * (u * pressure) @ u.T
    lower, coupling = np.diag(of_v - mu) + 2 * (v * pressure) @ v.T, (u * pressure) @ v.T
    values, vectors = np.linalg.eig(np.block([[upper, coupling], [-coupling.T, -lower]]))
    return np.sort(values.real[np.linalg.norm(vectors[:levels], axis=0) ** 2 > 0.5])


def main() -> None:
    print("Twenty modes at 128², with the relaxation, in seconds of CPU time")
    for kmax in (None, 20.0):
        timed("cloud", "1", kmax)
        timed("vortex", VORTEX, kmax)
    print("The vortex's lowest modes of m = −1, −2 and 2, from Laguerre functions")
    for levels in (15, 30, 50):
        print(f"{levels:3}", *(f"{radial_modes(levels, m)[0]:10.6f}" for m in (-1, -2, 2)))


if __name__ == "__main__":
    main()
