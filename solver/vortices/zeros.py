"""Where vortex lines pierce the faces of the grid, and how those points join up.

Positions here are in grid spacings. A plane is a grid that is one layer thick along its first axis.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.kernels.jit import jit

# Points of the interpolation along each axis. A core is narrower than a grid spacing, and
# linear interpolation would misplace it by a tenth of one.
_STENCIL = 8
_DENOMINATORS = np.array(
    [math.prod(j - m for m in range(_STENCIL) if m != j) for j in range(_STENCIL)], float
)


@jit
def _crossing(start: complex, end: complex) -> int:
    """How ψ crosses the negative real axis along an edge: +1 if anticlockwise.

    Faces that share an edge share this number, so every line that enters a cell leaves it.
    """
    if (start.imag >= 0) == (end.imag >= 0):
        return 0
    turn = np.float64(start.real) * end.imag - np.float64(start.imag) * end.real
    return (1 if turn > 0 else 0) if start.imag >= 0 else (-1 if turn < 0 else 0)


@jit
def _corners(psi: NDArray, x: int, y: int, z: int, axis: int) -> tuple[complex, ...]:
    """Anticlockwise around the face at right angles to `axis`."""
    nx, ny, nz = psi.shape
    x1, y1, z1 = x + 1 if x + 1 < nx else 0, y + 1 if y + 1 < ny else 0, z + 1 if z + 1 < nz else 0
    if axis == 0:
        b, c, d = (x, y1, z), (x, y1, z1), (x, y, z1)
    elif axis == 1:
        b, c, d = (x, y, z1), (x1, y, z1), (x1, y, z)
    else:
        b, c, d = (x1, y, z), (x1, y1, z), (x, y1, z)
    return psi[x, y, z], psi[b], psi[c], psi[d]


def pierced_faces(psi: NDArray) -> NDArray:
    """(x, y, z, axis, sign) for each face around which the phase winds."""
    nx, ny, nz = psi.shape
    sides, faces = np.empty((nx, ny, nz + 1), np.uint8), np.empty((psi.size // 4, 5), np.int64)
    if (count := _find_faces(psi, sides, faces)) > len(faces):
        _find_faces(psi, sides, faces := np.empty((count, 5), np.int64))
    return faces[:count]


@jit
def _find_faces(psi: NDArray, sides: NDArray, faces: NDArray) -> int:
    """Write as many as there is room for, and count all."""
    nx, ny, nz = psi.shape
    # A bit for each side of the two axes of the complex plane. A pierced face has all four.
    for x in range(nx):
        for y in range(ny):
            row, marks = psi[x, y], sides[x, y]
            for z in range(nz):
                marks[z] = (1 if row[z].real >= 0 else 2) + (4 if row[z].imag >= 0 else 8)
            marks[nz] = marks[0]
    count = 0
    for x in range(nx):
        for y in range(ny):
            here, next_x, next_y = sides[x, y], sides[(x + 1) % nx, y], sides[x, (y + 1) % ny]
            next_both = sides[(x + 1) % nx, (y + 1) % ny]
            for z in range(nz):
                seen = here[z] | next_x[z] | next_y[z] | next_both[z]
                if seen | here[z + 1] | next_x[z + 1] | next_y[z + 1] != 15:
                    continue
                for axis in range(3):
                    a, b, c, d = _corners(psi, x, y, z, axis)
                    winding = _crossing(a, b) + _crossing(b, c) - _crossing(d, c) - _crossing(a, d)
                    face = x, y, z, axis, 1 if winding > 0 else -1
                    for _ in range(abs(winding)):
                        for column in range(5 if count < len(faces) else 0):
                            faces[count, column] = face[column]
                        count += 1
    return count


@jit
def _cross(first: complex, second: complex) -> float:
    return first.real * second.imag - first.imag * second.real


@jit
def _within_face(share: float) -> float:
    return 1.0 if share > 1 else share if share > 0 else 0.0


@jit
def _bilinear_zero(a: complex, b: complex, c: complex, d: complex) -> tuple[float, float]:
    u = v = 0.5
    twist = a - b + c - d
    for _ in range(6):
        along_u, along_v = b - a + v * twist, d - a + u * twist
        value = a + u * (b - a) + v * along_v
        area = _cross(along_u, along_v)
        if area == 0:
            break
        u = _within_face(u - _cross(value, along_v) / area)
        v = _within_face(v - _cross(along_u, value) / area)
    return u, v


@jit
def _interpolate(psi: NDArray, point: NDArray, work: NDArray) -> tuple[complex, ...]:
    """ψ and its gradient by Lagrange polynomials. work[axis] holds weights, slopes, indices."""
    for axis in range(3):
        first = math.floor(point[axis]) - _STENCIL // 2 + 1
        for j in range(_STENCIL):
            weight, slope = 1.0, 0.0
            for m in range(_STENCIL):
                if m != j:
                    distance = point[axis] - first - m
                    weight, slope = weight * distance, slope * distance + weight
            work[axis, 0, j], work[axis, 1, j] = weight / _DENOMINATORS[j], slope / _DENOMINATORS[j]
            work[axis, 2, j] = (first + j) % psi.shape[axis]
    value = by_x = by_y = by_z = 0j
    for i in range(_STENCIL):
        for j in range(_STENCIL):
            along = slope_along = 0j
            for k in range(_STENCIL):
                sample = psi[np.intp(work[0, 2, i]), np.intp(work[1, 2, j]), np.intp(work[2, 2, k])]
                along += complex(work[2, 0, k] * sample.real, work[2, 0, k] * sample.imag)
                slope_along += complex(work[2, 1, k] * sample.real, work[2, 1, k] * sample.imag)
            value += work[0, 0, i] * work[1, 0, j] * along
            by_x += work[0, 1, i] * work[1, 0, j] * along
            by_y += work[0, 0, i] * work[1, 1, j] * along
            by_z += work[0, 0, i] * work[1, 0, j] * slope_along
    return value, by_x, by_y, by_z


def locate(psi: NDArray, faces: NDArray) -> NDArray:
    """The zero of each face: bilinear first, then moved straight onto the line by Newton steps."""
    points = np.empty((len(faces), 3))
    if len(faces):
        _locate(psi, faces, np.empty((3, 3, _STENCIL)), points)
    return points


@jit
def _locate(psi: NDArray, faces: NDArray, work: NDArray, points: NDArray) -> None:
    for index in range(len(faces)):
        point = points[index]
        x, y, z, axis = faces[index, 0], faces[index, 1], faces[index, 2], faces[index, 3]
        a, b, c, d = _corners(psi, x, y, z, axis)
        u, v = _bilinear_zero(complex(a), complex(b), complex(c), complex(d))
        point[0], point[1], point[2] = x, y, z
        point[(axis + 1) % 3] += u
        point[(axis + 2) % 3] += v
        for _ in range(3):
            value, by_x, by_y, by_z = _interpolate(psi, point, work)
            real = by_x.real**2 + by_y.real**2 + by_z.real**2
            imag = by_x.imag**2 + by_y.imag**2 + by_z.imag**2
            mixed = by_x.real * by_x.imag + by_y.real * by_y.imag + by_z.real * by_z.imag
            first = (imag * value.real - mixed * value.imag) / (real * imag - mixed**2)
            second = (real * value.imag - mixed * value.real) / (real * imag - mixed**2)
            squared_step = first * value.real + second * value.imag
            if not squared_step < 0.5:  # a loop at the limit of the grid: keep what there is
                break
            for column in range(3):
                slope = (by_x, by_y, by_z)[column]
                point[column] -= first * slope.real + second * slope.imag
            if squared_step < 1e-3:
                break


def lengths(psi: NDArray, faces: NDArray) -> NDArray:
    """The length of line that each face stands for, without joining any.

    A line of unit tangent t pierces |tx| + |ty| + |tz| faces per spacing.
    """
    gradients = _gradients(psi, locate(psi, faces))
    tangents = abs(np.cross(gradients.real, gradients.imag)) + 1e-150
    return np.linalg.norm(tangents, axis=1) / tangents.sum(axis=1)


@jit
def _gradients(psi: NDArray, points: NDArray) -> NDArray:
    gradients, work = np.empty((len(points), 3), np.complex128), np.empty((3, 3, _STENCIL))
    for index, point in enumerate(points):
        _, gradients[index, 0], gradients[index, 1], gradients[index, 2] = _interpolate(
            psi, point, work
        )
    return gradients


def successors(faces: NDArray, points: NDArray, shape: tuple[int, ...]) -> NDArray:
    """For each point, the next one along the vorticity."""
    ahead = faces[:, :3]
    behind = ahead - np.eye(3, dtype=int)[faces[:, 3]]
    cells = np.array([np.ravel_multi_index(c.T, shape, mode="wrap") for c in (ahead, behind)])
    entered, left = np.where(faces[:, 4] > 0, cells, cells[::-1])
    order = np.argsort(left, kind="stable")
    first, last = (np.searchsorted(left[order], entered, side) for side in ("left", "right"))
    return _nearest_exits(points, order, first, last, shape)


@jit
def _nearest_exits(
    points: NDArray, order: NDArray, first: NDArray, last: NDArray, shape: tuple[int, ...]
) -> NDArray:
    """Where two lines share a cell, each takes the nearest exit that is still free."""
    following, taken = np.empty(len(points), np.int64), np.zeros(len(points), np.bool_)
    for index in range(len(points)):
        best = np.inf
        for place in range(first[index], last[index]):
            distance = 0.0
            for axis in range(3):
                offset, size = points[order[place], axis] - points[index, axis], shape[axis]
                distance += ((offset + size / 2) % size - size / 2) ** 2
            if not taken[order[place]] and distance < best:
                best, following[index] = distance, order[place]
        taken[following[index]] = True
    return following


@jit
def cycles(following: NDArray) -> tuple[NDArray, NDArray]:
    """All points, line after line, and where each line ends among them."""
    order, ends = np.empty_like(following), np.empty_like(following)
    seen, count, lines = np.zeros(len(following), np.bool_), 0, 0
    for start in range(len(following)):
        if seen[start]:
            continue
        index = start
        while not seen[index]:
            seen[index], order[count] = True, index
            index, count = following[index], count + 1
        ends[lines], lines = count, lines + 1
    return order, ends[:lines]
