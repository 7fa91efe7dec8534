import numpy as np
import pytest

from tgpe.common.formulas import FUNCTIONS, Formula, value_of
from tgpe.solver import TGPE, Gas, Model, ParameterError, State, measure, wigner_state
from tgpe.solver.formulas.calculus import derivative
from tgpe.solver.kernels.simd import loader
from tgpe.solver.measurements.aliasing import aliases_and_force
from tgpe.solver.terms import OPTIONAL_TERMS
from tgpe.solver.totals import totals_of

TIME, DAMPING = 0.3, 0.4
LONG = pytest.mark.long
DROPLET = {"extra_energy": "0.4*density**2*sqrt(density)", "loss_rate": "0.1*density**2"}
GASES = {
    "interaction": {"interaction": "1 + t"},
    "potential": {"potential": "cos(x - t)"},
    "extra_energy": {"extra_energy": "density**2*log(density) + tanh(density*x*t) - density**1.7"},
    "loss": DROPLET | {"loss_rate": "density**2 + (1 + cos(x))*t"},
}


def gas(resolution=16, dimension=2, interaction=0.7, **terms):
    return Gas(
        resolution, box_length=2 * np.pi, dimension=dimension, interaction=interaction, **terms
    )


def rough(equation, seed=0):
    noise = np.random.default_rng(seed).normal(size=(equation.mode_count, 2)) @ [1, 1j]
    return State(equation, noise / equation.mode_count**0.5).amplitudes


def test_every_optional_term_is_tried_here():
    assert {kind.name for kind in OPTIONAL_TERMS} <= GASES.keys()


@pytest.mark.parametrize(
    "equation",
    [
        *(pytest.param(gas(**terms), id=name) for name, terms in GASES.items()),
        pytest.param(gas(20, kernel="fftw", **GASES["loss"]), id="pyFFTW"),
        pytest.param(Model(16), id="model"),
        pytest.param(Model(16, projector="double"), id="double projector"),
        pytest.param(Model(16, symmetric=True), id="symmetric"),
        pytest.param(gas(64, 1, kmax=32, potential="cos(x)", **DROPLET), id="ring", marks=LONG),
        pytest.param(gas(128, kmax=64, **GASES["loss"]), id="two stages", marks=LONG),
        pytest.param(gas(8, 3, potential="cos(z)", **GASES["loss"]), id="cube", marks=LONG),
        pytest.param(gas(precision="float32", **GASES["extra_energy"]), id="float32", marks=LONG),
        pytest.param(gas(precision="float32", **DROPLET), id="float32 droplet", marks=LONG),
    ],
)
def test_the_force_is_the_slope_of_the_energy_and_the_kernel_is_its_tree(equation):
    amplitudes, direction = rough(equation), rough(equation, seed=1)
    is_double = equation.precision == "float64"
    step, tolerance = (1e-5, 1e-12) if is_double else (3e-3, 2e-5)
    up, down = (totals_of(equation, amplitudes + x * direction, time=TIME) for x in (step, -step))
    gradient = equation.mode_energies() * amplitudes + equation.force(amplitudes, time=TIME)
    slope = 2 * equation.reported_volume * np.vdot(direction, gradient).real
    assert (up.energy - down.energy) / (2 * step) == pytest.approx(slope, rel=300 * step**2)

    basis, local, psi = equation.basis, equation.local, equation.basis.to_grid(amplitudes)
    density = abs(psi) ** 2
    if equation.projector == "double":
        density = basis.to_grid(basis.from_grid(density)).real
    rate = -(1j + DAMPING) * equation.on_grid(local.mean_field, density, TIME) / equation.hbar
    rate = rate - equation.on_grid(local.decay_rate or 0.0, density, TIME) / 2
    found = np.empty_like(amplitudes)
    equation.evaluator_with_losses(DAMPING)(amplitudes, found, TIME, 1)
    wanted = basis.from_grid(rate * psi)
    assert (
        abs(-(1j + DAMPING) * found / equation.hbar - wanted).max() < tolerance * abs(wanted).max()
    )


