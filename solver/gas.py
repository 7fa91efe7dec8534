"""The equation of a gas, from its potential, its interaction and any other terms."""

import math
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.common.wording import suggestion
from tgpe.solver.basis import Basis
from tgpe.solver.basis.box import ASPECTS, AXES, Box
from tgpe.solver.basis.grids import grid_around, rounded
from tgpe.solver.basis.oscillator import Oscillator, extents
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.equation import Equation, Local
from tgpe.solver.errors import ParameterError, require_choice, require_positive
from tgpe.solver.formulas.calculus import derivative
from tgpe.solver.formulas.harmonic import Harmonic, harmonic_part
from tgpe.solver.formulas.sums import total_of
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.state import State, checked_state
from tgpe.solver.terms import OPTIONAL_KEYS, OPTIONAL_TERMS
from tgpe.solver.terms.base import DENSITY, Term
from tgpe.solver.terms.interaction import Interaction
from tgpe.solver.terms.potential import Potential
from tgpe.solver.totals import Totals, totals_of

# Told of each new gas. That is how a study's plan learns of one that a user's `simulate` builds.
ON_BUILT: ContextVar[Callable[["Gas"], None] | None] = ContextVar("on_built", default=None)
BASES = ("plane_waves", "oscillator")
NO_HARMONIC_TRAP = (
    "The oscillator basis needs a potential that is harmonic along every axis at t = 0, as in "
    '"0.5*mass*omega**2*(x**2 + y**2)", with any rest as further summands. Take basis = '
    '"plane_waves".'
)
_FILLED = 0.8  # of the highest k at a trap's centre: that of its modes across a cloud
_SPARE_NODES = 4.0  # with these, a term's mean is right to 0.1% in the highest mode


