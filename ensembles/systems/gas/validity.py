"""Whether the equation that a gas would run describes the atoms that its study names."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import names_in, value_of
from tgpe.common.quantities import DALTON, WAVENUMBER
from tgpe.ensembles.records.frame import Context, Frame
from tgpe.ensembles.records.record import Check
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.atoms import is_dipolar, mass_of
from tgpe.ensembles.systems.gas.choosing import escapes_basis
from tgpe.ensembles.systems.gas.cloud_scales import CloudScales
from tgpe.ensembles.systems.gas.estimate import Estimate
from tgpe.ensembles.systems.gas.setup import LARGEST, Setup, acts
from tgpe.solver.errors import ParameterError
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.wigner import require_only_contact
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

# The interaction widens the cloud across the tight trap. To second order, that lowers μ by the
# share 3·ln(8 − 4√3)·gn/ħω in 2D and 1.5·ln(4/3)·gn/ħω in 1D: at this bound by 10% and 22%.
_MOST_ENERGY = 0.5  # of ħω
# Attraction narrows it, which feeds on itself. At this bound a soliton is 21% more tightly bound in
# 3D than in 1D, and at 0.46 it collapses.
_MOST_ATTRACTION = 0.2
# A Gaussian across the tight trap then has no width left, however briefly the gas is so dense.
_COLLAPSE = 1.0
# The trap changes the scattering itself, and so g, by a share of about a_s/√(ħ/mω).
_MOST_SCATTERING_LENGTH = 0.1  # of that length


def require_valid_model(setup: Setup, estimate: Estimate) -> None:
    if not estimate.rates.potential < LARGEST:
        raise ValueError(
            "potential is beyond what can be computed somewhere in the box. Look at its constants, "
            "or limit it, as in minimum(…, ceiling)."
        )
    _require_no_dipoles(setup)
    _require_room_for_noise(setup, estimate)
    _require_frozen_axes(setup, _peak_interaction(setup, estimate))
    _require_room_in_trap(setup, estimate)


def _require_room_in_trap(setup: Setup, estimate: Estimate) -> None:
    """A cold gas shows as it runs whether the oscillator's modes hold it. A warm one does not."""
    gas = setup.equation
    if not (gas.trap and gas.cutoff_energy):
        return
    if acts("counterflow", setup.values) or setup["counterflow"]:
        gas.require_plane_waves("A counterflow")
    if not (estimate.temperature or "cutoff" in setup["accept"]):
        if min(gas.modes.sizes) < 3:
            raise ValueError(
                "cutoff_energy leaves a cold gas under three levels along an axis. Raise it, or "
                "leave it out."
            )
    elif gas.trap.has_rest:
        cloud = CloudScales(setup, (None,) * gas.dimension)
        if escapes_basis(cloud, gas.trap, gas.cutoff_energy):
            raise ValueError(
                "The potential falls so far below its trap of t = 0 that the oscillator's modes "
                'cannot follow the gas. Take basis = "plane_waves". To release the gas, let a '
                "second study continue this one with potential = 0."
            )


def interacts(gas: Gas) -> bool:
    """Whether the energy of an atom depends on the density."""
    energies = (term.energy_density() for term in gas.optional_terms)
    return gas.interaction != 0 or any(DENSITY in names_in(energy) for energy in energies)


def require_sound_terms(setup: Setup) -> None:
    """At some places and times, and at densities up to the mean, which every gas has somewhere."""
    gas = setup.equation
    if not (terms := gas.optional_terms):
        return
    densities = np.array([1e-12, 1e-3, 1.0] if setup.held_atoms else [1e-12])
    densities = densities * (setup.held_atoms or 1.0) / gas.volume
    stride = math.ceil((gas.box.points / 4096) ** (1 / gas.dimension))
    lines = {axis: np.union1d(x[::stride], 0.0) for axis, x in gas.box.positions().items()}
    lines |= {DENSITY: densities, "t": np.linspace(0, setup["duration"], 65)}
    values = dict(zip(lines, np.ix_(*lines.values()), strict=True))
    for term in terms:
        with np.errstate(all="ignore"):
            energy = value_of(term.energy_density() or 0.0, values)
            rate = value_of(term.decay_rate() or 0.0, values)
        if not np.isfinite(energy + rate).all():
            raise ParameterError(
                f"{' or '.join(term.keys)} is not finite at some place, time or density of the "
                "run. Look for a division by zero, an overflow, or a root or logarithm of a "
                "negative number."
            )
        term.require_no_gain(values)


def _require_room_for_noise(setup: Setup, estimate: Estimate) -> None:
    gas, is_wigner = setup.equation, setup.is_wigner
    if is_wigner:
        require_only_contact(gas)
    if (is_wigner or estimate.temperature) and not gas.basis.is_dealiased:
        most = gas.box.nyquist_wavenumber / 2 * setup.scales.of(WAVENUMBER)
        raise ValueError(
            f"{setup.quoted('kmax')} is above the default of {most:.6g}. The noise of a bath, a "
            "thermal start or a Wigner start fills all modes, which would then alias. Leave kmax "
            'out, or in a child set it to "auto", and raise resolution for a higher cutoff.'
        )


