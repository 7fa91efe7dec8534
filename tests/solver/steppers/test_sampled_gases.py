"""HMC and the SGLE on gases with a trap or an extra energy, against sums, integrals, the SPGPE."""

import numpy as np
import pytest

from tgpe.solver import HMC, SGLE, SPGPE, Gas, Model, ParameterError, State, measure, thermal_state
from tgpe.solver.statistics.estimates import Estimate

LONG = pytest.mark.long
TRAP = Gas(32, dimension=1, box_length=12, interaction=0, potential="0.2*x**2")
LIQUID = {"interaction": -3, "extra_energy": "density**2.5"}
STEP_BIAS = {HMC: 0.0, SGLE: 0.003, SPGPE: 0.001}
TOTALS = ("atoms", "energy", "kinetic_energy", "momentum")


def means(stepper, count, every=None):
    every = every or stepper.time_step * (1 if isinstance(stepper, HMC) else 10)
    stepper.advance(200 * every)
    rows = []
    for _ in range(count):
        stepper.advance(every)
        totals = stepper.totals
        rows.append({name: getattr(totals, name) for name in TOTALS})
        if hasattr(stepper, "bath"):
            mu = stepper.chemical_potential
            rows[-1] |= {"mu": mu, "temperature": stepper.bath.equipartition(totals, mu)}
    return {name: Estimate.mean([row[name] for row in rows]) for name in rows[0]}


def assert_is(found, wanted, *, within, bias=0.0, error=0.0):
    """`within` bounds the test's own tolerance, as a share of the value."""
    tolerance = 3.5 * np.hypot(found.error(), error) + bias * abs(wanted)
    assert abs(found.value - wanted) < tolerance < within * abs(wanted)


def trap_levels(counterflow=0.0):
    k = TRAP.wave_vectors[:, 0]
    waves = np.exp(1j * np.outer(TRAP.coordinates["x"], k)) / 32**0.5
    potential = waves.conj().T * TRAP.potential_at() @ waves
    return np.linalg.eigvalsh(potential + np.diag(k**2 / 2 - counterflow * k))


@pytest.mark.parametrize("kind", [HMC, SGLE])
def test_an_ideal_gas_in_a_trap_has_its_exact_sums(kind):
    bath = {"temperature": 3, "counterflow": 0.4, "hold": "chemical_potential", "hold_at": -1}
    found = means(kind(State.uniform(TRAP), **bath, rng=0), 800)
    assert_is(found["atoms"], (3 / (trap_levels(0.4) + 1)).sum(), within=0.07)
    assert_is(found["temperature"], 3, within=0.05)


@pytest.mark.parametrize("kind", [HMC, pytest.param(SGLE, marks=LONG)])
def test_held_atoms_are_the_canonical_ensemble(kind):
    """Z = T^(𝒩 − 1) Σ exp(−Nε/T)/∏(ε′ − ε), as the occupations lie on a simplex."""
    levels, atoms, temperature = trap_levels(), 40.0, 3.0
    gaps = levels - levels[:, None] + np.eye(levels.size)
    mu = np.average(levels, weights=np.exp(-atoms * levels / temperature) / gaps.prod(axis=1))
    sampler = kind(State.uniform(TRAP, atoms / 12), temperature=temperature, rng=0)
    found = means(sampler, 800)
    assert sampler.totals.atoms == pytest.approx(atoms, rel=1e-12)
    assert_is(found["energy"], atoms * mu + (levels.size - 1) * temperature, within=0.04)
    assert_is(found["mu"], mu, within=0.2)


@pytest.mark.parametrize("hold", [pytest.param("chemical_potential", marks=LONG), "atoms"])
def test_three_modes_of_a_liquid_have_the_means_of_their_integral(hold):
    """By weighting independent draws, from a Gaussian or from the sphere of the held atoms."""
    gas, temperature, flow = Gas(8, dimension=1, box_length=2 * np.pi, **LIQUID), 1.5, 0.2
    k, hold_at = np.array([-1, 0, 1]), 5.0 if hold == "atoms" else -0.3
    draws = np.random.default_rng(0).normal(size=(100_000, 3, 2)) @ [0.4, 0.4j]
    atoms = 2 * np.pi * (abs(draws) ** 2).sum(axis=1)
    exponent = hold_at * atoms / temperature + atoms / (2 * np.pi * 0.32)
    if hold == "atoms":
        draws, exponent = draws * np.sqrt(hold_at / atoms)[:, None], 0
    density = abs(draws @ np.exp(1j * np.outer(k, gas.coordinates["x"]))) ** 2
    kinetic, momentum = (2 * np.pi * abs(draws) ** 2 @ x for x in (k**2 / 2, k))
    energy = kinetic + 2 * np.pi * (density**2.5 - 1.5 * density**2).mean(axis=1)
    weights = np.exp(exponent - (energy - flow * momentum) / temperature)
    weights /= weights.sum()

    bath = {"temperature": temperature, "counterflow": flow, "hold": hold, "hold_at": hold_at}
    found = means(HMC(State.uniform(gas), **bath, boosts=True, rng=0), 800)
    exact = {"energy": energy, "momentum": momentum} | ({} if hold == "atoms" else {"atoms": atoms})
    for name, values in exact.items():
        wanted = weights @ values
        error = np.linalg.norm(weights * (values - wanted))
        spread = np.sqrt(weights @ (values - wanted) ** 2)
        assert abs(found[name].value - wanted) < 3.5 * np.hypot(found[name].error(), error)
        assert np.hypot(found[name].error(), error) < 0.07 * spread


