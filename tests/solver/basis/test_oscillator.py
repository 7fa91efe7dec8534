import math
import pickle

import numpy as np
import pytest
from scipy.special import eval_hermite

from tgpe import solver
from tgpe.solver import HMC, SGLE, SPGPE, Gas, ParameterError, State
from tgpe.solver.basis.hermite import hermite_functions, quartic_rule
from tgpe.solver.formulas.harmonic import harmonic_part, is_quadratic
from tgpe.solver.formulas.trees import tree_of

FREQUENCIES, CENTRE = (1.0, 2.5, 1.5), (0.0, 1.0, -0.5)


def trapped(dimension, cutoff_energy, rest="0", **terms):
    along = zip(FREQUENCIES[:dimension], CENTRE, "xyz", strict=False)
    trap = " + ".join(f"0.5*{omega}**2*({axis} - {middle})**2" for omega, middle, axis in along)
    keys = {"basis": "oscillator", "cutoff_energy": cutoff_energy, "interaction": 0.7}
    return Gas(dimension=dimension, potential=f"{trap} + 3 + {rest}", **keys | terms)


def random_state(gas, seed=0):
    noise = np.random.default_rng(seed).standard_normal(2 * gas.mode_count).view(complex)
    return State(gas, noise / math.sqrt(gas.volume))


def projected(state, multiplier):
    """P[multiplier(places, n)·ψ], by the trapezoidal rule on Hermite's polynomials."""
    gas, line = state.model, np.linspace(-9, 9, 145)
    tables, places = [], []
    for count, omega, middle in zip(gas.modes.sizes, FREQUENCIES, CENTRE, strict=False):
        norms = [
            math.sqrt(2**n * math.factorial(n) * math.sqrt(math.pi / omega)) for n in range(count)
        ]
        waves = eval_hermite(np.arange(count), line[:, None]) * np.exp(-(line[:, None] ** 2) / 2)
        tables.append(waves / norms)
        places.append(middle + line / math.sqrt(omega))
    psi = gas.modes.to_cube(state.amplitudes.astype(complex)) * math.sqrt(gas.volume)
    for table in tables:
        psi = np.tensordot(psi, table, (0, 1))
    product = multiplier(np.ix_(*places), abs(psi) ** 2) * psi
    for table, x in zip(tables, places, strict=True):
        product = np.tensordot(product, table, (0, 0)) * (x[1] - x[0])
    return product[gas.modes.numbers] / math.sqrt(gas.volume)


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-12), ("float32", 3e-6)])
@pytest.mark.parametrize(("dimension", "cutoff"), [(1, 17), (2, 14), (3, 9), (3, 3.6)])
def test_the_contact_force_is_exact(dimension, cutoff, precision, error):
    state = random_state(trapped(dimension, cutoff, precision=precision))
    wanted = projected(state, lambda _, density: 0.7 * density)
    assert state.model.nonlinear(state.amplitudes) == pytest.approx(
        wanted, abs=error * abs(wanted).max()
    )


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_rest_and_an_own_term_act_on_every_mode(dimension):
    gas = trapped(dimension, 9, "exp(-(x - t)**2) + 0.1*x**3", extra_energy="0.01*density**3")
    state = random_state(gas)
    wanted = projected(
        state,
        lambda at, n: 0.7 * n + 0.03 * n**2 + np.exp(-((at[0] - 0.5) ** 2)) + 0.1 * at[0] ** 3,
    )
    assert gas.force(state.amplitudes, time=0.5) == pytest.approx(
        wanted, abs=2e-3 * abs(wanted).max()
    )


