"""The basis of a harmonic trap's own modes, up to a cutoff in energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from tgpe.solver.basis import hermite
from tgpe.solver.basis.box import Box
from tgpe.solver.basis.regridding import by_fourier
from tgpe.solver.errors import ParameterError, require_choice

MOST_LEVELS = {1: 2048, 2: 1024, 3: 256}  # along an axis, if all axes have as many
_libraries = cache(ThreadpoolController)


def level_counts(frequencies: Sequence[float], cutoff_energy: float) -> tuple[int, ...]:
    """How many levels the kept modes have along each axis."""
    room = cutoff_energy * (1 + 1e-9) - sum(frequencies) / 2
    if not room >= min(frequencies):
        raise ParameterError(
            "cutoff_energy is below the trap's first excited level. It includes the zero point: "
            "raise it, or leave it out."
        )
    counts, axes = [room // omega + 1 for omega in frequencies], len(frequencies)
    if max(counts) > MOST_LEVELS[1] or math.prod(counts) > MOST_LEVELS[axes] ** axes:
        shown = " × ".join(f"{count:.6g}" for count in counts)
        raise ParameterError(
            f"The oscillator basis would need {shown} levels, which is beyond its limit. Lower "
            'cutoff_energy, or take basis = "plane_waves".'
        )
    return tuple(map(int, counts))


def extents(frequencies: Sequence[float], cutoff_energy: float) -> tuple[NDArray, float]:
    """How far the modes reach from the trap's centre along each axis, and their highest k."""
    reaches = np.array([hermite.reach(n) for n in level_counts(frequencies, cutoff_energy)])
    return reaches / np.sqrt(frequencies), float((reaches * np.sqrt(frequencies)).max())


class OscillatorModes:
    """`numbers` are each mode's quanta along the axes. `energies` count from the trap's bottom."""

    def __init__(self, frequencies: tuple[float, ...], cutoff_energy: float) -> None:
        self.sizes = level_counts(frequencies, cutoff_energy)
        along = zip(frequencies, self.sizes, strict=True)
        energies = np.asarray(sum(np.ix_(*(omega * (np.arange(n) + 0.5) for omega, n in along))))
        self.numbers = np.nonzero(energies <= cutoff_energy * (1 + 1e-9))
        self.energies = energies[self.numbers]
        self.count = self.energies.size

    def to_cube(self, amplitudes: NDArray) -> NDArray:
        cube = np.zeros(self.sizes, amplitudes.dtype)
        cube[self.numbers] = amplitudes
        return cube

    def _of_plane_waves(self) -> NoReturn:
        raise ParameterError(
            "That needs plane waves, and this gas has the oscillator basis. Its states give their "
            'field on plane waves with unfolded(). Or take basis = "plane_waves".'
        )

    k2 = k_last = components = reaches = zero = property(_of_plane_waves)


_shared_modes = lru_cache(maxsize=2)(OscillatorModes)


class Moments(NamedTuple):
    """Sums of |A|² times the distance from the trap's centre, its square and k, along each axis."""

    offsets: NDArray
    squares: NDArray
    momenta: NDArray


