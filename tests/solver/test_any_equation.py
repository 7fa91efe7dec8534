"""Each public function is right for each kind of equation, or refuses it."""

from functools import cache

import numpy as np
import pytest

from tgpe import solver
from tgpe.solver import Gas, Model, ParameterError, State, theory

CLOUDS = ("trapped", "droplet", "raised kmax")
GASES = (*CLOUDS, "uniform")
KINDS = (*GASES, "model")
SIDE, DENSITY = 15.0, 1.4
CHECKS, REFUSED = {}, {}
# These have tests of their own for every equation.
STEPPERS = {"TGPE", "SPGPE", "SGLE", "HMC", "thermal_state"}
TAKE_NO_EQUATION = {"ParameterError", "ConvergenceError", "DivergenceError", "BoseGas"}


@cache
def equation_of(kind, dimension=2):
    grid = {"dimension": dimension, "kernel": "fftw"}
    if kind == "model":
        return Model(32, **grid)
    trap = {"interaction": 3, "potential": " + ".join(f"0.5*{x}**2" for x in "xyz"[:dimension])}
    terms = {
        "trapped": trap,
        "raised kmax": trap | {"kmax": 6},
        "droplet": {"interaction": -3, "extra_energy": "density**2.5"},
        "uniform": {"interaction": 3},
    }
    return Gas(32 if kind == "raised kmax" else 48, box_length=SIDE, **grid, **terms[kind])


class Case:
    def __init__(self, kind, dimension):
        self.equation = equation = equation_of(kind, dimension)
        self.kind, self.is_cloud, self.side = kind, kind in CLOUDS, equation.lengths[0]
        self.hbar, self.g = 2 * equation.alpha, 4 if kind == "model" else equation.interaction
        line = np.arange(equation.resolution) / equation.resolution - 0.5
        self.angles = np.meshgrid(*[2 * np.pi * line] * dimension, indexing="ij")
        self.r2 = sum(x**2 for x in self.angles) * (self.side / (2 * np.pi)) ** 2
        waves = 2 * np.pi / self.side * np.fft.fftfreq(len(line), 1 / len(line))
        self.k2 = sum(k**2 for k in np.ix_(*[waves] * dimension))
        self.envelope = DENSITY**0.5 * np.exp(-self.is_cloud * (self.r2 / 16) ** 2)
        self.state = self.times(1 + 0.2j * np.sin(self.angles[0]) + 0.1 * np.cos(self.angles[1]))
        self.psi = self.state.to_field()
        self.n = abs(self.psi) ** 2
        self.atoms = abs(np.fft.fftn(self.psi, norm="forward")) ** 2
        self.potential = self.r2 / 2 * (kind in ("trapped", "raised kmax"))

    def times(self, factor):
        return State.from_field(self.equation, self.envelope * factor)

    def with_vortices(self):
        """Four, of which a cloud holds only the one near its centre."""
        zeros = np.sin(self.angles[0] - 0.2) + 1j * np.sin(self.angles[1])
        return self.times(zeros / np.sqrt(abs(zeros) ** 2 + 0.1))


def checks(*names, refuses=(), dimension=2):
    def register(check):
        CHECKS[names] = check, dimension
        REFUSED[names] = refuses

    return register


@checks("Gas", "Model", "State")
def _(case):
    equation, first = case.equation, (case.angles[0] + np.pi) * case.side / (2 * np.pi)
    wave = State.from_field(equation, 3 * np.exp(2j * np.pi * first / case.side))
    fullest = abs(wave.amplitudes).argmax()
    assert wave.amplitudes[fullest] == pytest.approx(3)
    assert equation.wave_vectors[fullest] == pytest.approx([2 * np.pi / case.side, 0])
    coarse = State.from_field(equation, wave.unfolded().to_field()[::4, ::4])
    assert coarse.amplitudes == pytest.approx(wave.amplitudes)
    assert State.uniform(equation, 9).to_field() == pytest.approx(3)
    assert ("condensate fraction" in repr(case.state)) != case.is_cloud


@checks("measure", "Totals")
def _(case):
    totals, volume = solver.measure(case.state), case.side**2
    local = case.potential * case.n + case.g / 2 * case.n**2
    local += case.n**2.5 * (case.kind == "droplet")
    energy = case.hbar**2 / 2 * (case.k2 * case.atoms).sum() + local.mean()
    assert totals.energy == pytest.approx(energy - 2 if case.kind == "model" else volume * energy)
    assert totals.atoms == pytest.approx(volume * case.n.mean())
    if case.is_cloud:
        with pytest.raises(ParameterError, match="condensate"):
            _ = totals.condensate_fraction
    else:
        assert totals.condensate_fraction == pytest.approx(1 / 1.025)


