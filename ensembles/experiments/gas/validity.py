"""Whether the equation that a gas would run describes the atoms that its study names."""

import math

from tgpe.common.quantities import DALTON
from tgpe.ensembles.experiments.gas.atoms import is_dipolar, mass_of
from tgpe.ensembles.experiments.gas.estimate import Estimate
from tgpe.ensembles.experiments.gas.setup import LARGEST, Setup
from tgpe.solver.errors import ParameterError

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
    require_frozen_axes(setup, _peak_interaction(setup, estimate))


def _require_no_dipoles(setup: Setup) -> None:
    """A gas that only continues another has been told its g."""
    atom = setup["atom"]
    has_coupling = setup["interaction"] or setup.values["interaction_schedule"]
    interacts = setup["scattering_length"] is not None or (
        has_coupling and not setup["initial_state"]
    )
    if atom and is_dipolar(atom) and interacts:
        mass = f"{mass_of(atom) / DALTON:.10g} u"
        raise ValueError(
            f"{atom} has strong magnetic dipoles, and a gas has only contact interactions. "
            f'To leave the dipoles out, give mass = "{mass}" in place of atom.'
        )


def _peak_interaction(setup: Setup, estimate: Estimate) -> float:
    """g|ψ|² where the cloud is densest, by Thomas–Fermi or for a bright soliton."""
    g, atoms = setup["interaction"], setup["atoms"]
    if g < 0 and atoms and setup["dimension"] == 1:
        return -((g * atoms) ** 2) / 4
    return estimate.depth if g > 0 else 0.0


def _has_tight_trap(setup: Setup) -> bool:
    return setup["dimension"] < 3 and bool(setup["scattering_length"])


def require_frozen_axes(setup: Setup, peak_interaction: float) -> None:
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


def require_no_collapse(setup: Setup, peak_interaction: float) -> None:
    """The same during the run, where a quench or a collision may raise it for a while."""
    if _has_tight_trap(setup) and -peak_interaction > _COLLAPSE * setup["transverse_frequency"]:
        raise _not_frozen(
            setup,
            "its attraction |g|·n grows beyond ħω of the transverse_frequency, so it would "
            "collapse across the tight trap",
        )


def _not_frozen(setup: Setup, cause: str) -> ParameterError:
    g, dimension = setup.values["interaction"], setup["dimension"]
    typed = f'"{g:.6g} J m^{dimension}"' if setup.scales.is_si else f"{g:.6g}"
    return ParameterError(
        f"This gas is not {dimension}D: {cause}. Run it with dimension = 3 and the tight trap in "
        f"its potential. Or, for the {dimension}D model all the same, give interaction = {typed} "
        "in place of scattering_length."
    )
