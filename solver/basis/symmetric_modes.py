"""Fields with the symmetries of the Taylor–Green flow, held in 1/32 of the space.

Such a field is even about 0 and π along each axis, so it is a series of cos·cos·cos. Its kx, ky and
kz are all even or all odd, which splits it into two parts, ψ = E + O. Both are known from their
values on the cube [0, π/2]³, and ψ(x + π, y, z) = E − O. See Nore, Abid and Brachet, Phys. Fluids
9, 2644 (1997).
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.basis.modes import Modes, largest_kept_k2


class SymmetricModes:
    """The k ≥ 0 of one parity with |k| < kmax, sorted by parity, then kx, ky and kz.

    An amplitude multiplies a product of √2·cos(kx), or of 1 for k = 0. That basis is orthonormal,
    so sums over the amplitudes give the same totals as in the general model. A `cube` holds the
    amplitudes at [parity, kx // 2, ky // 2, kz // 2], with zeros beyond kmax.
    """

    zero = 0

    def __init__(self, kmax: float) -> None:
        self.largest_k2 = largest_kept_k2(kmax)
        self.reach = int(np.sqrt(self.largest_k2))
        self.side = self.reach // 2 + 1
        parity, x, y = np.indices((2, self.side, self.side)).reshape(3, -1)
        kx, ky = 2 * x + parity, 2 * y + parity
        room = self.largest_k2 - kx**2 - ky**2
        kept = room >= parity
        self.column_kx, self.column_ky = kx[kept], ky[kept]
        self.column_length = (np.sqrt(room[kept]).astype(np.int64) - parity[kept]) // 2 + 1
        self.column_start = np.cumsum(self.column_length) - self.column_length
        self.count = int(self.column_length.sum())

    def _per_mode(self, per_column: NDArray) -> NDArray[np.int32]:
        return np.repeat(per_column.astype(np.int32), self.column_length)

    @cached_property
    def kx(self) -> NDArray[np.int32]:
        return self._per_mode(self.column_kx)

    @cached_property
    def ky(self) -> NDArray[np.int32]:
        return self._per_mode(self.column_ky)

    @cached_property
    def kz(self) -> NDArray[np.int32]:
        place = np.arange(self.count, dtype=np.int32) - self._per_mode(self.column_start)
        return 2 * place + self.kx % 2

    @property
    def components(self) -> tuple[NDArray[np.int32], ...]:
        return self.kx, self.ky, self.kz

    @property
    def k_last(self) -> NDArray[np.int32]:
        return self.kz

    @property
    def shells(self) -> tuple[NDArray, NDArray[np.int32]]:
        return np.arange(self.largest_k2 + 1), self.k2

    @cached_property
    def k2(self) -> NDArray[np.int32]:
        return self.kx**2 + self.ky**2 + self.kz**2

    @cached_property
    def weights(self) -> NDArray:
        """An amplitude over that of each of the plane waves that it stands for."""
        return np.sqrt(2.0) ** np.count_nonzero([self.kx, self.ky, self.kz], axis=0)

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        place = self.kx % 2, self.kx // 2, self.ky // 2, self.kz // 2
        return np.ravel_multi_index(place, (2, *[self.side] * 3))

    def to_cube(self, amplitudes: NDArray) -> NDArray:
        cube = np.zeros((2, *[self.side] * 3), amplitudes.dtype)
        cube.reshape(-1)[self._places] = amplitudes
        return cube

    def from_cube(self, cube: NDArray) -> NDArray:
        return cube.reshape(-1)[self._places]

    def _places_of(self, general: Modes) -> tuple[NDArray, tuple[NDArray, ...]]:
        """Which of the general modes have one parity, and where those lie in a cube."""
        ks = general.components
        chosen = np.flatnonzero(((ks[0] ^ ks[1]) | (ks[0] ^ ks[2])) & 1 == 0)
        return chosen, (ks[0][chosen] % 2, *(abs(k[chosen]) // 2 for k in ks))

    def unfolded(self, amplitudes: NDArray, general: Modes) -> NDArray:
        """The amplitudes of the same field on the general modes of the same kmax."""
        chosen, places = self._places_of(general)
        result = np.zeros(general.count, amplitudes.dtype)
        result[chosen] = self.to_cube(amplitudes / self.weights)[places]
        return result

    def folded(self, amplitudes: NDArray, general: Modes) -> NDArray:
        """The symmetric part of a general field."""
        chosen, places = self._places_of(general)
        cube = np.zeros((2, *[self.side] * 3), amplitudes.dtype)
        np.add.at(cube, places, amplitudes[chosen])
        return self.from_cube(cube) / self.weights
