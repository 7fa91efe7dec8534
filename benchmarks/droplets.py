"""Self-bound droplets against their closed form in 1D, and the known numbers of atoms in 3D.

python benchmarks/droplets.py
"""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

from tgpe.solver import Gas, ParameterError, ground_state, measure

LINE = Gas(512, dimension=1, box_length=80, interaction=1, extra_energy="-2/3*density**1.5")
SPACE = Gas(80, box_length=44, kmax=5.5, interaction=-3, extra_energy="density**2.5")


def profile(x: float, mu: float) -> float:
    return -3 * mu / (1 + np.sqrt(1 + 4.5 * mu) * np.cosh(np.sqrt(-2 * mu) * x))


def has_droplet(atoms: float) -> bool:
    try:
        ground_state(SPACE, atoms=atoms, tolerance=1e-6)
    except ParameterError:
        return False
    return True


def main() -> None:
    print("1D: μ, atoms, those of the closed form, and the largest error of ψ over its peak")
    for mu in (-0.05, -0.2, -0.222, -0.222222):
        state = ground_state(LINE, chemical_potential=mu).state
        exact = 2 * quad(lambda x, mu=mu: profile(x, mu) ** 2, 0, 200, limit=200)[0]
        error = abs(state.to_field() - profile(LINE.coordinates["x"], mu)).max() / profile(0, mu)
        print(f"{mu:10} {measure(state).atoms:10.7f} {exact:10.7f} {error:8.1e}")
    too_few, enough = 18.0, 19.0
    while enough - too_few > 3e-4:
        middle = (too_few + enough) / 2
        too_few, enough = (too_few, middle) if has_droplet(middle) else (middle, enough)
    print(f"3D: the smallest droplet has between {too_few:.4f} and {enough:.4f} atoms, for 18.650")
    free = brentq(lambda n: measure(ground_state(SPACE, atoms=n).state).energy, 22, 23, xtol=1e-5)
    print(f"3D: E = 0 at {free:.4f} atoms, for 22.556")


if __name__ == "__main__":
    main()