@dataclass(frozen=True)
class Oscillator:
    """ψ = √volume·Σ A_n φ_n(x), so that Σ|A_n|² is the mean density in the box, as for plane waves.

    The `box` only shows the field, and must hold the modes. The force is worked out at the `nodes`
    of a Gauss–Hermite rule, which is exact for the contact interaction. Any other term needs
    `spare_nodes`, which follow the highest modes beyond their turning points.
    """

    box: Box
    frequencies: tuple[float, ...]
    centre: tuple[float, ...]
    bottom: float
    cutoff_energy: float
    precision: str = "float64"
    spare_nodes: float = field(default=0.0, compare=False)  # over the cube root of the levels

    projector, symmetric, is_dealiased = "single", False, True

    def __post_init__(self) -> None:
        require_choice("precision", self.precision, ("float64", "float32"))

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    @cached_property
    def modes(self) -> Any:
        return _shared_modes(self.frequencies, self.cutoff_energy)

    @property
    def kmax(self) -> float:
        """That of an atom of the cutoff's energy at the trap's centre."""
        return math.sqrt(2 * self.cutoff_energy)

    @cached_property
    def real_type(self) -> np.dtype:
        return np.dtype(self.precision)

    @cached_property
    def complex_type(self) -> np.dtype:
        return np.result_type(self.real_type, np.complex64)

    @property
    def coordinates(self) -> dict[str, NDArray]:
        """x, y and z of the box's grid, as arrays that broadcast to its shape."""
        lines = self.box.positions()
        return dict(zip(lines, np.ix_(*lines.values()), strict=True))

    def _tables(self, lines: Sequence[NDArray]) -> list[NDArray]:
        """The modes at these points of each axis, over [point, level]."""
        along = self.modes.sizes, self.frequencies, self.centre, self.box.lengths, lines
        tables = []
        for count, omega, middle, side, x in zip(*along, strict=True):
            table = hermite.hermite_functions(count, math.sqrt(omega) * (x - middle))
            table[abs(table) < np.finfo(self.real_type).eps / 100] = 0  # or products are subnormal
            tables.append(table * omega**0.25 * math.sqrt(side))
        return tables

    @cached_property
    def _on_grid(self) -> list[NDArray]:
        return self._tables(list(self.box.positions().values()))

    def to_grid(self, amplitudes: NDArray) -> NDArray:
        return _transformed(self.modes.to_cube(amplitudes), self._on_grid)

    def from_grid(self, values: NDArray) -> NDArray:
        """The kept amplitudes of values on any even grid over the box."""
        values = by_fourier(values.astype(self.complex_type), self.box.shape, ())
        cube = _transformed(values, [table.T / len(table) for table in self._on_grid])
        return cube[self.modes.numbers].astype(self.complex_type)

    @cached_property
    def _rules(self) -> list[tuple[NDArray, NDArray]]:
        """Along each axis, the nodes and their shares of the box's side."""
        sizes, rules = self.modes.sizes, []
        along = zip(sizes, self.frequencies, self.centre, self.box.lengths, strict=True)
        for axis, (levels, omega, middle, side) in enumerate(along):
            least = 2 * levels - 1 + self.spare_nodes * levels ** (1 / 3)
            block = 8 if axis == np.argmax(sizes) else 4  # as the kernel takes them
            x, weights = hermite.quartic_rule(block * math.ceil(least / block))
            rules.append((middle + x / math.sqrt(omega), weights / (math.sqrt(omega) * side)))
        return rules

    @property
    def nodes(self) -> dict[str, NDArray]:
        """Their x, y and z, as arrays that broadcast."""
        return dict(zip(self.box.axes, np.ix_(*(x for x, _ in self._rules)), strict=True))

    @cached_property
    def weights(self) -> NDArray:
        """Those of the nodes in a mean over the box."""
        return np.asarray(math.prod(np.ix_(*(weights for _, weights in self._rules))))

    @cached_property
    def synthesis(self) -> list[NDArray]:
        """The matrix of each axis, over [node, level]."""
        return self._tables([x for x, _ in self._rules])

    @cached_property
    def analysis(self) -> list[NDArray]:
        """The way back, over [level, node]."""
        return [x.T * weights for x, (_, weights) in zip(self.synthesis, self._rules, strict=True)]

    def to_nodes(self, amplitudes: NDArray) -> NDArray:
        return _transformed(self.modes.to_cube(amplitudes), self.synthesis)

    def from_nodes(self, values: NDArray) -> NDArray:
        return _transformed(values, self.analysis)[self.modes.numbers]

    def at_nodes(self, table: NDArray) -> NDArray:
        """A real table on the box's grid, by its Fourier series. An axis may have one point."""
        matrices = []
        for count, side, (x, _) in zip(table.shape, self.box.lengths, self._rules, strict=True):
            waves = np.exp(2j * np.pi * np.outer(x / side + 0.5, np.fft.fftfreq(count, 1 / count)))
            matrices.append(np.fft.fft(waves).real / count if count > 1 else np.ones((1, 1)))
        return _transformed(table, matrices)

    def moments(self, amplitudes: NDArray) -> Moments:
        """By the ladder operators, and so exact."""
        cube, found = self.modes.to_cube(amplitudes.astype(complex)), []
        for axis, omega in enumerate(self.frequencies):
            rows = np.moveaxis(cube, axis, 0).reshape(cube.shape[axis], -1)
            n = np.arange(len(rows))
            same, one_up, two_up = (
                np.einsum("ij,ij->i", rows[: max(0, len(rows) - step)].conj(), rows[step:])
                for step in range(3)
            )
            lowered = (np.sqrt(n[1:]) * one_up).sum()
            square = ((n + 0.5) * same).sum() + (np.sqrt(n[2:] * n[1:-1]) * two_up).sum()
            offset, momentum = lowered.real / math.sqrt(omega), lowered.imag * math.sqrt(omega)
            found.append((math.sqrt(2) * offset, square.real / omega, math.sqrt(2) * momentum))
        return Moments(*np.transpose(found))


def _transformed(values: NDArray, matrices: Sequence[NDArray]) -> NDArray:
    """With a real matrix applied along each axis."""
    shape, is_complex = [len(matrix) for matrix in matrices], np.iscomplexobj(values)
    dtype, sizes = values.dtype, values.shape
    values = np.ascontiguousarray(values).view(values.real.dtype)
    with _libraries().limit(limits=1):  # sums then have one order
        for axis in reversed(range(len(matrices))):
            rows = values.reshape(math.prod(sizes[:axis]), sizes[axis], -1)
            values = matrices[axis].astype(values.dtype) @ rows
    return (values.reshape(-1).view(dtype) if is_complex else values).reshape(shape)
