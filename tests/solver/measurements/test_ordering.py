import numpy as np
import pytest

from tgpe.solver import Gas, State, measure
from tgpe.solver.measurements.ordering import without_vacuum


def figures(totals):
    work = totals.chemical_potential * totals.atoms
    return [totals.atoms, totals.energy, work, totals.pressure, *totals.energies.values()]


@pytest.mark.parametrize("energy", ["density**3", "density**2.5"])
def test_wigner_samples_have_the_energies_of_their_coherent_state(energy):
    gas = Gas(32, dimension=1, box_length=15, interaction=1, potential="x**2", extra_energy=energy)
    coherent = State.from_field(gas, 2 + 0.3 * np.cos(2 * np.pi * gas.coordinates["x"] / 15))
    vacuum, rng, found = 0.5 / gas.volume, np.random.default_rng(0), []
    for _ in range(40):
        noise = np.sqrt(vacuum / 2) * (rng.normal(size=(gas.mode_count, 2)) @ [1, 1j])
        for phase in (1, 1j, -1, -1j):  # which cancel most of the scatter
            amplitudes = coherent.amplitudes + phase * noise
            totals = without_vacuum(measure(State(gas, amplitudes)), gas, amplitudes, vacuum, 0.0)
            found.append(figures(totals))
    exact, means = measure(coherent), np.reshape(found, (40, 4, -1)).mean(axis=1)
    misses = means.mean(axis=0) - figures(exact)
    assert (abs(misses) < 4 * means.std(axis=0) / np.sqrt(40)).all()