class Gas(Equation):
    """Atoms with the energy ∫ ½|∇ψ|² + V|ψ|² + ½g|ψ|⁴, where ħ = m = k_B = 1.

    `resolution` points span `box_length`, from −`box_length`/2 on. The modes below `kmax` are kept.
    By default that is half of the grid's highest wavenumber, and a gas with no noise may take all
    of it. g is `interaction`. V is the sum of `potential`, a formula in x, y, z, t and the
    `constants`, and of `potential_table`, its values on the grid.

    `extra_energy` adds an energy density, and atoms are lost as dn/dt = −`loss_rate`·n. Both are
    formulas that may also use `density`, which is n = |ψ|² in atoms per volume. The other arguments
    are those of a `Model`.

    With `basis="oscillator"`, the modes are those of the harmonic trap in `potential` at t = 0, up
    to `cutoff_energy` above its bottom. The grid then only shows the field, and may be left out.
    """

    def __init__(
        self,
        resolution: int | None = None,
        *,
        box_length: float | None = None,
        interaction: Any,
        potential: Any = 0.0,
        potential_table: NDArray | None = None,
        constants: Mapping[str, float] | None = None,
        kmax: float | None = None,
        basis: str = "plane_waves",
        cutoff_energy: float | None = None,
        dimension: int = 3,
        aspect_x: float = 1.0,
        aspect_y: float = 1.0,
        aspect_z: float = 1.0,
        precision: str = "float64",
        kernel: str = "auto",
        threads: int = 1,
        **other_terms: Any,
    ) -> None:
        require_choice("basis", basis, BASES)
        self.constants, self._asked_kmax = dict(constants or {}), kmax
        self.cutoff_energy = cutoff_energy
        axes = Box.checked(8, dimension).axes
        given = {"interaction": interaction, "potential": potential} | other_terms
        self._trees = trees = _as_trees(given, axes, self.constants)
        self.potential: Tree = trees.get("potential", 0.0)
        self.trap = (
            _trap(self.potential, len(axes), cutoff_energy, kmax) if basis == BASES[1] else None
        )
        grid: dict[str, Any] = {"resolution": resolution, "box_length": box_length}
        grid |= {"aspect_x": aspect_x, "aspect_y": aspect_y, "aspect_z": aspect_z}
        self._open_grid = dict(grid) if resolution is None and box_length is None else {}
        if self.trap and cutoff_energy and self._open_grid:
            grid |= grid_for_modes(self.trap, cutoff_energy)
        elif resolution is None or box_length is None or (cutoff_energy and not self.trap):
            raise ParameterError(
                'Give resolution and box_length, or else basis="oscillator" and cutoff_energy.'
            )
        self.box_length = require_positive("box_length", grid["box_length"])
        box = Box.checked(grid["resolution"], dimension, [grid[name] for name in ASPECTS])
        box = replace(box, side=self.box_length)
        self.potential_table = None if potential_table is None else _table(potential_table, box)
        self.has_potential = self.potential != 0 or self.potential_table is not None
        terms: list[Term] = [Interaction(trees["interaction"])]
        if self.has_potential:
            terms.insert(0, Potential(self.potential, self.potential_table))
        self.optional_terms: list[Term] = []
        for kind in OPTIONAL_TERMS:
            if own := {name: trees[name] for name in kind.keys if trees.get(name, 0) != 0}:
                self.optional_terms.append(kind(**own))
        modes = self._basis(box, precision)
        super().__init__(modes, 1.0, [*terms, *self.optional_terms], kernel, threads)
        self.reported_volume = self.volume
        if listener := ON_BUILT.get():
            listener(self)

    def _basis(self, box: Box, precision: str) -> Basis:
        if not (self.trap and self.cutoff_energy):
            return PlaneWaves(box, _cutoff(self._asked_kmax, box), precision)
        radii, wavenumber = extents(self.trap.frequencies, self.cutoff_energy)
        is_roomy = np.all(2 * (radii + np.abs(self.trap.centre)) <= np.multiply(box.lengths, 1.001))
        if not (is_roomy and wavenumber <= 1.001 * box.nyquist_wavenumber):
            cause = "coarse" if is_roomy else "small"
            raise ParameterError(
                f"The grid is too {cause} to show the oscillator's modes. Leave resolution and "
                "box_length out, or lower cutoff_energy."
            )
        spare = _SPARE_NODES if self._has_rest or self.optional_terms else 0.0
        return Oscillator(box, *self.trap[:3], float(self.cutoff_energy), precision, spare)

    @property
    def _has_rest(self) -> bool:
        """Whether its potential has more than the trap of its basis."""
        return not self.trap or self.trap.has_rest or self.potential_table is not None

    @cached_property
    def at_nodes(self) -> Local:
        """For the oscillator basis: at its nodes, and without the trap that its modes include."""
        if not (self.trap and (basis := self.oscillator)):
            return self.local
        energies = dict(self.local.energy_densities)
        whole = energies.pop(Potential.name)
        if self._has_rest:
            energies[Potential.name] = "subtract", whole, ("multiply", self.trap.tree, DENSITY)
        tables = {k: basis.at_nodes(x) for k, x in self.local.values.items() if k not in AXES}
        mean_field = derivative(total_of(list(energies.values())), DENSITY)
        return Local(energies, mean_field, self.local.decay_rate, tables | basis.nodes)

    def potential_range(self, time: float = 0.0) -> tuple[float, float]:
        """In the oscillator basis, it is about that of the places which the modes reach."""
        low, high = super().potential_range(time)
        if not self.oscillator:
            return low, high
        if not self._has_rest:
            return self.basis.bottom, self.basis.bottom + self.highest_energy
        lowest = float(self.on_grid(self.local.mean_field, 0.0, time).min())
        return lowest, self.basis.bottom + self.highest_energy + high

    @cached_property
    def on_plane_waves(self) -> "Gas":
        if not (basis := self.oscillator):
            return self
        kmax = min(extents(basis.frequencies, basis.cutoff_energy)[1], self.box.nyquist_wavenumber)
        grid = {"resolution": self.resolution, "box_length": self.box_length, **self.box.settings}
        waves = self.changed(**grid, basis="plane_waves", cutoff_energy=None, kmax=kmax)
        waves.filled_kmax = min(kmax, _FILLED * basis.kmax)
        return waves

    @property
    def settings(self) -> dict[str, Any]:
        """Formulas are trees with their constants put in, so new ones reach only new formulas."""
        names = ("resolution", "box_length", "precision", "potential_table", "constants")
        own = {name: getattr(self, name) for name in names} | {"kmax": self._asked_kmax}
        own |= {"basis": BASES[bool(self.trap)], "cutoff_energy": self.cutoff_energy}
        return own | self._trees | self.box.settings | self._open_grid

    def thermal_energy(self, temperature: Any) -> Any:
        return temperature

    @property
    def coordinates(self) -> dict[str, NDArray]:
        """x, y and z of the grid's points, as arrays that broadcast to its `shape`."""
        return self.basis.coordinates

    def potential_at(self, time: float = 0.0) -> NDArray:
        """V at the grid's points."""
        with np.errstate(all="ignore"):
            values = value_of(self.potential, self.coordinates | {"t": np.float64(time)})
        table = 0.0 if self.potential_table is None else self.potential_table
        return np.broadcast_to(values + table, self.shape)

    def measure(self, state: State, time: float = 0.0, interaction: float | None = None) -> Totals:
        """The state's totals under this gas's terms at that time, by default with its own g."""
        if replace(checked_state(state).model.basis, precision=self.precision) != self.basis:
            raise ParameterError(
                "The state belongs to another box, resolution or cutoff than this gas."
            )
        gas = self if interaction is None else self.changed(interaction=interaction)
        return totals_of(gas, np.ascontiguousarray(state.amplitudes, self.complex_type), time=time)

    def __repr__(self) -> str:
        sides = " × ".join(f"{side:.6g}" for side in self.lengths)
        facts = [f"Gas in a box of {sides} on {self.box}", f"g = {self.interaction:.6g}"]
        if self.oscillator:
            facts.append(f"{self.mode_count} oscillator modes")
        if self.has_potential:
            names = sorted(names_in(self.potential))
            if self.potential_table is not None:
                names.append("a table")
            facts.append(f"a potential in {', '.join(names) or 'nothing'}")
        facts += [name for name in OPTIONAL_KEYS if self._trees.get(name)]
        return f"<{', '.join(facts)}>"


