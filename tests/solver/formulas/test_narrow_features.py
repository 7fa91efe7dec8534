"""Barriers thinner than the grid's spacing, and pulses shorter than a step."""

import numpy as np
import pytest
from scipy import optimize, special

from tgpe.common.formulas import Formula, value_of
from tgpe.solver import SPGPE, Gas, ParameterError, State, ground_state, imprinted
from tgpe.solver.formulas.intervals import bounds_of


def line(potential, resolution=256, interaction=0):
    given = {"box_length": 32, "interaction": interaction, "potential": potential}
    return Gas(resolution, dimension=1, **given)


def lowest_energy(gas):
    return gas.measure(ground_state(gas, atoms=1).state).energy


@pytest.mark.parametrize(
    "text",
    [
        "exp(-(x - 1)**2/0.01)*cos(3*x) - sin(5*x)**7",
        "where(x > 0.2, sqrt(x), 1/(1 + x**2)) + sech(4*x)",
        "minimum(abs(x), 1)**1.5 - tan(x)*(x < 1) + erf(x)/x**-2",
    ],
)
def test_bounds_hold_every_value_of_their_cell(text):
    tree, rng = Formula(text, ValueError).tree, np.random.default_rng(0)
    low, width = rng.uniform(-3, 3, 300), 10 ** rng.uniform(-3, 0.5, 300)
    found = bounds_of(tree, {"x": (low, low + width)})
    values = value_of(tree, {"x": low + width * np.linspace(0, 1, 50)[:, None]})
    assert (values >= found.low - 1e-9).all() and (values <= found.high + 1e-9).all()
    assert np.median((found.high - found.low) / np.ptp(values, axis=0)) < 2


@pytest.mark.parametrize(
    "barrier",
    [
        "exp(-(X/0.002)**2)/(0.002*sqrt(pi))",
        "250*(abs(X) < 0.002)",
        "(t < 1)*sech(X/0.001)/(0.001*pi)",
    ],
)
def test_a_thin_barrier_acts_by_its_area_wherever_it_lies(barrier):
    """The level of an oscillator with δ(x) is a root of 2Γ(¾ − E/2)/Γ(¼ − E/2) = −1."""
    exact = optimize.brentq(
        lambda e: 2 * special.gamma(0.75 - e / 2) / special.gamma(0.25 - e / 2) + 1, 0.6, 1.4
    )
    potential = f"0.5*X**2 + {barrier}"
    on, between = (lowest_energy(line(potential.replace("X", f"(x - {a})"))) for a in (0, 0.0625))
    assert on == pytest.approx(between, abs=5e-4)
    assert on == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    "barrier", ["40*(abs(x) < 0.05)*(t > 0)", "20*(sign(x + 0.05) - sign(x - 0.05))"]
)
def test_a_thin_barrier_lets_the_right_share_through(barrier):
    gas = Gas(512, dimension=1, box_length=128, interaction=0, potential=barrier)
    x = gas.coordinates["x"]
    packet = State.from_field(gas, np.exp(-(((x + 25) / 8) ** 2) + 1.5j * x))
    density = abs(SPGPE(packet).advance(36).to_field()) ** 2
    k = gas.wave_vectors[:, 0]
    inside = np.sqrt(80 - k**2)
    through = k**2 / (k**2 + (40 * np.sinh(0.1 * inside) / inside) ** 2)
    wanted = np.average(through, weights=abs(packet.amplitudes) ** 2)
    assert density[x > 0].sum() / density.sum() == pytest.approx(wanted, rel=0.03)


def test_a_wall_stands_between_the_grids_points_where_it_is_put():
    for half_width in (4.0, 4.04, 4.1):
        k = optimize.brentq(
            lambda k, a=half_width: k * np.tan(k * a) - (40 - k**2) ** 0.5, 0.1, 0.38
        )
        assert lowest_energy(line(f"20*(abs(x) > {half_width})")) == pytest.approx(
            k**2 / 2, rel=2e-3
        )


def test_a_disc_has_its_area_in_a_plane():
    disc = "(x - 0.1)**2 + (y + 0.3)**2 < 0.04"
    gas = Gas(32, dimension=2, box_length=16, interaction=0, potential=f"1e-3*({disc})")
    found = gas.measure(State.uniform(gas)).potential_energy
    assert found == pytest.approx(1e-3 * np.pi * 0.04, rel=2e-3)


@pytest.mark.parametrize("time_step", [None, 0.02])
@pytest.mark.parametrize(
    "pulse",
    [
        "(1.313 < t < 1.313 + 1e-5)/1e-5",
        "exp(-((t - 1.313)/1e-4)**2)/(1e-4*sqrt(pi))",
        "maximum(0, 1 - abs(t - 1)/1e-3)/1e-3",
        "(cos(t - 1.313) > cos(1e-3))/2e-3",
    ],
)
def test_a_short_pulse_imprints_its_area(pulse, time_step):
    """The phase cos(kx) gives each atom the energy k²/4."""
    gas = line(f"{pulse}*cos(pi*x/8)")
    stepper = SPGPE(State.uniform(gas, 1 / 32), time_step=time_step)
    stepper.advance(2)
    assert stepper.totals.energy == pytest.approx((np.pi / 8) ** 2 / 4, rel=1e-3)
    assert stepper.time == 2


def test_a_short_pulse_of_damping_takes_its_atoms():
    pulse = "0.3*(0.7 < t < 0.7001)/0.0001"
    stepper = SPGPE(State.uniform(line("0")), damping=pulse, chemical_potential=-1)
    stepper.advance(1)
    assert stepper.totals.atoms == pytest.approx(32 * np.exp(-0.6), rel=1e-6)


def test_two_ramps_that_stay_level_are_no_endless_kink():
    stepper = SPGPE(State.uniform(line("0"), 1), interaction="minimum(t/2, t/2)")
    assert stepper.advance(1).to_field()[0] == pytest.approx(np.exp(-0.25j))


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        ("1e9*(abs(x - 0.03) < 1e-8)", "far narrower"),
        ("5*(abs(x - t) < 1)", "sharp edge that moves"),
        ("5*exp(-((x - t)/0.02)**2)", "multiply resolution by 8"),
        ("sin(1e9*t)*cos(pi*x/8)", "hundreds of times"),
    ],
)
def test_what_no_grid_or_step_can_follow_is_refused(potential, message):
    with pytest.raises(ParameterError, match=message):
        SPGPE(State.uniform(line(potential))).advance(0.1)


def test_a_still_wall_may_multiply_a_wave_and_a_smooth_piece_may_move():
    for potential in ("(abs(x) < 4)*sin(x - t)", "(x > t)*(x - t)**2/100"):
        stepper = SPGPE(State.uniform(line(potential), 1 / 32))
        stepper.advance(0.1)
        assert stepper.totals.atoms == pytest.approx(1)


@pytest.mark.parametrize("wavenumber", [14, 16 * np.pi])
def test_a_kick_beyond_the_cutoff_is_refused_even_if_the_grid_cannot_see_it(wavenumber):
    ground = ground_state(line("0.5*x**2"), atoms=1).state
    with pytest.raises(ParameterError, match="beyond the cutoff"):
        imprinted(ground, f"exp(1j*{wavenumber}*x)")
