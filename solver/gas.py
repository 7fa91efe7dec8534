"""The equation of a gas, from its potential, its interaction and any other terms."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.common.wording import suggestion
from tgpe.solver.basis.box import AXES, Box
from tgpe.solver.basis.plane_waves import PlaneWaves
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_positive
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.state import State, checked_state
from tgpe.solver.terms import OPTIONAL_KEYS, OPTIONAL_TERMS
from tgpe.solver.terms.base import DENSITY, Term
from tgpe.solver.terms.interaction import Interaction
from tgpe.solver.terms.potential import Potential
from tgpe.solver.totals import Totals, totals_of

# Told of each new gas. That is how a study's plan learns of one that a user's `simulate` builds.
ON_BUILT: ContextVar[Callable[["Gas"], None] | None] = ContextVar("on_built", default=None)


class Gas(Equation):
    """Atoms with the energy ∫ ½|∇ψ|² + V|ψ|² + ½g|ψ|⁴, where ħ = m = k_B = 1.

    `resolution` points span `box_length`, from −`box_length`/2 on. The modes below `kmax` are kept.
    By default that is half of the grid's highest wavenumber, and a gas with no noise may take all
    of it. g is `interaction`. V is the sum of `potential`, a formula in x, y, z, t and the
    `constants`, and of `potential_table`, its values on the grid.

    `extra_energy` adds an energy density, and atoms are lost as dn/dt = −`loss_rate`·n. Both are
    formulas that may also use `density`, which is n = |ψ|² in atoms per volume. The other arguments
    are those of a `Model`.
    """

    def __init__(
        self,
        resolution: int,
        *,
        box_length: float,
        interaction: Any,
        potential: Any = 0.0,
        potential_table: NDArray | None = None,
        constants: Mapping[str, float] | None = None,
        kmax: float | None = None,
        dimension: int = 3,
        aspect_x: float = 1.0,
        aspect_y: float = 1.0,
        aspect_z: float = 1.0,
        precision: str = "float64",
        kernel: str = "auto",
        threads: int = 1,
        **other_terms: Any,
    ) -> None:
        self.box_length = require_positive("box_length", box_length)
        box = Box.checked(resolution, dimension, (aspect_x, aspect_y, aspect_z))
        box = replace(box, side=self.box_length)
        self.constants, self._asked_kmax = dict(constants or {}), kmax
        given = {"interaction": interaction, "potential": potential} | other_terms
        self._trees = trees = _as_trees(given, box, self.constants)
        self.potential: Tree = trees.get("potential", 0.0)
        self.potential_table = None if potential_table is None else _table(potential_table, box)
        self.has_potential = self.potential != 0 or self.potential_table is not None
        terms: list[Term] = [Interaction(trees["interaction"])]
        if self.has_potential:
            terms.insert(0, Potential(self.potential, self.potential_table))
        self.optional_terms: list[Term] = []
        for kind in OPTIONAL_TERMS:
            if own := {name: trees[name] for name in kind.keys if trees.get(name, 0) != 0}:
                self.optional_terms.append(kind(**own))
        basis = PlaneWaves(box, _cutoff(kmax, box), precision)
        super().__init__(basis, 1.0, [*terms, *self.optional_terms], kernel, threads)
        self.reported_volume = self.volume
        if listener := ON_BUILT.get():
            listener(self)

    @property
    def settings(self) -> dict[str, Any]:
        """Formulas are trees with their constants put in, so new ones reach only new formulas."""
        names = ("resolution", "box_length", "precision", "potential_table", "constants")
        own = {name: getattr(self, name) for name in names} | {"kmax": self._asked_kmax}
        return own | self._trees | self.box.settings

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
        if self.has_potential:
            names = sorted(names_in(self.potential))
            if self.potential_table is not None:
                names.append("a table")
            facts.append(f"a potential in {', '.join(names) or 'nothing'}")
        facts += [name for name in OPTIONAL_KEYS if self._trees.get(name)]
        return f"<{', '.join(facts)}>"


def _as_trees(
    given: Mapping[str, Any], box: Box, constants: Mapping[str, float]
) -> dict[str, Tree]:
    if taken := sorted(constants.keys() & {*AXES, "t"}):
        raise ParameterError(f"{taken[0]} is a coordinate, so a constant needs another name.")
    keys, trees = Interaction.keys | Potential.keys | OPTIONAL_KEYS, {}
    for name, value in given.items():
        if name not in keys:
            raise ParameterError(f"A Gas takes no {name}. {suggestion(name, keys)}")
        if value is None and name in OPTIONAL_KEYS:
            continue
        variables = [x for x in keys[name].variables if x in box.axes or x not in AXES]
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
