"""Counting a study's gas whole: its census, whether that can hold, and its damping."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tgpe.common import quantities as q
from tgpe.ensembles.systems.gas.choosing import warm_cutoff
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.local_density import EquationOfState
from tgpe.solver.steppers.bounds import has_plain_repulsion
from tgpe.solver.whole_gas.census import Census
from tgpe.solver.whole_gas.damping import theoretical_damping
from tgpe.solver.whole_gas.equilibrium import Guide
from tgpe.solver.whole_gas.hartree_fock import HartreeFock
from tgpe.solver.whole_gas.landscape import landscape_of

# By how much the field's own mean field may move the condensate's share, after Hartree and Fock.
_WORTH_SAYING, _TOLERATED = 0.03, 0.1
_LEAST_CUTOFF = {"oscillator": 1.2, "plane_waves": 0.5}  # times about μ, for the condensate
_NEAR = 1.6  # within this factor of the best cutoff's energy, no other would be much better


class Doubt(NamedTuple):
    """Of a grid. With one that `is_grave`, the atoms cannot be counted."""

    cause: str
    is_grave: bool = True


class Counting:
    """The theory of one equilibrium, with so many `atoms` in all or else at that μ."""

    def __init__(
        self,
        gas: Gas,
        temperature: float,
        atoms: float | None,
        chemical_potential: float | None,
        transverse_frequency: float | None,
        time: float,
    ) -> None:
        bottom, coupling = landscape_of(gas, time).bottom, gas.interaction
        cold = chemical_potential
        if cold is None or not has_plain_repulsion(gas):
            cold, peak = EquationOfState(gas).cloud(atoms, chemical_potential)
            if not has_plain_repulsion(gas):
                coupling = (cold - bottom) / peak if 0 < peak < math.inf else 0.0
        self.census = Census(gas, temperature, cold - bottom, transverse_frequency, time)
        self._true, field = (
            HartreeFock(self.census, coupling, like_the_field=is_like) for is_like in (False, True)
        )
        if atoms is None:
            self.guide = Guide(count := field.at(cold), count)
        else:
            self.guide = Guide.of(field, atoms)
        self.doubt = self._doubt()

    @property
    def depth(self) -> float:
        return self.guide.gas.chemical_potential - self.census.bottom

    def _doubt(self) -> Doubt | None:
        census, count, depth = self.census, self.guide.gas, self.depth
        gas = census.gas
        room = gas.highest_energy - (depth if gas.oscillator else 0.0)
        if gas.trap:  # a weak repulsion adds to the zero point, and a strong one swamps it
            least = _LEAST_CUTOFF["oscillator"] * math.hypot(max(depth, 0.0), gas.trap.zero_point)
        else:
            along = zip(census.landscape.profiles, census.confined, strict=True)
            zero_point = max((one.zero_point() for one, held in along if held), default=0.0)
            least = _LEAST_CUTOFF["plane_waves"] * (depth + 6 * zero_point)
        if count.condensate > 0.02 * count.atoms and gas.highest_energy < least:
            return Doubt("its cutoff is so low that the field cannot hold the condensate")
        for axis, profile in enumerate(census.landscape.profiles):
            if census.confined[axis] and not gas.oscillator:
                level = max(depth, 0.0) + profile.zero_point()
                if np.abs(profile.bounds(level)).max() > 0.53 * gas.lengths[axis]:
                    return Doubt(f"its box cuts through the condensate along {gas.box.axes[axis]}")
        ratio = room / warm_cutoff(max(depth, 0.0), census.temperature)
        if 1 / _NEAR < ratio < _NEAR or not count.atoms > 0:
            return None
        error = abs(self._true.with_atoms(count.atoms).condensate - count.condensate) / count.atoms
        if error < _WORTH_SAYING:
            return None
        return Doubt(
            f"its cutoff is so {'high' if ratio > 1 else 'low'} that the field's mean field moves "
            f"the condensate's share by about {error:.2f}",
            error > _TOLERATED,
        )

    def note(self) -> str | None:
        """What is counted, where that is not plain."""
        census = self.census
        if census.has_rim:
            return (
                "The trap has a finite depth, so only the atoms with less energy than its rim are "
                "counted."
            )
        is_shallow = any(
            x.rim and not held
            for x, held in zip(census.landscape.profiles, census.confined, strict=True)
        )
        if is_shallow:
            return (
                "The trap is shallower than k_B·T above μ, so it does not hold the gas. The atoms "
                "are counted in the whole periodic box."
            )
        return None


class _Keyed:
    """A gas as the key of a cache."""

    def __init__(self, gas: Gas) -> None:
        self.gas = gas

    def __hash__(self) -> int:
        return hash(self.gas.fingerprint)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and other.gas.fingerprint == self.gas.fingerprint


@lru_cache(maxsize=4)  # each realization asks for the same
def _counting(key: _Keyed, *equilibrium: float | None) -> Counting:
    return Counting(key.gas.changed(), *equilibrium)  # type: ignore[arg-type]


def counting_of(
    setup: Setup,
    gas: Gas,
    temperature: float,
    *,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    time: float = 0.0,
) -> Counting:
    across = setup["transverse_frequency"] if gas.dimension < 3 else None
    time = time if gas.is_driven else 0.0
    return _counting(_Keyed(gas), temperature, atoms, chemical_potential, across, time)


def planned_counting(setup: Setup) -> Counting | None:
    """If its `atoms` are those of a warm gas, and it needs no file."""
    if not setup.counted_at or setup["potential_file"]:
        return None
    return counting_of(setup, setup.equation, setup.counted_at, atoms=setup["atoms"])


def damping_of(setup: Setup) -> float:
    """What `damping = "theory"` stands for."""
    gas, heat, mu = setup.equation, setup["temperature"], setup["chemical_potential"]
    problem = None
    if not heat or (mu is None and not setup["atoms"]):
        problem = "needs a temperature above 0, and atoms or chemical_potential"
    elif setup["potential_file"]:
        problem = "needs the potential as a formula"
    elif gas.dimension < 3 and not (
        setup["scattering_length"] and heat >= setup["transverse_frequency"]
    ):
        problem = (
            "is that of a thermal cloud in three dimensions. Here it needs a scattering_length, "
            "and k_B·T above ħω of the transverse_frequency"
        )
    elif not gas.interaction:
        problem = "is 0 in an ideal gas"
    if problem:
        raise ValueError(f'damping = "theory" {problem}. Give a number instead.')
    if mu is None:
        mu = counting_of(setup, gas, heat, atoms=setup["atoms"]).guide.gas.chemical_potential
    depth = mu - (gas.basis.bottom if gas.oscillator else landscape_of(gas).bottom)
    if depth > 0.9 * gas.highest_energy:
        shown = setup.scales.shown(2 * depth, q.ENERGY)
        raise ValueError(
            f'damping = "theory" needs a cutoff well above μ. Raise {gas.cutoff_key} until its '
            f"energy is {shown} or more, or leave the grid out."
        )
    length = setup["scattering_length"] or gas.interaction / (4 * math.pi)
    return float(f"{theoretical_damping(length, heat, depth, gas.highest_energy):.4g}")
