"""One size of a plane, with the theory of weak coupling in its study's units."""

import math
from dataclasses import dataclass

import numpy as np

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.uniform_gases import are_gases, boltzmann, is_si
from tgpe.common.quantities import HBAR
from tgpe.solver.model import Model
from tgpe.solver.theory import plane


@dataclass(frozen=True)
class Plane:
    """A gas is the `model` with ħ = 1 whose box is its own, so its g is c².

    `length`, `energy` and `temperature` are that model's units, in those of the study.
    """

    model: Model
    is_gas: bool = False
    length: float = 1.0
    energy: float = 1.0
    temperature: float = 1.0

    @property
    def size(self) -> float:
        """In box units it counts healing lengths."""
        unit = self.length if self.is_gas else 1 / self.model.coherence_length
        return float(f"{math.sqrt(self.model.volume) * unit:.3g}")

    @property
    def cutoff(self) -> float:
        """Likewise."""
        return self.model.kmax * (1 / self.length if self.is_gas else self.model.coherence_length)

    @property
    def interaction(self) -> float:
        return self.model.interaction * self.energy * self.length**2

    def thermal_density(self, temperature: float) -> float:
        return plane.thermal_density(self.model, temperature / self.temperature) / self.length**2

    def critical_density(self, temperature: float) -> float:
        return plane.critical_density(self.model, temperature / self.temperature) / self.length**2

    def critical_total_density(self, temperature: float) -> float:
        """Of a Bose gas. A field has more by ρ_T·ln(E_c/k_B·T), for its cutoff's energy E_c."""
        modes = self.model.mode_count / (self.model.volume * self.length**2)
        thermal = self.thermal_density(temperature)
        return self.critical_density(temperature) - thermal * math.log(modes / thermal)

    def critical_chemical_potential(self, temperature: float) -> float:
        own = plane.critical_chemical_potential(self.model, temperature / self.temperature)
        return own * self.energy

    def healing_cutoff(self, temperature: float) -> float:
        """ξ·kmax. A gas's ξ is that of its critical density."""
        density = self.critical_density(temperature) * self.length**2 if self.is_gas else 1.0
        return self.model.coherence_length * self.model.kmax / math.sqrt(max(density, 1e-300))


def planes_of(data: Data) -> list[Plane]:
    """That of each row."""
    if not are_gases(data).any():
        return list(map(Plane, data.models()))
    if not data.numbers("interaction")[0] > 0:
        raise FitError("The fit bkt needs a gas that repels, with an interaction above 0.")
    names = "resolution", "aspect_x", "aspect_y", "box_length", "kmax"
    boxes = list(map(tuple, np.transpose([data.numbers(name) for name in names])))
    planes = {box: _of_gas(data, *box) for box in set(boxes)}
    return [planes[box] for box in boxes]


def _of_gas(
    data: Data, resolution: float, aspect_x: float, aspect_y: float, side: float, kmax: float
) -> Plane:
    length = side / (2 * math.pi)
    energy = (HBAR**2 / data.numbers("mass")[0] if is_si(data) else 1.0) / length**2
    coupling = data.numbers("interaction")[0] / (energy * length**2)
    model = Model(
        int(resolution),
        dimension=2,
        aspect_x=aspect_x,
        aspect_y=aspect_y,
        kmax=None if kmax * length > resolution / 4 * (1 - 1e-6) else kmax * length,
        sound_speed=math.sqrt(coupling),
        coherence_length=1 / math.sqrt(2 * coupling),
    )
    return Plane(model, True, length, energy, energy * model.thermal_energy(1.0) / boltzmann(data))