@LONG
@pytest.mark.parametrize(
    ("equation", "temperature", "mu"),
    [
        (Model(16, dimension=2), 1.5, 4),
        (TRAP.changed(interaction=0.2), 2, 3),
        (TRAP.changed(**LIQUID), 0.2, 1),
    ],
    ids=["box units", "trap", "trapped liquid"],
)
def test_hmc_the_sgle_and_the_spgpe_reach_one_equilibrium(equation, temperature, mu):
    bath = {"temperature": temperature, "counterflow": 0.2, "rng": 1}
    start, _ = thermal_state(equation, **bath, chemical_potential=mu)
    held = {"hold": "chemical_potential", "hold_at": mu}
    wanted = means(HMC(start, **bath, **held), 1000)
    for stepper in (
        SGLE(start, **bath, **held),
        SPGPE(start, **bath, chemical_potential=mu, damping=1),
    ):
        found, bias = means(stepper, 1000, 0.5), STEP_BIAS[type(stepper)]
        for name in ("atoms", "kinetic_energy"):
            other = wanted[name]
            assert_is(found[name], other.value, within=0.08, bias=bias, error=other.error())


@LONG
@pytest.mark.parametrize("kind", [HMC, SGLE])
def test_a_trapped_liquid_keeps_the_equipartition_identity(kind):
    gas = Gas(32, dimension=2, box_length=12, potential="0.2*(x**2 + y**2)", **LIQUID)
    bath = {"temperature": 0.2, "hold": "chemical_potential", "hold_at": 1}
    found = means(kind(State.uniform(gas), **bath, rng=0), 700)
    assert_is(found["temperature"], 0.2, within=0.03, bias=STEP_BIAS[kind])


@LONG
def test_a_warm_droplet_stays_one_although_its_mu_falls_with_its_atoms():
    gas = Gas(128, dimension=1, box_length=40, **LIQUID)
    state, mu = thermal_state(gas, temperature=0.01, atoms=8, rng=0)
    density = abs(state.to_field()) ** 2
    assert measure(state).atoms == pytest.approx(8)
    assert mu == pytest.approx(-0.5, abs=0.03)  # the cold liquid's, whose density is 1
    assert density.max() == pytest.approx(1, abs=0.25)
    assert np.median(density) < 0.02
    assert_is(means(SGLE(state, temperature=0.01, rng=0), 500)["mu"], mu, within=0.03, error=0.002)


def test_a_thermal_start_has_the_terms_of_t_0_and_no_losses():
    still = TRAP.changed(interaction=0.2)
    moving = still.changed(interaction="0.2 + t", potential="0.2*(x - t)**2", loss_rate="density")
    bath = {"temperature": 2, "chemical_potential": 3, "burn_in": 24, "rng": 0}
    one, other = (thermal_state(gas, **bath)[0].amplitudes for gas in (still, moving))
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_a_thermal_state_of_a_model_has_the_density_1_and_the_mu_that_the_sgle_finds():
    model = Model(16)
    state, mu = thermal_state(model, temperature=2, rng=0)
    assert measure(state).density == pytest.approx(1)
    assert_is(means(SGLE(state, temperature=2, rng=0), 500)["mu"], mu, within=0.03, error=0.03)


@pytest.mark.parametrize("kind", [HMC, SGLE])
@pytest.mark.parametrize(
    ("changes", "bath", "message"),
    [
        ({}, {"hold": "pressure", "hold_at": 1}, "Only a uniform gas"),
        ({}, {"hold": "density", "hold_at": 1}, "Only a uniform gas"),
        ({"potential": 0, "interaction": 1}, {"hold": "density"}, "no default density"),
        ({}, {"hold": "chemical_potential"}, "as hold_at"),
        ({}, {"hold": "chemical_potential", "hold_at": 0.32}, "lowest level"),
        ({}, {"hold": "chemical_potential", "hold_at": 0.3, "counterflow": 0.3}, "lowest level"),
        ({"potential": 0}, {"hold": "chemical_potential", "hold_at": 0}, "lowest level"),
        ({"interaction": -0.1}, {}, "would collapse"),
        ({"interaction": 1, "extra_energy": "-0.1*density**3"}, {}, "would collapse"),
        ({"kmax": 6}, {}, "Leave kmax out"),
    ],
)
def test_a_bath_that_means_nothing_is_refused(kind, changes, bath, message):
    with pytest.raises(ParameterError, match=message):
        kind(State.uniform(TRAP.changed(**changes)), temperature=1, **bath)


def test_an_ideal_gas_may_have_any_mu_below_its_lowest_level():
    just_below = trap_levels()[0] - 1e-3
    HMC(State.uniform(TRAP), temperature=1, hold="chemical_potential", hold_at=just_below).step()


@pytest.mark.parametrize("changes", [{"potential": "t*x**2"}, {"loss_rate": 0.1}])
def test_the_sgle_refuses_what_it_would_not_follow(changes):
    with pytest.raises(ParameterError, match="Use the SPGPE"):
        SGLE(State.uniform(TRAP.changed(**changes)), temperature=1)
