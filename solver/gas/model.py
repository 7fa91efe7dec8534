"""The model of a gas, and its totals."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.errors import ParameterError
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas.force import Force
from tgpe.solver.gas.lattices import require_coarse_waves
from tgpe.solver.gas.sharp_potentials import as_felt
from tgpe.solver.kernels import make_kernel
from tgpe.solver.model import Model, require_positive
from tgpe.solver.state import State

_TABLE = "the table"  # no name in a formula has a space


@dataclass(frozen=True)
class GasTotals:
    """Over the whole box. `kinetic_energy` is ½∫|∇ψ|², and `momentum` is along the last axis."""

    atoms: float
    momentum: float
    kinetic_energy: float
    potential_energy: float
    interaction_energy: float

    @property
    def energy(self) -> float:
        return self.kinetic_energy + self.potential_energy + self.interaction_energy

    @property
    def chemical_potential(self) -> float:
        """The mean of −½∇² + V + g|ψ|², which is μ in a stationary state."""
        return (self.energy + self.interaction_energy) / self.atoms if self.atoms else 0.0


class Gas(Model):
    """Atoms with the energy ∫ ½|∇ψ|² + V|ψ|² + ½g|ψ|⁴, where ħ = m = k_B = 1.

    `resolution` points span `box_length`, from −`box_length`/2 on, and the modes up to half of the
    grid's highest wavenumber are kept. g is `interaction`. V is the sum of `potential`, a formula
    in x, y, z, t and the `constants`, and of `potential_table`, its values on the grid. The other
    arguments are those of a `Model`. The density of a `State` is |ψ|² atoms per volume.
    """

    def __init__(
        self,
        resolution: int,
        *,
        box_length: float,
        interaction: float,
        potential: Any = 0.0,
        potential_table: NDArray | None = None,
        constants: Mapping[str, float] | None = None,
        dimension: int = 3,
        aspect_x: float = 1.0,
        aspect_y: float = 1.0,
        aspect_z: float = 1.0,
        precision: str = "float64",
        kernel: str = "auto",
        threads: int = 1,
    ) -> None:
        others: dict[str, Any] = {"aspect_x": aspect_x, "aspect_y": aspect_y, "aspect_z": aspect_z}
        others |= {"precision": precision, "kernel": kernel, "threads": threads}
        super().__init__(resolution, projector="single", dimension=dimension, **others)
        self.box_length = require_positive("box_length", box_length)
        self._stretch(self.box_length)
        self.constants = dict(constants or {})
        for name in self.constants.keys() & {*"xyzt"}:
            raise ParameterError(f"{name} is a coordinate, so a constant needs another name.")
        self.interaction: float = tree_of("interaction", interaction, (), self.constants)
        self.potential = tree_of("potential", potential, (*self.box.axes, "t"), self.constants)
        self.potential_table = None if potential_table is None else self._checked(potential_table)
        # A Model's constants, which are those of density 1.
        self.alpha, self.beta = 0.5, self.interaction
        self.sound_speed = math.sqrt(abs(self.beta))
        self.coherence_length = math.sqrt(0.5) / self.sound_speed if self.beta else math.inf

    def _checked(self, table: NDArray) -> NDArray:
        table = np.asarray(table)
        if table.shape != self.shape or table.dtype.kind not in "fiub":
            raise ParameterError(
                f"potential_table must hold real numbers in the shape {self.shape}, not "
                f"{table.dtype} in {table.shape}."
            )
        return table.astype(float)

    @property
    def settings(self) -> dict[str, Any]:
        """Without the potential."""
        own = ("resolution", "box_length", "interaction", "precision")
        return {name: getattr(self, name) for name in own} | self.box.settings

    def changed(self, **changes: Any) -> "Gas":
        """A gas with these arguments changed. New `constants` reach only formulas given anew."""
        own = {name: getattr(self, name) for name in ("potential_table", "constants", "threads")}
        own |= {"potential": self.potential, "kernel": self._requested_kernel}
        return Gas(**self.settings | own | changes)

    @property
    def has_potential(self) -> bool:
        return self.potential != 0 or self.potential_table is not None

    @property
    def coordinates(self) -> dict[str, NDArray]:
        """x, y and z of the grid's points, as arrays that broadcast to its `shape`."""
        lines = self.box.positions()
        return dict(zip(lines, np.ix_(*lines.values()), strict=True))

    def _with_table(
        self, tree: Tree, tables: dict[str, NDArray]
    ) -> tuple[Tree, dict[str, NDArray]]:
        """A formula plus `potential_table`, and the values of all names but t."""
        if self.potential_table is not None:
            tree, tables = ("add", tree, _TABLE), tables | {_TABLE: self.potential_table}
        return tree, self.coordinates | tables

    def _felt_potential(self) -> tuple[Tree, dict[str, NDArray]]:
        return self._with_table(*as_felt(self.potential, self.box))

    def _on_grid(self, tree: Tree, values: dict[str, NDArray], time: float) -> NDArray:
        with np.errstate(all="ignore"):
            return np.broadcast_to(value_of(tree, values | {"t": np.float64(time)}), self.shape)

    def potential_at(self, time: float = 0.0) -> NDArray:
        """V at the grid's points."""
        return self._on_grid(*self._with_table(self.potential, {}), time)

    def felt_potential(self, time: float = 0.0) -> NDArray:
        """Not public. V on the grid as it acts on the kept modes. It rings beside a sharp wall."""
        return self._on_grid(*self._felt_potential(), time)

    def blurred_potential(self) -> NDArray:
        """Not public. V at t = 0 with its narrow features but no ringing, for a first guess."""
        if not as_felt(self.potential, self.box)[1]:
            return self.potential_at(0.0)
        from scipy.ndimage import gaussian_filter  # slow to import

        return gaussian_filter(self.felt_potential(0.0), 1.0, mode="wrap")

    @property
    def force(self) -> Force:
        """This thread's."""
        if not hasattr(self._per_thread, "force"):
            grid = self._requested_kernel, self.shape, self.modes, self.projector, self.real_type
            kernel = make_kernel(*grid, has_potential=self.has_potential)
            require_coarse_waves(self.potential, self.box)
            self._per_thread.force = Force(kernel, *self._felt_potential())
        return self._per_thread.force

    @property
    def kernel(self) -> str:
        return self.force.kernel.name

    def measure(
        self, state: State, time: float = 0.0, interaction: float | None = None
    ) -> GasTotals:
        """The state's totals in the potential of that time, by default with the gas's own g."""
        if state.model.box != self.box:
            raise ParameterError("The state belongs to another box or resolution than this gas.")
        amplitudes = np.ascontiguousarray(state.amplitudes, self.complex_type)
        precise, work = amplitudes.astype(complex), np.empty_like(amplitudes)

        def overlap(coupling: float) -> float:
            self.force(amplitudes, work, coupling, time, self.useful_threads)
            return self.volume * float((precise.view(float) * work.view(self.real_type)).sum())

        potential = overlap(0.0) if self.has_potential else 0.0
        whole = overlap(self.interaction if interaction is None else interaction)
        atoms, modes = self.volume * occupations(precise), self.modes
        sums = (float(x.sum()) for x in (atoms, atoms * modes.k_last, atoms * modes.k2 / 2))
        return GasTotals(next(sums), next(sums), next(sums), potential, (whole - potential) / 2)

    def __repr__(self) -> str:
        names = sorted(names_in(self._with_table(self.potential, {})[0]))
        potential = f", a potential in {', '.join(names) or 'nothing'}" * self.has_potential
        sides = " × ".join(f"{side:.6g}" for side in self.lengths)
        return f"<Gas in a box of {sides} on {self.box}, g = {self.interaction:.6g}{potential}>"


def gas_of(model: Model, what: str) -> Gas:
    if not isinstance(model, Gas):
        raise ParameterError(f"{what} needs a Gas, not a Model.")
    return model
