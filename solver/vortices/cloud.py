"""Telling a cloud from the vacuum around it, where the phase winds at random."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.model import Model

_EDGE, _VACUUM = 0.05, 1e-3  # of the density that the typical atom sees


def cloud_of(model: Model, psi: NDArray) -> NDArray[np.bool_] | None:
    """Where the fluid is, with the cores of its vortices filled in. None if there is no vacuum."""
    from scipy import ndimage

    density, spacing = abs(psi.reshape(model.shape)).astype(float) ** 2, model.box.spacing
    if not (mean := density.mean()):
        return np.zeros(psi.shape, bool)
    typical = float((density**2).mean() / mean)
    if np.mean(density < 10 * _VACUUM * typical) < 0.002:
        return None
    size = (model.volume * mean / typical) ** (1 / model.dimension)
    core = min(model.coherence_length / math.sqrt(typical), size / 8)
    smooth = ndimage.gaussian_filter(density, 1 / (model.kmax * spacing), mode="wrap")
    closed = ndimage.grey_closing(smooth, 2 * math.ceil(2 * core / spacing) + 1, mode="wrap")
    if not getattr(model, "has_potential", False) and np.mean(closed < _VACUUM * typical) < 0.02:
        return None
    return (closed > _EDGE * typical).reshape(psi.shape)


def are_inside(model: Model, psi: NDArray, faces: NDArray) -> NDArray[np.bool_] | None:
    """For each pierced face. None if all are."""
    cloud = cloud_of(model, psi) if len(faces) else None
    if cloud is None:
        return None
    opposite = (faces[:, :3] + 1 - np.eye(3, dtype=int)[faces[:, 3]]) % psi.shape
    return cloud[tuple(faces[:, :3].T)] & cloud[tuple(opposite.T)]