def test_each_energy_is_its_formula_as_typed():
    equation = gas(potential="cos(x - t)", extra_energy="y**2*density**1.5")
    state, (x, y) = State(equation, rough(equation)), equation.coordinates.values()
    density, totals = abs(state.to_field()) ** 2, measure(state, TIME)
    wanted = np.cos(x - TIME) * density, 0.35 * density**2, y**2 * density**1.5
    found = totals.potential_energy, totals.interaction_energy, totals.extra_energy
    assert found == pytest.approx([one.mean() * equation.volume for one in wanted], rel=1e-12)
    assert totals.energy == pytest.approx(sum(found) + totals.kinetic_energy)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_its_derivative(name):
    first = "1 + density**2" if "acosh" in name or "arccosh" in name else "0.9*density**2"
    arguments = [first, "0.6 - density/2", "0.5*density"][: FUNCTIONS[name].fewest]
    if name == "where":
        arguments[0] = "density > 0.5"
    tree = Formula(f"{name}({', '.join(arguments)})/(1 + density)", ValueError).tree
    density = np.array([0.2, 0.45, 0.8])
    up, down = (value_of(tree, {"density": density + step}) for step in (1e-6, -1e-6))
    found = value_of(derivative(tree, "density"), {"density": density})
    np.testing.assert_allclose(found, (up - down) / 2e-6, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("terms", [DROPLET, GASES["extra_energy"]])
def test_a_vacuum_feels_no_force(terms):
    equation = gas(**terms)
    assert not equation.force(np.zeros(equation.mode_count)).any()


def test_a_sweep_over_constants_shares_its_machine_code():
    def evaluate(a, b):
        formulas = {"extra_energy": "a*density**2.5", "loss_rate": "b*density**2"}
        gas(interaction=a - b, constants={"a": a, "b": b}, **formulas).evaluator_with_losses(b)

    evaluate(0.4, 0.1)
    compiled = loader._engine.cache_info().misses
    for a, b in ((1, 1), (0, 2), (3, 0)):
        evaluate(a, b)
    assert loader._engine.cache_info().misses == compiled


def test_a_gas_is_known_by_all_its_terms():
    changes = [*GASES.values(), {"kmax": 5}, {"potential_table": np.ones((16, 16))}, {}]
    gases = [gas().changed(**change) for change in changes]
    assert len({one.fingerprint for one in gases}) == len(gases)
    assert all(Gas(**one.settings).fingerprint == one.fingerprint for one in gases)


@pytest.mark.parametrize(
    ("terms", "is_bounded"),
    [
        ({"interaction": 0}, True),
        ({"interaction": -1e-9, "potential": "1e6*x**2"}, False),
        ({"interaction": -3, "extra_energy": "1e-6*density**2.5"}, True),
        ({"interaction": 1, "extra_energy": "-density**3*exp(-x**2)"}, False),
        ({"interaction": 0, "extra_energy": "density**2*log(density/100)"}, True),
        ({"interaction": 0, "extra_energy": "log(1 + density) - density"}, True),
    ],
)
def test_the_highest_power_decides_whether_a_gas_can_collapse(terms, is_bounded):
    assert gas(**terms).is_bounded_below == is_bounded


def test_aliasing_is_what_a_finer_grid_would_change():
    coarse = gas(**DROPLET)
    amplitudes = rough(coarse)
    exact = coarse.changed(resolution=80, kmax=coarse.kmax, kernel="fftw").force(amplitudes)
    error = np.linalg.norm(coarse.force(amplitudes) - exact) / np.linalg.norm(exact)
    assert np.divide(*aliases_and_force(coarse, amplitudes, 0.0)) == pytest.approx(error, rel=0.1)
    assert np.divide(*aliases_and_force(gas(potential="x**2"), amplitudes, 0.0)) < 1e-14


@pytest.mark.parametrize("edge", [1.0, 1.1, 1.2])
def test_a_sharp_edge_counts_where_it_is_and_not_where_the_points_are(edge):
    inside = f"(abs(x) < {edge})"
    equation = gas(extra_energy=f"density**2*{inside}", loss_rate=inside)
    assert measure(State.uniform(equation)).extra_energy == pytest.approx(4 * np.pi * edge, 1e-3)
    rate = equation.on_grid(equation.local.decay_rate, 1.0)
    assert rate.mean() == pytest.approx(edge / np.pi, 1e-3)


def test_no_loss_creates_atoms_or_eats_the_vacuum():
    with pytest.raises(ParameterError, match="loss_rate is negative"):
        TGPE(State.uniform(gas(loss_rate="0.1 - t"))).advance(1)
    with pytest.raises(ParameterError, match="Wigner sample cannot have loss_rate"):
        wigner_state(State.uniform(gas(loss_rate=1)))