def _trap(potential: Tree, axes: int, cutoff_energy: float | None, kmax: float | None) -> Harmonic:
    if (trap := harmonic_part(potential, axes)) is None:
        raise ParameterError(NO_HARMONIC_TRAP)
    if cutoff_energy is None or kmax is not None:
        raise ParameterError("The oscillator basis takes cutoff_energy, in place of kmax.")
    require_positive("cutoff_energy", cutoff_energy)
    return trap


def grid_for_modes(
    trap: Harmonic, cutoff_energy: float, offsets: Any = 0.0, speed: float = 0.0
) -> dict[str, Any]:
    """One that holds the trap's modes, also if they are moved so far and so fast.

    It is as fine as plane waves of their energy would need.
    """
    radii, wavenumber = extents(trap.frequencies, cutoff_energy)
    finest = max(wavenumber + speed, 2 * math.sqrt(2 * cutoff_energy))
    return grid_around(2 * (radii + np.abs(trap.centre) + offsets), math.pi / rounded(finest))


def _as_trees(
    given: Mapping[str, Any], axes: tuple[str, ...], constants: Mapping[str, float]
) -> dict[str, Tree]:
    if taken := sorted(constants.keys() & {*AXES, "t"}):
        raise ParameterError(f"{taken[0]} is a coordinate, so a constant needs another name.")
    keys, trees = Interaction.keys | Potential.keys | OPTIONAL_KEYS, {}
    for name, value in given.items():
        if name not in keys:
            raise ParameterError(f"A Gas takes no {name}. {suggestion(name, keys)}")
        if value is None and name in OPTIONAL_KEYS:
            continue
        variables = [x for x in keys[name].variables if x in axes or x not in AXES]
        if DENSITY in variables and DENSITY in constants and isinstance(value, str):
            raise ParameterError(f"In {name}, density is |ψ|²: give your constant another name.")
        trees[name] = tree_of(name, value, variables, constants)
    return trees


def _table(values: NDArray, box: Box) -> NDArray:
    table = np.asarray(values)
    if table.shape != box.shape or table.dtype.kind not in "fiub":
        raise ParameterError(
            f"potential_table must hold real numbers in the shape {box.shape}, not "
            f"{table.dtype} in {table.shape}."
        )
    return table.astype(float)


def _cutoff(kmax: float | None, box: Box) -> float:
    highest = box.nyquist_wavenumber
    if kmax is None:
        return highest / 2
    if require_positive("kmax", kmax) > highest * (1 + 1e-3):  # it may be typed in a few digits
        raise ParameterError(
            f"kmax is {kmax / highest:.4g} times the grid's highest wavenumber, which is "
            "π·resolution/box_length. Lower it, or raise the resolution."
        )
    return min(float(kmax), highest)


def gas_of(equation: Equation, what: str) -> Gas:
    if not isinstance(equation, Gas):
        raise ParameterError(f"{what} needs a Gas, not a Model.")
    return equation
