"""The same checks in every dimension, and with unequal sides."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.signal import convolve

from tgpe.solver import (
    HMC,
    SGLE,
    TGPE,
    Model,
    ParameterError,
    State,
    energy_spectra,
    measure,
    steady_lattice,
    steady_ring,
    vortex_lines,
)
from tgpe.solver.initial_states.random_phases import highest_energy
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.theory import exchange_energy, exchange_slowdown, low_temperature

BOXES = {
    "ring": {"resolution": 32, "dimension": 1, "aspect_x": 1.5},
    "plane": {"resolution": 16, "dimension": 2},
    "strip": {"resolution": 16, "dimension": 2, "aspect_x": 0.75, "aspect_y": 2},
    "cigar": {"resolution": 8, "aspect_y": 1.5, "aspect_z": 3},
    "by fftw": {"resolution": 10, "dimension": 2, "aspect_x": 1.4},
}
boxes = pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
projectors = pytest.mark.parametrize("projector", ["double", "single"])


def positions(model):
    return np.indices(model.shape) * 2 * np.pi / model.resolution


@boxes
def test_the_modes_are_those_of_the_ball(box):
    model = Model(**box)
    axes = (np.fft.fftfreq(n, 1 / model.resolution) for n in model.shape)
    wanted = sorted(k for k in itertools.product(*axes) if np.dot(k, k) < model.kmax**2)
    np.testing.assert_allclose(model.wave_vectors, wanted, atol=1e-12)
    assert model.volume == pytest.approx(np.prod(model.lengths))
    assert pickle.loads(pickle.dumps(model)).shape == eval(repr(model.changed(kmax=2))).shape


@boxes
@projectors
def test_nonlinear_term_is_the_direct_convolution(rough_state, box, projector):
    state = rough_state(model := Model(**box, projector=projector), density=1.7)
    aspects = np.array(model.lengths) / (2 * np.pi)
    waves = np.rint(model.wave_vectors * aspects).astype(int)
    psi = np.zeros(2 * (reach := waves.max(axis=0)) + 1, complex)
    psi[tuple((waves + reach).T)] = state.amplitudes
    density = convolve(psi, np.flip(psi).conj(), method="direct")
    if projector == "double":
        k = (np.moveaxis(np.indices(density.shape), 0, -1) - 2 * reach) / aspects
        density *= (k**2).sum(axis=-1) < model.kmax**2
    direct = convolve(density, psi, method="direct")[tuple((waves + 3 * reach).T)]
    np.testing.assert_allclose(model.nonlinear(state.amplitudes), direct, rtol=0, atol=1e-14)


@boxes
@projectors
def test_energy_mass_and_momentum_are_conserved(rough_state, box, projector):
    start = rough_state(Model(**box, projector=projector), density=1.2)
    end = TGPE(start, time_step=TGPE(start).time_step / 4).advance(1)
    assert np.linalg.norm(end.amplitudes - start.amplitudes) > 0.5
    before, after = measure(start), measure(end)
    assert abs(before.momentum) > 1e-3
    for name in ("energy", "density", "momentum"):
        assert getattr(after, name) == pytest.approx(getattr(before, name), abs=1e-8)


@boxes
def test_sound_has_the_bogoliubov_frequency(box):
    model = Model(**box)
    k = 2 * np.pi / np.array(model.lengths)
    wave = np.cos(np.tensordot(k, positions(model), 1))
    e = 2 * model.alpha**2 * k @ k
    frequency = np.sqrt(e * (e + 2 * model.sound_speed**2)) / (2 * model.alpha)
    end = TGPE(State.from_field(model, np.sqrt(1 + 1e-6 * wave))).advance(1.54)
    ripple = abs(end.to_field()) ** 2 - 1
    assert 2e6 * np.mean(ripple * wave) == pytest.approx(np.cos(frequency * 1.54), abs=1e-3)


@boxes
@pytest.mark.parametrize("kind", [SGLE, HMC])
def test_the_equipartition_identity_holds(box, kind):
    settings = {"temperature": 0.7, "counterflow": 0.1, "hold": "chemical_potential"}
    sampler = kind(State.uniform(Model(**box)), **settings, rng=1)
    sampler.advance(200)
    series = []
    for _ in range(3000):
        sampler.advance(sampler.time_step * (8 if kind is SGLE else 1))
        one = sampler.totals
        series.append(
            one.gradient_energy + 2 * one.quartic_energy - 4 * one.density - 0.1 * one.momentum
        )
    mean = Estimate.mean(series)
    assert mean.error() < 0.015
    assert abs(mean.value - 0.7) < 3.5 * mean.error() + 0.003 * 0.7 * (kind is SGLE)


@projectors
@pytest.mark.parametrize(
    ("low", "high", "axis"),
    [
        ({"dimension": 1, "aspect_x": 2}, {"dimension": 2, "aspect_x": 0.75, "aspect_y": 2}, 0),
        ({"dimension": 2}, {"aspect_y": 0.5}, 1),
        ({"dimension": 2}, {}, 2),
    ],
)
def test_a_uniform_axis_drops_out(rough_state, projector, low, high, axis):
    flat, thick = (Model(16, projector=projector, **box) for box in (low, high))

    def lifted(state):
        return np.broadcast_to(np.expand_dims(state.to_field(), axis), thick.shape)

    start = rough_state(flat)
    ends = [TGPE(one).advance(1) for one in (start, State.from_field(thick, lifted(start)))]
    np.testing.assert_allclose(ends[1].to_field(), lifted(ends[0]), atol=1e-11)
    assert measure(ends[1]).energy == pytest.approx(measure(ends[0]).energy, rel=1e-11)


@boxes
def test_the_pressure_is_the_energys_slope_in_the_volume(rough_state, box):
    """Stretching all sides by s at a fixed mass is the same as a smaller ξ and density."""
    state, d = rough_state(model := Model(**box)), box.get("dimension", 3)

    def total_energy(s):
        stretched = model.changed(coherence_length=model.coherence_length / s)
        return s**d * (measure(State(stretched, state.amplitudes / s ** (d / 2))).energy + 2)

    slope = (total_energy(1 + 1e-5) - total_energy(1 - 1e-5)) / (2e-5 * d)
    assert measure(state).pressure == pytest.approx(-slope, rel=1e-8)


@boxes
@projectors
def test_the_energy_split_adds_up(rough_state, box, projector):
    state = rough_state(Model(**box, projector=projector))
    total = sum(map(np.sum, vars(energy_spectra(state)).values()))
    assert total == pytest.approx(measure(state).excitation_energy, rel=1e-12)


@boxes
def test_a_phase_wave_is_compressible_and_in_its_own_shell(box):
    model = Model(**box)
    k = 2 * np.pi / np.array(model.lengths)
    wave = np.sin(np.tensordot(k, positions(model), 1))
    spectra = energy_spectra(State.from_field(model, np.exp(1e-4j * wave)))
    shell, energy = round(np.linalg.norm(k) / k.min()), 1e-8 * model.alpha**2 * k @ k
    assert spectra.compressible[shell] == pytest.approx(energy, rel=1e-6)
    assert spectra.incompressible.sum() < 1e-6 * energy


@boxes
def test_a_field_is_interpolated_from_a_coarser_or_finer_grid(rough_state, box):
    model = Model(**box)
    state = rough_state(model)
    fine = State.from_field(
        model.changed(resolution=4 * model.resolution, kmax=None), state.to_field()
    )
    np.testing.assert_allclose(fine.to_field()[(np.s_[::4],) * model.dimension], state.to_field())
    np.testing.assert_allclose(
        State.from_field(model, fine.to_field()).amplitudes, state.amplitudes, atol=1e-14
    )


@pytest.mark.parametrize("box", [BOXES[name] for name in ("ring", "strip", "cigar")])
def test_the_cold_gas_is_one_of_phonons(box):
    model, bath = (
        Model(**box, projector="single"),
        {"hold": "chemical_potential", "counterflow": 0.2},
    )
    hmc = HMC(State.uniform(model), temperature=0.02, **bath, rng=0)
    hmc.advance(200)
    samples = [hmc.advance(1) and hmc.totals for _ in range(4000)]
    cold, warm = (low_temperature(model, heat, **bath) for heat in (0, 0.02))
    for name in ("density", "pressure", "momentum", "condensate"):
        mean, rise = (
            Estimate.mean([getattr(x, name) for x in samples]),
            getattr(warm, name) - getattr(cold, name),
        )
        assert abs(mean.value - getattr(warm, name)) < 3.5 * mean.error() + 0.02 * abs(rise)


@pytest.mark.parametrize(
    "box", [{"resolution": 8192, "dimension": 1}, {"resolution": 512, "dimension": 2}]
)
def test_the_phonon_integrals_are_the_limit_of_the_sums(box):
    sums, integrals = (
        vars(low_temperature(Model(**box), 0.1, counterflow=0.5, method=method))
        for method in ("lattice", "continuum")
    )
    assert integrals == pytest.approx(sums, rel=2e-3)


@boxes
def test_the_exchange_energy_is_its_sum(box):
    model = Model(**box, projector="double")
    k, mu = model.wave_vectors, low_temperature(model, 0.3).chemical_potential
    moving = k[k.any(axis=1)]
    free = 2 * model.alpha**2 * (moving**2).sum(axis=1)
    cloud = 0.3 / model.mode_count * (free + mu) / (free * (free + 2 * mu))
    sums = (((k[:, None] - moving) ** 2).sum(axis=2) < model.kmax**2) @ cloud
    np.testing.assert_allclose(exchange_energy(model, 0.3), 4 * (sums - cloud.sum()), atol=1e-12)


@pytest.mark.parametrize(
    "box", [{"resolution": 4096, "dimension": 1}, {"resolution": 192, "dimension": 2}]
)
def test_the_highest_energy_is_that_of_equally_full_modes(box):
    model = Model(**box, kernel="fftw")
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((8, model.mode_count)))
    energies = [measure(State(model, one / model.mode_count**0.5)).energy for one in phases]
    assert abs(np.mean(energies) - highest_energy(model)) < 4 * np.std(energies, ddof=1) / 8**0.5


def test_hmc_finds_the_held_density_of_a_weakly_coupled_plane():
    model = Model(64, dimension=2, projector="single", coherence_length=0.375)
    hmc = HMC(State.uniform(model), temperature=14.4, rng=0)
    hmc.advance(200)
    densities = [hmc.advance(1) and hmc.totals.density for _ in range(300)]
    assert abs(np.mean(densities) - 1) < 0.5 * np.std(densities)


def test_the_largest_boxes_are_described_without_allocating_them():
    assert Model(65536, dimension=1).mode_count == 2 * 16383 + 1
    assert Model(4096, dimension=2).mode_count == pytest.approx(np.pi * (4096 / 4) ** 2, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"dimension": 4}, "1, 2 or 3"),
        ({"dimension": 2, "aspect_z": 2}, "no axis z"),
        ({"aspect_x": 1.1}, "nearest is aspect_x = 1.125"),
        ({"aspect_x": 0.1}, "from 4 to"),
        ({"aspect_y": float("nan")}, "aspect_y"),
        ({"dimension": 2, "aspect_x": 512, "aspect_y": 512}, "limit of 4096²"),
        ({"dimension": 2, "symmetric": True}, "needs a cube"),
        ({"dimension": 1, "aspect_x": 0.25, "projector": "single"}, "only k = 0"),
    ],
)
def test_bad_boxes_are_refused(settings, words):
    with pytest.raises(ParameterError, match=words):
        Model(16, **settings)


def test_what_needs_another_box_says_so():
    plane, cigar = Model(16, dimension=2), Model(16, aspect_z=2)
    for call, words in (
        (lambda: steady_lattice(cigar), "needs a cube"),
        (lambda: exchange_slowdown(cigar, 0.5, 1), "needs a cube"),
        (lambda: steady_ring(plane, speed=1), "dimension = 3"),
        (lambda: vortex_lines(State.uniform(plane)), "point_vortices"),
        (lambda: State.from_field(cigar, np.ones((16, 16, 16))), "in proportion"),
    ):
        with pytest.raises(ParameterError, match=words):
            call()