def test_high_modes_stay_orthonormal():
    nodes, weights = quartic_rule(4400)
    modes = hermite_functions(2048, nodes)[:, [0, 1, 1000, 2046, 2047]]
    assert modes.T * weights @ modes == pytest.approx(np.eye(5), abs=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_totals_are_those_of_the_same_field_on_plane_waves(dimension):
    state = random_state(trapped(dimension, 12, "exp(-x**2)"))
    own, waves = solver.measure(state), solver.measure(state.unfolded())
    assert own.energies == pytest.approx(waves.energies, rel=1e-3)
    for name in ("atoms", "momentum", "chemical_potential", "pressure"):
        assert getattr(own, name) == pytest.approx(getattr(waves, name), rel=1e-3)
    again = State.from_field(pickle.loads(pickle.dumps(state.model)), state.to_field())
    assert again.amplitudes == pytest.approx(state.amplitudes, abs=1e-6)


@pytest.mark.parametrize(
    ("potential", "interaction", "energy"),
    [
        ("x**2", 31.371, 3.98100),
        ("x**2 + y**2", 200, 5.46246),
        ("x**2 + y**2 + z**2", 200, 3.56239),
    ],
)
def test_ground_states_have_their_known_energies(potential, interaction, energy):
    size = {"dimension": potential.count("**"), "basis": "oscillator", "cutoff_energy": 36}
    gas = Gas(**size, potential=f"0.5*({potential})", interaction=interaction)
    found = solver.ground_state(gas, atoms=1)
    assert solver.measure(found.state).energy == pytest.approx(energy, abs=6e-6)


@pytest.mark.parametrize("method", ["dop853", "adams", "rk4"])
def test_a_cold_cloud_follows_a_moving_trap(method):
    potential = "0.5*((x - sin(t/2))**2 + 4*y**2)"
    gas = Gas(
        dimension=2, basis="oscillator", cutoff_energy=30, potential=potential, interaction=10
    )
    density = (
        abs(SPGPE(solver.ground_state(gas, atoms=1).state, method=method).advance(2).to_field())
        ** 2
    )
    centre = (density * gas.coordinates["x"]).sum() / density.sum()
    assert centre == pytest.approx((math.sin(1) - math.sin(2) / 2) / 0.75, abs=1e-5)


def test_a_loss_takes_its_share():
    state = random_state(trapped(2, 12, loss_rate=0.3, interaction=0.0))
    stepper, atoms = SPGPE(state), solver.measure(state).atoms
    stepper.advance(1)
    assert stepper.totals.atoms == pytest.approx(atoms * math.exp(-0.3), rel=1e-4)
    assert stepper.lost_atoms + stepper.totals.atoms == pytest.approx(atoms, rel=1e-7)


@pytest.mark.parametrize("kind", [HMC, SGLE, SPGPE])
def test_an_ideal_gas_has_equal_energy_in_each_level(kind):
    gas, mu = trapped(2, 12, interaction=0.0), 3.5
    bath = {"hold": "chemical_potential", "hold_at": mu}
    bath = {"chemical_potential": mu, "damping": 0.5} if kind is SPGPE else bath
    stepper = kind(random_state(gas), temperature=2, **bath, rng=0)
    stepper.advance(20)
    atoms = np.mean([abs(stepper.advance(1).amplitudes) ** 2 for _ in range(400)], axis=0)
    levels = 3 + sum(
        omega * (n + 0.5) for omega, n in zip(FREQUENCIES, gas.modes.numbers, strict=False)
    )
    shares = gas.volume * atoms * (levels - mu) / 2
    assert shares.mean() == pytest.approx(1, abs=0.04) and shares.std() < 0.1


def test_the_measurements_take_its_states():
    gas = Gas(
        dimension=2,
        basis="oscillator",
        cutoff_energy=50,
        potential="0.5*(x**2 + y**2)",
        interaction=100,
    )
    ground = solver.ground_state(gas, atoms=1).state
    state = solver.imprinted(ground, "(x - 1 + 1j*y)/sqrt((x - 1)**2 + y**2 + 0.3)")
    assert solver.point_vortices(state).positions == pytest.approx(np.array([[1, 0]]), abs=0.02)
    assert solver.winding_number(state) == 1 and solver.g1(state)[1][0] == pytest.approx(1)
    spectra = solver.energy_spectra(state)
    moving = (spectra.incompressible + spectra.compressible + spectra.quantum).sum() * gas.volume
    assert moving == pytest.approx(solver.measure(state).kinetic_energy, rel=1e-3)
    for refused in (
        lambda: solver.wigner_state(state),
        lambda: HMC(state, temperature=1, counterflow=1),
    ):
        with pytest.raises(ParameterError, match="plane waves"):
            refused()


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("(x**2 + 4*y*y)/2", ((1, 2), (0, 0), 0, False)),
        ("2*hypot(x - 1, y)**2 + 4*y + 1", ((2, 2), (1, -1), -1, False)),
        ("minimum(0.5*(x**2 + y**2), 50)", ((1, 1), (0, 0), 0, True)),
        ("0.5*(1 + t)*(x**2 + y**2)", ((1, 1), (0, 0), 0, True)),
        ("0.5*(x**2 + y**2) + 0.1*x*y", ((1, 1), (0, 0), 0, True)),
        ("0.5*(x**2 + y**2) + x**4", ((1, 1), (0, 0), 0, True)),
        ("0.5*x**2 + y**4", None),
        ("x**2 - y**2", None),
    ],
)
def test_the_trap_is_found_in_its_formula(formula, wanted):
    assert harmonic_part(tree_of("V", formula, "xyt", {}), 2) == wanted


def test_a_potential_is_quadratic_only_if_it_is_at_all_times():
    def is_so(formula):
        return is_quadratic(tree_of("V", formula, "xyt", {}))

    assert is_so("(x - sin(t))**2*(1 + t) + where(t > 1, y, y**2)")
    assert not any(
        map(is_so, ["x**2 + (t > 1)*x**4", "x**(2 + t)", "minimum(x**2, 9)", "1/(1 + x)"])
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"potential": "x**4"}, "harmonic along every axis"),
        ({"cutoff_energy": 1}, "zero point"),
        ({"cutoff_energy": 1e9}, "beyond its limit"),
        ({"kmax": 3}, "in place of kmax"),
        ({"resolution": 16, "box_length": 30}, "too coarse"),
        ({"resolution": 64, "box_length": 5}, "too small"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, message):
    keys = {"basis": "oscillator", "cutoff_energy": 20, "potential": "0.5*x**2", "interaction": 1}
    with pytest.raises(ParameterError, match=message):
        Gas(dimension=1, **keys | changes)