@checks("energy_spectra", "EnergySpectra")
def _(case):
    spectra = solver.energy_spectra(case.state)
    moving = spectra.incompressible + spectra.compressible + spectra.quantum
    assert moving.sum() == pytest.approx(case.hbar**2 / 2 * (case.k2 * case.atoms).sum())
    excess = case.n - (case.kind == "model")
    assert spectra.internal.sum() == pytest.approx(case.g / 2 * np.mean(excess**2))


@checks("momentum_distribution")
def _(case):
    k, n = solver.momentum_distribution(case.state)
    first = np.rint(np.sqrt(case.k2) * case.side / (2 * np.pi)) == 1
    assert (k[1] ** 2, n[1]) == pytest.approx((case.k2[first].mean(), case.atoms[first].mean()))


@checks("g1")
def _(case):
    r, found = solver.g1(case.state)
    shifts = [(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y]
    overlap = np.mean([case.psi.conj() * np.roll(case.psi, x, (0, 1)) for x in shifts]).real
    assert found[1] == pytest.approx(overlap / case.n.mean(), rel=1e-10)
    assert r[1] == pytest.approx(case.side / len(case.n) * (1 + 2**0.5) / 2)


@checks("g2")
def _(case):
    """The atoms are 0.5 and 1.5 times the mean, and a cloud's own shape does not count."""
    states = [State(case.equation, x**0.5 * case.state.amplitudes) for x in (0.5, 1.5)]
    of_box = 1.25 * np.mean(case.n**2) / case.n.mean() ** 2
    assert solver.g2(states) == pytest.approx(1.25 / 0.75 if case.is_cloud else of_box)
    if case.is_cloud:
        with pytest.raises(ParameterError, match="several"):
            solver.g2(case.state)


@checks("correlation_length", refuses=CLOUDS)
def _(case):
    k2 = (case.equation.wave_vectors**2).sum(axis=1)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(k2.size))
    warm = State(case.equation, phases / np.sqrt(1 + 0.7**2 * k2))
    assert solver.correlation_length(case.state if case.is_cloud else warm) == pytest.approx(0.7)


@checks("superfluid_density", refuses=CLOUDS)
def _(case):
    """Each wave of the phase has the energy k_B·T/2, as in a cold fluid that is all superfluid."""
    equation, temperature = case.equation, 1e-6
    heat = temperature * (equation.volume / equation.mode_count if case.kind == "model" else 1)
    sizes = np.sqrt(heat / (equation.volume * DENSITY * case.hbar**2 * np.maximum(case.k2, 1e-9)))
    phase = np.fft.ifftn(sizes * (case.k2 > 0) * (case.k2 < equation.kmax**2), norm="forward").real
    found = solver.superfluid_density(case.times(np.exp(1j * phase)), temperature)
    assert found == pytest.approx(DENSITY, rel=1e-4)


@checks("point_vortices")
def _(case):
    found = solver.point_vortices(case.with_vortices())
    centre = np.array([0.2, 0]) * case.side / (2 * np.pi) + np.pi * (case.kind == "model")
    nearest = np.linalg.norm(found.positions - centre, axis=1).argmin()
    assert (len(found), found.signs[nearest]) == (1 if case.is_cloud else 4, 1)
    assert found.positions[nearest] == pytest.approx(centre, abs=0.02)
    assert len(solver.point_vortices(case.state, 0)) == 0


@checks("winding_number")
def _(case):
    state = case.with_vortices() if case.is_cloud else case.times(np.exp(1j * case.angles[1]))
    assert (solver.winding_number(state), solver.winding_number(case.state)) == (1, 0)


@checks("vortex_lines", "vortex_length", "VortexLine", dimension=3)
def _(case):
    lines = solver.vortex_lines(state := case.with_vortices())
    lengths = [line.length for line in lines]
    # A cloud ends at a twentieth of its typical density, where the radius is 4.5. The line
    # ends at the last cell that lies wholly within it.
    wanted, error = (
        ([9], 2.5 * case.side / len(case.n)) if case.is_cloud else ([case.side] * 4, 1e-4)
    )
    assert lengths == pytest.approx(wanted, abs=error)
    assert solver.vortex_length(state) == pytest.approx(sum(lengths))


@checks("imprinted")
def _(case):
    kicked = solver.imprinted(case.state, f"exp(1j*{4 * np.pi / case.side}*y)")
    assert kicked.to_field() == pytest.approx(case.psi * np.exp(2j * case.angles[1]), abs=2e-3)


@checks("wigner_state", refuses=("model", "raised kmax", "droplet"))
def _(case):
    noise = solver.wigner_state(case.state, 0).to_field() - case.psi
    atoms, modes = case.side**2 * np.mean(abs(noise) ** 2), case.equation.mode_count
    assert atoms == pytest.approx(modes / 2, abs=2 * modes**0.5)


