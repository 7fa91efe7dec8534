import numpy as np
import pytest

from tgpe.solver import HMC, SGLE, DivergenceError, Model, ParameterError, State, measure
from tgpe.solver.measurements.thermometer import thermometer_sums
from tgpe.solver.statistics.estimates import error_of_mean
from tgpe.solver.statistics.measured_temperature import measured_temperature


def chain(sampler, count, measure):
    records = []
    for _ in range(count):
        sampler.step()
        records.append(measure())
    return np.array(records)


def virial(sampler, counterflow):
    totals = sampler.totals
    exponent = sampler.chemical_potential * totals.density + counterflow * totals.momentum
    return totals.gradient_energy + 2 * totals.quartic_energy - exponent


@pytest.mark.parametrize(
    ("projector", "temperature", "counterflow", "hold", "hold_at"),
    [
        ("double", 1.8, 0, "density", 1),
        ("double", 4, 0, "pressure", 2),
        ("double", 1, 0.4, "chemical_potential", 4),
        ("single", 3, 0, "density", 0.7),
    ],
)
def test_sgle_keeps_the_equipartition_identity_and_what_it_holds(
    projector, temperature, counterflow, hold, hold_at
):
    start = State.uniform(Model(32, projector=projector, precision="float32"))
    bath = {"temperature": temperature, "counterflow": counterflow, "hold": hold}
    sgle = SGLE(start, **bath, hold_at=hold_at, rng=0)
    sgle.advance(10)

    def measure():
        held = (
            sgle.chemical_potential if hold == "chemical_potential" else getattr(sgle.totals, hold)
        )
        return virial(sgle, counterflow) / temperature, held

    ratio, held = chain(sgle, 25_000, measure).T
    assert error_of_mean(ratio) < 0.0007  # or the next line would prove little
    assert abs(ratio.mean() - 1) < 0.003
    assert held.mean() == pytest.approx(hold_at, rel=1e-3)


@pytest.mark.parametrize("sampler_type", [SGLE, HMC])
def test_a_dilute_gas_has_the_exact_occupations(sampler_type):
    model, temperature, counterflow, mu = Model(8), 1e-4, 0.9, -3.0
    bath = {"temperature": temperature, "counterflow": counterflow, "hold_at": mu}
    sampler = sampler_type(State.uniform(model, 1e-5), **bath, hold="chemical_potential", rng=1)
    sampler.advance(200)
    count = 20_000 if sampler_type is SGLE else 2000
    occupations = chain(sampler, count, lambda: abs(sampler.amplitudes) ** 2)
    k = model.wave_vectors
    energies = (
        2 * model.alpha**2 * (k**2).sum(axis=1) - 2 * model.alpha * counterflow * k[:, 2] - mu
    )
    misses = occupations.mean(axis=0) - temperature / (model.mode_count * energies)
    scores = misses / [error_of_mean(series) for series in occupations.T]
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size)
    assert 0.7 < scores.std() < 1.35


@pytest.mark.long
def test_hmc_has_no_bias_even_with_a_step_that_is_mostly_rejected():
    hmc = HMC(State.uniform(Model(8, projector="double")), temperature=3, counterflow=0.3, rng=2)
    hmc.advance(200)
    hmc._step *= 1.3
    frozen = hmc.chemical_potential, hmc.integration_step
    ratio = chain(hmc, 12_000, lambda: virial(hmc, 0.3) / 3)
    assert (hmc.chemical_potential, hmc.integration_step) == frozen
    assert 0.1 < hmc.acceptance < 0.6
    assert abs(ratio.mean() - 1) < 3.5 * error_of_mean(ratio) < 0.03


def test_at_zero_temperature_the_sgle_descends_with_first_order_accuracy(rough_state):
    start = rough_state(Model(16))

    def end(step):
        sgle = SGLE(start, temperature=0, hold="chemical_potential", time_step=step)
        return sgle.advance(0.5).amplitudes

    exact = end(1e-4)
    coarse, fine = (np.linalg.norm(end(step) - exact) for step in (1e-2, 5e-3))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.1)
    relaxed = SGLE(start, temperature=0, hold="pressure", hold_at=4.5).advance(60)
    np.testing.assert_allclose(abs(relaxed.to_field()) ** 2, 1.5, atol=1e-6)


def test_the_thermometer_reads_the_temperature_of_sgle_states():
    start = State.uniform(Model(16))
    sgle = SGLE(start, temperature=1.5, hold="chemical_potential", time_step=0.01, rng=3)
    sgle.advance(10)
    sums = np.array([thermometer_sums(sgle.advance(0.1)) for _ in range(3000)])
    temperature, chemical_potential = measured_temperature(sums)
    assert abs(temperature.value - 1.5) < 3.5 * temperature.error() < 0.015
    assert abs(chemical_potential.value - 4) < 3.5 * chemical_potential.error() < 0.04


def test_an_unstable_step_is_noticed_even_if_it_does_not_overflow():
    start = State.uniform(Model(16, projector="double"))
    healthy, unstable = (SGLE(start, temperature=0.5, time_step=dt, rng=0) for dt in (None, 0.1))
    healthy.advance(5), unstable.advance(5)
    healthy.require_stable()
    with pytest.raises(DivergenceError, match=r"time_step = 0\.1 is"):
        unstable.require_stable()


@pytest.mark.parametrize(
    "bath",
    [{"temperature": -1}, {"temperature": 1, "hold": "volume"}, {"temperature": 1, "hold_at": 0}],
)
def test_bad_baths_are_refused(bath):
    with pytest.raises(ParameterError):
        SGLE(State.uniform(Model(8)), **bath)


@pytest.mark.parametrize("sampler_type", [SGLE, HMC])
@pytest.mark.parametrize(
    ("cutoff", "temperature", "hold", "hold_at"),
    [
        (10.7, 20, "density", 1),
        (10.7, 20, "pressure", 2),
        (1.5, 1000, "density", 0.05),
        (1.5, 1000, "pressure", 2),
    ],
)
def test_the_held_value_is_met_far_from_the_cold_fluid(
    sampler_type, cutoff, temperature, hold, hold_at
):
    """`cutoff` is ξ·kmax. At 10.7 the short waves lie far above k_B·T."""
    start = State.uniform(Model(16, coherence_length=cutoff / 4))
    sampler = sampler_type(start, temperature=temperature, hold=hold, hold_at=hold_at, rng=0)
    every = sampler.time_step * (1 if sampler_type is HMC else 20)
    sampler.advance(200 * every)
    held = [getattr(measure(sampler.advance(every)), hold) for _ in range(100)]
    assert np.mean(held) == pytest.approx(hold_at, rel=0.1)