def _peak_shift(gas: Gas, density: NDArray, time: float) -> float:
    """What the other atoms add to the energy of one where the gas is densest: g·n, or the like."""
    peak = np.unravel_index(density.argmax(), density.shape)
    place = {axis: x[i] for (axis, x), i in zip(gas.box.positions().items(), peak, strict=True)}
    densities = np.array([0.0, max(float(density[peak]), 0.0)]) + LEAST_DENSITY["float64"]
    with np.errstate(all="ignore"):
        shifts = value_of(gas.given_mean_field, place | {DENSITY: densities, "t": np.float64(time)})
    return float(np.diff(np.broadcast_to(shifts, 2))[0])


def require_valid_start(setup: Setup, start: Start) -> None:
    """The peaks of a warm field are its noise, so they count only if they could collapse."""
    if _has_tight_trap(setup):
        gas = gas_of(start.state.model, "A tight trap")
        density = occupations(start.state.to_field()) - start.vacuum * gas.mode_count
        if (shift := _peak_shift(gas, density, 0.0)) < 0 or not start.is_warm:
            _require_frozen_axes(setup, shift)


class TightTrapHolds(Check):
    """During the run: that a tight trap still holds the gas."""

    name = "model"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._gas, self._setup = gas_of(self.equation, "This check"), context.keys

    def watch(self, frame: Frame) -> None:
        gas, setup = self._gas, self._setup
        if not _has_tight_trap(setup):
            return
        shift = _peak_shift(gas, frame.density, frame.time)
        if -shift > _COLLAPSE * setup["transverse_frequency"]:
            raise _not_frozen(
                setup,
                "its attraction |g|·n grows beyond ħω of the transverse_frequency, so it would "
                "collapse across the tight trap",
            )


def _require_no_dipoles(setup: Setup) -> None:
    """A gas that only continues another has been told its g."""
    atom = setup["atom"]
    has_coupling = setup["interaction"] or setup.values["interaction_schedule"]
    is_told = setup["initial_state"] and setup["scattering_length"] is None
    collides = (has_coupling or setup["scattering_length"] is not None) and not is_told
    if atom and is_dipolar(atom) and collides:
        mass = f"{mass_of(atom) / DALTON:.10g} u"
        raise ValueError(
            f"{atom} has strong magnetic dipoles, and a gas has only contact interactions. "
            f'To leave the dipoles out, give mass = "{mass}" in place of atom.'
        )


def _peak_interaction(setup: Setup, estimate: Estimate) -> float:
    """g|ψ|² where the cloud is densest, by Thomas–Fermi or for a bright soliton."""
    g, atoms = setup["interaction"], setup.held_atoms
    if any(term.energy_density() is not None for term in estimate.gas.optional_terms):
        return 0.0  # only its start will tell
    if g < 0 and atoms and setup["dimension"] == 1:
        return -((g * atoms) ** 2) / 4
    return max(estimate.depth, 0.0) if g > 0 else 0.0


def _has_tight_trap(setup: Setup) -> bool:
    return setup["dimension"] < 3 and bool(setup["scattering_length"])


def _require_frozen_axes(setup: Setup, peak_interaction: float) -> None:
    """`peak_interaction` is g|ψ|² where the start is densest."""
    if not _has_tight_trap(setup):
        return
    frequency = setup["transverse_frequency"]
    length = abs(setup["scattering_length"]) * math.sqrt(frequency)
    if length > _MOST_SCATTERING_LENGTH:
        raise _not_frozen(
            setup,
            f"scattering_length is {length:.2g} times the tight trap's length √(ħ/mω), and may be "
            f"at most {_MOST_SCATTERING_LENGTH} times",
        )
    energy = abs(peak_interaction) / frequency
    most = _MOST_ENERGY if peak_interaction > 0 else _MOST_ATTRACTION
    if energy > most:
        raise _not_frozen(
            setup,
            f"its interaction energy |g|·n reaches {energy:.3g} ħω of the transverse_frequency, "
            f"and may be at most {most} ħω",
        )


def _not_frozen(setup: Setup, cause: str) -> ParameterError:
    g, dimension = setup.values["interaction"], setup["dimension"]
    typed = f'"{g:.6g} J m^{dimension}"' if setup.scales.is_si else f"{g:.6g}"
    return ParameterError(
        f"This gas is not {dimension}D: {cause}. Run it with dimension = 3 and the tight trap in "
        f"its potential. Or, for the {dimension}D model all the same, give interaction = {typed} "
        "in place of scattering_length."
    )