@checks("ground_state", refuses=("model",))
def _(case):
    found = solver.ground_state(case.equation, atoms=40)
    psi = found.state.to_field()
    field = case.potential + case.g * abs(psi) ** 2 + 2.5 * abs(psi) ** 3 * (case.kind == "droplet")
    pull = np.fft.fftn((field - found.chemical_potential) * psi) + case.k2 / 2 * np.fft.fftn(psi)
    assert abs(pull[case.k2 < case.equation.kmax**2]).max() < 1e-9 * psi.size
    assert case.side**2 * np.mean(abs(psi) ** 2) == pytest.approx(40)
    assert (abs(psi[0, 0]) < 0.01 * abs(psi).max()) == case.is_cloud


@checks("bogoliubov_modes", "BogoliubovModes")
def _(case):
    equation = case.equation
    if case.kind == "droplet":  # it is free to move, and that is no mode
        found = solver.bogoliubov_modes(solver.ground_state(equation, atoms=40).state, 1)
        assert found.frequency[0] > 0.05
    elif case.is_cloud:  # Kohn's theorem
        found = solver.bogoliubov_modes(solver.ground_state(equation, atoms=10).state, 1)
        assert found.frequency[0] == pytest.approx(1, rel=1e-3)
    else:
        free = (case.hbar * 2 * np.pi / case.side) ** 2 / 2
        found = solver.bogoliubov_modes(State.uniform(equation), 1)
        assert found.frequency[0] * case.hbar == pytest.approx((free * (free + 2 * case.g)) ** 0.5)


@checks("steady_ring", "SteadyState", refuses=GASES, dimension=3)
def _(case):
    ring, xi = solver.steady_ring(case.equation, radius=1.5), case.equation.coherence_length
    assert ring.speed == pytest.approx(case.hbar / 3 * (np.log(12 / xi) - 0.615), rel=0.15)


@checks("steady_lattice", refuses=GASES, dimension=3)
def _(case):
    lines = solver.vortex_lines(solver.steady_lattice(case.equation).state)
    assert sorted(line.winding[0] for line in lines) == [-1, -1, 1, 1]


@checks("low_temperature", "LowTemperatureState", refuses=GASES)
def _(case):
    cold = theory.low_temperature(case.equation, 0, hold_at=DENSITY)
    assert (cold.chemical_potential, cold.pressure) == pytest.approx((4 * DENSITY, 2 * DENSITY**2))


@checks("exchange_energy", refuses=GASES)
def _(case):
    assert not theory.exchange_energy(case.equation, 0.1).any()  # with the single projector


@checks("exchange_slowdown", refuses=GASES, dimension=3)
def _(case):
    assert theory.exchange_slowdown(case.equation, 0.1, 1.0) == 0


def test_no_public_name_is_left_out():
    listed = {name for names in CHECKS for name in names} | STEPPERS | TAKE_NO_EQUATION
    assert listed == {*solver.__all__, *theory.__all__}


case_of = cache(Case)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("names", CHECKS, ids=lambda names: names[0])
def test_it_is_right_or_refuses(names, kind):
    check, dimension = CHECKS[names]
    case = case_of(kind, dimension)
    if kind in REFUSED[names]:
        with pytest.raises(ParameterError, match=r"Gas|cloud|kmax|cannot have extra_energy"):
            check(case)
    else:
        check(case)


def test_states_of_different_traps_are_not_averaged():
    state = case_of("trapped", 2).state
    other = State(state.model.changed(potential="x**2"), state.amplitudes)
    with pytest.raises(ParameterError, match="one model"):
        solver.g1([state, other])


def test_a_cloud_gives_a_correlation_length_far_below_its_size():
    gas = Gas(1024, dimension=1, box_length=200, interaction=1, potential="x**2")
    sizes, rng = 1 / np.sqrt(1 + gas.wave_vectors[:, 0] ** 2), np.random.default_rng(0)
    noises = (State(gas, sizes * (rng.normal(size=(sizes.size, 2)) @ [1, 1j])) for _ in range(100))
    envelope = np.exp(-((gas.coordinates["x"] / 40) ** 2))
    states = [State.from_field(gas, envelope * noise.to_field()) for noise in noises]
    assert solver.correlation_length(states) == pytest.approx(1, rel=0.1)
    assert solver.g2(states) == pytest.approx(2, rel=0.05)  # as for any Gaussian field


@pytest.mark.parametrize(
    "name",
    [
        "TGPE",
        "SPGPE",
        "measure",
        "energy_spectra",
        "wigner_state",
        "vortex_length",
        "winding_number",
    ],
)
def test_what_only_holds_a_state_is_refused_by_name(name):
    with pytest.raises(ParameterError, match="Give a State, not a tuple"):
        getattr(solver, name)((State.uniform(equation_of("uniform")), 1.0))
