"""An equation's force: a kernel, and the program that keeps its inputs up with the time."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree, names_in, substituted
from tgpe.solver.basis import Basis
from tgpe.solver.formulas.band_limit import not_finite
from tgpe.solver.formulas.calculus import powers_in
from tgpe.solver.kernels import make_kernel
from tgpe.solver.kernels.program import Program
from tgpe.solver.kernels.stage import Inputs
from tgpe.solver.kernels.vector import VectorKernel
from tgpe.solver.terms.base import DENSITY

Entry = tuple[int, int, int, int]  # the kernel's code and its table, then the program's


class Evaluator:
    """F = P[(U + wΓ)ψ]. It owns work arrays, so only one thread may call it.

    U is the `mean_field`. `loss` has Γ, and the real and imaginary part of w. `values` has an
    array over the box's axes for each name in them but t and the density. `entry` is for
    `calls.evaluate`, or None if the kernel cannot be called from a compiled loop.
    """

    def __init__(
        self,
        choice: str,
        basis: Basis,
        mean_field: Tree,
        values: Mapping[str, NDArray],
        loss: tuple[Tree, Tree, Tree] | None = None,
    ) -> None:
        inputs, powers, imag = Inputs(), powers_in(mean_field, DENSITY), None
        potential, real = powers.get((0.0, ())), inputs.summed(powers)
        if loss is not None:
            real, imag = _with_loss(inputs, real, *loss)
        self.kernel = kernel = make_kernel(choice, basis, inputs.stage(real, imag))
        outputs = [(x, kernel.scalars[n, None, None, None]) for n, x in enumerate(inputs.scalars)]
        outputs += [(x, kernel.tables[n]) for n, x in enumerate(inputs.tables)]
        used = set().union(*map(names_in, inputs.tables)) - {"t"}
        self._program = Program(outputs, {x: _arranged(values[x], kernel.places) for x in used})
        self._program(0.0)
        self._moves = bool(self._program.entry[0])
        # On a small grid, each call in Python adds several percent.
        self._on_one_thread = kernel.on_one_thread if isinstance(kernel, VectorKernel) else kernel
        self.entry = (*kernel.entry, *self._program.entry) if kernel.entry else None
        self._potential = next((out for tree, out in outputs if tree == potential), np.zeros(1))
        self._potential_moves = "t" in names_in(potential)
        self._first_range = self._range()

    def _range(self) -> tuple[float, float]:
        low, high = float(self._potential.min()), float(self._potential.max())
        if not np.isfinite(high - low):
            raise not_finite()
        return low, high

    def potential_range(self, time: float = 0.0) -> tuple[float, float]:
        """The lowest and the highest value of the part of U that the density does not change."""
        if not self._potential_moves:
            return self._first_range
        self._program(time)
        return self._range()

    def __call__(self, amplitudes: NDArray, out: NDArray, time: float, threads: int) -> None:
        if self._moves:
            self._program(time)
        if threads == 1:
            self._on_one_thread(amplitudes, out)
        else:
            self.kernel(amplitudes, out, threads)


def _with_loss(inputs: Inputs, real: Tree, rate: Tree, *weight: Tree) -> tuple[Tree, Tree]:
    """The stage's two trees, with as few operations at each point as will do."""
    real_weight, imag_weight = (substituted(part, {}) for part in weight)
    if "t" in names_in(imag_weight):  # inside a table, it would have that filled at every time
        imag = "multiply", inputs.lowered(imag_weight), inputs.summed(powers_in(rate, DENSITY))
    else:
        imag = inputs.summed(powers_in(("multiply", imag_weight, rate), DENSITY))
    if real_weight == 0:
        return real, imag
    ratio = inputs.lowered(substituted(("divide", real_weight, imag_weight), {}))
    return ("add", ("multiply", ratio, imag), real), imag


def _arranged(values: NDArray, places: tuple[NDArray, ...]) -> NDArray:
    sizes = zip(places, values.shape, strict=True)
    return values[tuple(place if size > 1 else 0 for place, size in sizes)]
