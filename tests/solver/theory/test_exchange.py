import numpy as np
import pytest

from tgpe.solver import Model, ParameterError, steady_ring, vortex_lines
from tgpe.solver.theory import exchange_energy, exchange_slowdown, low_temperature


def test_the_exchange_energy_is_the_direct_sum():
    model, temperature = Model(12, projector="double"), 0.3
    k, mu = model.wave_vectors, low_temperature(model, temperature).chemical_potential
    q = k[k.any(axis=1)]
    free = 2 * model.alpha**2 * (q**2).sum(axis=1)
    cloud = temperature / model.mode_count * (1 / free + 1 / (free + 2 * mu)) / 2
    kept = {tuple(vector) for vector in k}
    direct = 4 * np.array([[tuple(one - other) in kept for other in q] for one in k]) @ cloud
    assert exchange_energy(model, temperature) == pytest.approx(direct - direct[len(k) // 2])


def test_the_slowdown_is_that_between_two_exact_rings():
    model = Model(32, projector="double")
    small, large = (steady_ring(model, radius=radius) for radius in (1.15, 1.25))
    change = abs(large.state.amplitudes) ** 2 - abs(small.state.amplitudes) ** 2
    momentum = 2 * model.alpha * model.wave_vectors[:, 2] @ change
    shift = exchange_energy(model, 0.5) @ change / momentum
    radius = np.mean([vortex_lines(ring.state)[0].radius for ring in (small, large)])
    expected = -shift / np.mean([small.speed, large.speed])
    # The grid makes the speed ripple with the radius by a percent or two.
    assert exchange_slowdown(model, 0.5, radius) == pytest.approx(expected, rel=0.03)


def test_the_single_projector_has_none_and_a_ring_must_fit():
    assert exchange_slowdown(Model(32), 0.5, 1.2) == 0
    with pytest.raises(ParameterError, match="this box holds"):
        exchange_slowdown(Model(32, projector="double"), 0.5, 3.0)
