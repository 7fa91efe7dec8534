"""The equation: a basis and a list of terms, and all that follows from their energy."""

import hashlib
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, substituted, value_of
from tgpe.solver.basis import Basis
from tgpe.solver.basis.oscillator import Oscillator
from tgpe.solver.errors import ParameterError, require_choice
from tgpe.solver.formulas.calculus import derivative, varying_part
from tgpe.solver.formulas.sums import total_of
from tgpe.solver.kernels.evaluator import Evaluator
from tgpe.solver.kernels.stage import LEAST_DENSITY
from tgpe.solver.terms.base import DENSITY, Term, on_grid
from tgpe.solver.terms.interaction import Interaction
from tgpe.solver.terms.kinetic import Kinetic

_ENORMOUS_DENSITIES = np.array([1e25, 1e50])


class Local(NamedTuple):
    """The terms' formulas as the grid has them, and the values of all names but t and the density.

    `mean_field` is U, the derivative by the density of all `energy_densities` together.
    """

    energy_densities: dict[str, Tree]
    mean_field: Tree
    decay_rate: Tree | None
    values: dict[str, NDArray]


class Equation(ABC):
    """iħ ∂ψ/∂t = P[(ε + U − ½iħΓ)ψ], for atoms of mass 1. P projects on the basis.

    The terms give ε, the energy of each mode; an energy density, whose derivative by |ψ|² is U;
    and Γ, the rate of loss. F = P[Uψ] is the force. A `Model` and a `Gas` are two ways to build it.

    `kernel` is `"vector"`, `"fftw"`, or `"auto"` for the vector kernel wherever it serves. One
    evaluation uses up to `threads` cores, and gives the same bits for any number. That attribute
    may change at any time; treat the others as read-only. Threads may share an equation.
    """

    # How it reports: totals are those of this volume, less the energy of its fluid at rest.
    reported_volume: float
    rest_energy: float = 0.0

    def __init__(
        self, basis: Basis, hbar: float, terms: Sequence[Term], kernel: str, threads: int
    ) -> None:
        require_choice("kernel", kernel, ("auto", "vector", "fftw"))
        if threads not in range(1, 4097):
            raise ParameterError(f"threads = {threads} must be a whole number, 1 or more.")
        self.basis, self.hbar, self.terms = basis, hbar, (Kinetic(hbar), *terms)
        self.threads, self._requested_kernel = int(threads), kernel
        self._per_thread = threading.local()

        self.box = box = basis.box
        self.resolution, self.dimension = box.resolution, box.dimension
        self.aspect_x, self.aspect_y, self.aspect_z = (*box.aspects, 1.0, 1.0)[:3]
        self.shape, self.lengths, self.volume = box.shape, box.lengths, box.volume
        self.kmax, self.projector, self.symmetric = basis.kmax, basis.projector, basis.symmetric
        self.precision, self.real_type = basis.precision, basis.real_type
        self.complex_type = basis.complex_type
        self.field_bytes = self.complex_type.itemsize * box.points // (32 if basis.symmetric else 1)

        # g at t = 0, and the constants that it gives a fluid of density 1.
        contact = sum(
            substituted(x.interaction, {"t": 0.0}) for x in terms if type(x) is Interaction
        )
        self.interaction = g = float(contact)
        self.alpha, self.beta, self.sound_speed = hbar / 2, g / hbar, math.sqrt(abs(g))
        self.coherence_length = hbar / math.sqrt(2 * abs(g)) if g else math.inf

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The arguments that build it again, but for `kernel` and `threads`."""

    @abstractmethod
    def thermal_energy(self, temperature: Any) -> Any:
        """k_B·T, the energy of one mode, for what this kind of equation calls its temperature."""

    def changed(self, **changes: Any) -> Self:
        """One of its kind with these arguments changed."""
        arguments = self.settings | {"kernel": self._requested_kernel, "threads": self.threads}
        kind: Any = type(self)
        return kind(**arguments | changes)

    @cached_property
    def fingerprint(self) -> str:
        """The same for equal equations, and for no others: the key of what is cached for one."""
        digest = hashlib.sha256(repr((self.basis, self.reported_volume)).encode())
        for term in self.terms:
            for value in (term.name, *vars(term).values()):
                digest.update(
                    value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                )
        return digest.hexdigest()

    @property
    def modes(self) -> Any:
        return self.basis.modes

    @property
    def mode_count(self) -> int:
        """𝒩, the number of kept modes."""
        return self.basis.modes.count

    @property
    def slowest_time(self) -> float:
        """In which the SGLE relaxes the box's longest wave."""
        return 1 / (self.alpha * self.box.smallest_wavenumber**2)

    @property
    def wave_vectors(self) -> NDArray:
        """k of each amplitude, with shape (𝒩, dimension). Integers, if all sides are 2π."""
        return np.stack(self.modes.components, axis=1)

    def mode_energies(self, k2: NDArray | None = None) -> NDArray:
        """ε of each mode, or that of free waves with these values of k²."""
        if k2 is None and self.oscillator:
            return self.oscillator.bottom + self.modes.energies
        parts = (term.mode_energies(self.modes.k2 if k2 is None else k2) for term in self.terms)
        return np.sum([part for part in parts if part is not None], axis=0)

    @property
    def oscillator(self) -> Oscillator | None:
        """The basis, if it is that of a trap. Its ε then includes the trap, and U does not."""
        return self.basis if isinstance(self.basis, Oscillator) else None

    @property
    def cutoff_key(self) -> str:
        """What a message tells the user to raise, for more modes."""
        return "cutoff_energy" if self.oscillator else "resolution"

    @cached_property
    def energy_shells(self) -> tuple[NDArray, NDArray]:
        """A table that has each value of ε, and each mode's place in it."""
        if self.oscillator:
            return np.unique(self.mode_energies(), return_inverse=True)
        return self.mode_energies(self.modes.shells[0]), self.modes.shells[1]

    @property
    def highest_energy(self) -> float:
        """ε at the cutoff, above the `bottom` of the basis."""
        return float(self.mode_energies(np.array(self.kmax**2)))

    @cached_property
    def filled_kmax(self) -> float:
        """Up to which noise fills the plane waves, where the atoms are."""
        return self.kmax

    @property
    def softest_energy(self) -> float:
        """ε of the first excited mode, above the lowest."""
        if self.oscillator:
            return min(self.oscillator.frequencies)
        return float(self.mode_energies(np.array(self.box.smallest_wavenumber**2)))

    def excitation_energies(self) -> NDArray:
        """ε of each mode, above the lowest."""
        energies = self.mode_energies()
        return energies - energies.min()

    def cutoff_shares(self) -> NDArray:
        """How far each mode's energy is on the way from the lowest one to the cutoff."""
        zero_point = sum(self.oscillator.frequencies) / 2 if self.oscillator else 0.0
        return self.excitation_energies() / (self.highest_energy - zero_point)

    def mode_momenta(self) -> NDArray:
        """ħk along the last axis, for a counterflow. A trap's modes have none."""
        return np.zeros(self.mode_count) if self.oscillator else self.hbar * self.modes.k_last

    @cached_property
    def formulas(self) -> list[Tree]:
        """The terms' energy densities and rates of loss, as they were given."""
        given = (x for term in self.terms for x in (term.energy_density(), term.decay_rate()))
        return [formula for formula in given if formula is not None]

    @cached_property
    def given_mean_field(self) -> Tree:
        """U of the formulas as they were given: with no table, and at any point."""
        energies = [x for term in self.terms if (x := term.energy_density()) is not None]
        return derivative(total_of(energies), DENSITY)

    @cached_property
    def given_decay_rate(self) -> Tree:
        """Γ likewise."""
        return total_of([x for term in self.terms if (x := term.decay_rate()) is not None])

    @cached_property
    def is_bounded_below(self) -> bool:
        """Whether no atom can lower its energy without end at t = 0, by crowding."""
        pull = varying_part(self.given_mean_field, DENSITY)
        places = self.basis.coordinates | {"t": np.float64(0)}
        with np.errstate(all="ignore"):
            dense, denser = (value_of(pull, places | {DENSITY: n}) for n in _ENORMOUS_DENSITIES)
            return bool(np.all((denser >= dense) | np.isclose(denser, dense)))

    @cached_property
    def is_cubic(self) -> bool:
        """Whether U is g|ψ|² and nothing is lost. Its energy is then half of ⟨ψ, F⟩."""
        return all(isinstance(term, Kinetic | Interaction) for term in self.terms)

    @property
    def is_lossy(self) -> bool:
        return any(term.decay_rate() is not None for term in self.terms)

    @cached_property
    def is_driven(self) -> bool:
        """Whether a term depends on the time."""
        return any("t" in names_in(formula) for formula in self.formulas)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether no term depends on the place."""
        local = self.local
        return not (names_in(local.mean_field) | names_in(local.decay_rate)) - {DENSITY, "t"}

    @cached_property
    def can_form_cloud(self) -> bool:
        """Whether its terms can leave a vacuum: they vary in space, or dilute atoms attract."""
        if not self.is_uniform:
            return True
        empty, dilute = (self.on_grid(self.local.mean_field, n / self.volume) for n in (0, 1e-3))
        return bool(dilute.flat[0] < empty.flat[0])

    @cached_property
    def local(self) -> Local:
        energies, rates, values = {}, [], self.basis.coordinates
        for term in self.terms:
            if (energy := term.energy_density()) is not None:
                felt, tables = term.energy_on_grid(energy, self.basis)
                energies[term.name] = felt
                values |= tables
            if (rate := term.decay_rate()) is not None:
                felt, tables = on_grid(rate, self.basis, f"{term.name} rate")
                rates.append(felt)
                values |= tables
        mean_field = derivative(total_of(list(energies.values())), DENSITY)
        return Local(energies, mean_field, total_of(rates) if rates else None, values)

    @property
    def at_nodes(self) -> Local:
        """What the kernel works out. For plane waves, that is all of `local`."""
        return self.local

    def potential_range(self, time: float = 0.0) -> tuple[float, float]:
        """The lowest and the highest value of the part of U that the density does not change."""
        return self.evaluator().potential_range(time)

    def on_grid(self, formula: Tree, density: Any, time: float = 0.0) -> NDArray:
        """One of the `local` formulas, or a derivative of one, worked out by NumPy."""
        own = {
            DENSITY: np.add(density, LEAST_DENSITY["float64"], dtype=float),
            "t": np.float64(time),
        }
        with np.errstate(all="ignore"):
            return np.broadcast_to(value_of(formula, self.local.values | own), self.shape)

    @property
    def gains_from_threads(self) -> bool:
        """On smaller grids, waking a thread costs more than it saves."""
        return not self.oscillator and self.box.points >= (192 if self.symmetric else 96) ** 3

    @property
    def useful_threads(self) -> int:
        return self.threads if self.threads > 1 and self.gains_from_threads else 1

    @property
    def kernel(self) -> str:
        """What computes the force: `"vector"`, `"fftw"`, `"matrix"` or `"oscillator"`."""
        return self.evaluator().kernel.name

    def evaluator(self) -> Evaluator:
        """Of the force, for this thread alone."""
        return self._kept_evaluator("force", self.at_nodes.mean_field)

    def evaluator_with_losses(self, damping: Tree = 0.0) -> Evaluator:
        """Of an F for which −(i + γ)F/ħ also holds the loss −Γψ/2. γ may be a formula in t."""
        if (rate := self.at_nodes.decay_rate) is None:
            return self.evaluator()
        share = "divide", self.hbar / 2, ("add", 1.0, ("multiply", damping, damping))
        loss = rate, ("multiply", damping, share), ("negative", share)
        return self._kept_evaluator("with losses", self.at_nodes.mean_field, loss)

    def _kept_evaluator(self, name: str, mean_field: Tree, loss: Any = None) -> Evaluator:
        kept = getattr(self._per_thread, name, None)
        if kept is None or kept[0] != loss:
            arguments = self._requested_kernel, self.basis, mean_field, self.at_nodes.values, loss
            setattr(self._per_thread, name, kept := (loss, Evaluator(*arguments)))
        return kept[1]

    def force(self, amplitudes: NDArray, out: NDArray | None = None, time: float = 0.0) -> NDArray:
        """F = P[Uψ] of a state's amplitudes, on the same modes."""
        return self._evaluated(self.evaluator(), amplitudes, out, time)

    def nonlinear(self, amplitudes: NDArray, out: NDArray | None = None) -> NDArray:
        """P[Uψ] at t = 0, with the potential, the interaction and any extra energy."""
        return self.force(amplitudes, out)

    def _evaluated(
        self, evaluator: Evaluator, amplitudes: NDArray, out: NDArray | None, time: float
    ) -> NDArray:
        amplitudes = np.ascontiguousarray(amplitudes, self.complex_type)
        if out is None:
            out = np.empty_like(amplitudes)
        elif not out.flags.carray:  # the kernel takes an address
            out[...] = self._evaluated(evaluator, amplitudes, None, time)
            return out
        shape = (self.basis.modes.count,)
        if amplitudes.shape != shape or out.shape != shape or out.dtype != self.complex_type:
            raise ParameterError(f"This model takes {shape[0]} amplitudes of {self.complex_type}.")
        evaluator(amplitudes, out, time, self.useful_threads)
        return out

    def require_general(self, what: str) -> None:
        if self.symmetric:
            raise ParameterError(
                f"{what} breaks the symmetries: use a model that is not symmetric."
            )

    def require_plane_waves(self, what: str) -> None:
        if self.oscillator:
            raise ParameterError(f'{what} needs plane waves: take basis = "plane_waves".')

    @property
    def on_plane_waves(self) -> "Equation":
        """The same terms, on plane waves that hold all of its fields."""
        return self.changed(symmetric=False) if self.symmetric else self

    def __getstate__(self) -> dict[str, Any]:
        remade = "_per_thread", "local", "at_nodes", "on_plane_waves", "energy_shells"
        return {k: v for k, v in vars(self).items() if k not in remade}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())
