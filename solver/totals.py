"""The atoms, the momentum and each term's energy in one field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, value_of
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels.jit import jit
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.state import State, checked_state
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.terms.interaction import Interaction
from tgpe.solver.terms.kinetic import Kinetic
from tgpe.solver.terms.potential import Potential


@dataclass(frozen=True)
class Totals:
    """Energies and the `momentum`, along the last axis, are per volume for a `Model`, and over the
    whole box for a `Gas`. `atoms` is ∫|ψ|², and `density` and `pressure` are means over the box.

    `energies` has each term's: `kinetic_energy`, `potential_energy`, `interaction_energy` and
    `extra_energy`, which are attributes too. `energy` is their sum, for a `Model` less c²/2.
    `excitation_energy` is then G + (c²/2)⟨(Pρ − 1)²⟩, which equals `energy` at density 1.
    `chemical_potential` is the mean of ε + U over the atoms, and so μ in a stationary state.

    `condensate` is |A₀|², and `condensate_fraction` is that over the density. A gas that is trapped
    or attracts has neither: its condensate is no plane wave, and one field does not show it.
    """

    atoms: float
    density: float
    momentum: float
    energy: float
    excitation_energy: float
    chemical_potential: float
    pressure: float
    energies: dict[str, float]
    zero_mode: float | None

    @property
    def condensate(self) -> float:
        if self.zero_mode is None:
            raise ParameterError(
                "One field does not tell the condensate of a gas that is trapped or binds itself. "
                'Run it as a study, with record = ["condensate"].'
            )
        return self.zero_mode

    @property
    def condensate_fraction(self) -> float:
        return self.condensate / self.density if self.density else 0.0

    @property
    def kinetic_energy(self) -> float:
        return self.energies["kinetic_energy"]

    @property
    def potential_energy(self) -> float:
        return self.energies.get("potential_energy", 0.0)

    @property
    def interaction_energy(self) -> float:
        return self.energies["interaction_energy"]

    @property
    def extra_energy(self) -> float:
        return self.energies.get("extra_energy", 0.0)

    gradient_energy, quartic_energy = kinetic_energy, interaction_energy  # the paper's G and Q


def measure(state: State, time: float = 0.0) -> Totals:
    """The state's atoms, energies, pressure and momentum, under the terms of that time."""
    return totals_of(checked_state(state).model, state.amplitudes, time=time)


def totals_of(
    equation: Equation, amplitudes: NDArray, force: NDArray | None = None, time: float = 0.0
) -> Totals:
    """The `force` of these amplitudes, if it is known, saves a cubic equation its evaluation."""
    volume, energies = equation.reported_volume, equation.at_nodes.energy_densities
    is_cubic = energies.keys() <= {Interaction.name}
    if is_cubic and force is None:
        force = equation.force(amplitudes, time=time)
    pulled = amplitudes if force is None else force
    density, kinetic, trapped, momentum, work = _of_modes(equation, amplitudes, pulled)
    if is_cubic:
        local = {Interaction.name: work / 2}
    else:
        local, work = _local_energies(equation, amplitudes, time)
    if equation.oscillator:
        local = {Potential.name: trapped + local.pop(Potential.name, 0.0)} | local
    work, of_points = work + trapped, sum(local.values())
    energy = volume * (kinetic + of_points) - equation.rest_energy
    zero = None if equation.can_form_cloud else complex(amplitudes[equation.modes.zero])
    return Totals(
        atoms=equation.volume * density,
        density=density,
        momentum=0.0 if equation.symmetric else volume * momentum,
        energy=energy,
        excitation_energy=energy + 2 * equation.rest_energy * (1 - density),
        chemical_potential=(kinetic + work) / density if density else 0.0,
        pressure=2 / equation.dimension * kinetic + work - of_points,
        energies={name: volume * x for name, x in ({Kinetic.name: kinetic} | local).items()},
        zero_mode=None if zero is None else zero.real**2 + zero.imag**2,
    )


def _of_modes(equation: Equation, amplitudes: NDArray, force: NDArray) -> tuple[float, ...]:
    """Per volume: the atoms, the kinetic energy, that in the basis's trap, the momentum, ⟨ψ, F⟩."""
    modes, hbar = equation.modes, equation.hbar
    if not (basis := equation.oscillator):
        density, k2_sum, k_sum, work = _moments(amplitudes, force, modes.k2, modes.k_last)
        return density, hbar**2 / 2 * k2_sum, 0.0, hbar * k_sum, work
    density, energy, _, work = _moments(amplitudes, force, modes.energies, modes.energies)
    moments = basis.moments(amplitudes)
    momentum = float(moments.momenta[-1])
    trapped = float(np.square(basis.frequencies) @ moments.squares) / 2
    return density, energy - trapped, trapped + basis.bottom * density, momentum, work


def _local_energies(
    equation: Equation, amplitudes: NDArray, time: float
) -> tuple[dict[str, float], float]:
    """The mean of each energy density that the kernel has, and that of U|ψ|²."""
    local, basis = equation.at_nodes, equation.oscillator
    psi = basis.to_nodes(amplitudes) if basis else equation.basis.to_grid(amplitudes)
    density = np.add(occupations(psi), LEAST_DENSITY["float64"], dtype=float)
    values = local.values | {DENSITY: density, "t": np.float64(time)}

    def mean(formula: Tree) -> float:
        with np.errstate(all="ignore"):
            at_points = np.broadcast_to(value_of(formula, values), psi.shape)
        return float((at_points * basis.weights).sum() if basis else at_points.mean())

    energies = {name: mean(formula) for name, formula in local.energy_densities.items()}
    return energies, mean(("multiply", local.mean_field, DENSITY))


def occupations(amplitudes: NDArray) -> NDArray:
    return amplitudes.real**2 + amplitudes.imag**2


@jit
def _moments(
    amplitudes: NDArray, force: NDArray, k2: NDArray, k_last: NDArray
) -> tuple[float, ...]:
    density = k2_sum = k_sum = work = 0.0
    for j in range(amplitudes.size):
        real, imag = np.float64(amplitudes[j].real), np.float64(amplitudes[j].imag)
        occupation = real * real + imag * imag
        density += occupation
        k2_sum += k2[j] * occupation
        k_sum += k_last[j] * occupation
        work += real * force[j].real + imag * force[j].imag
    return density, k2_sum, k_sum, work
