import numpy as np
import pytest

from tgpe.solver import State


@pytest.fixture
def rough_state():
    """A condensate with random waves up to kmax, of any density."""

    def rough_state(model, density=1.0, seed=0):
        draws = np.random.default_rng(seed).normal(size=(2, model.mode_count))
        amplitudes = (draws[0] + 1j * draws[1]) / np.sqrt(4 + (model.wave_vectors**2).sum(axis=1))
        amplitudes *= 0.5 / np.linalg.norm(amplitudes)
        amplitudes[model.mode_count // 2] = 0.6 + 0.6j
        return State(model, amplitudes * np.sqrt(density) / np.linalg.norm(amplitudes))

    return rough_state
