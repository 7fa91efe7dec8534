"""Telling a cloud from the vacuum around it, where the phase winds at random."""

import math

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.model import Model

_EDGE, _VACUUM = 0.05, 1e-3  # of the typical density


def typical_density(density: NDArray) -> float:
    """The mean over the atoms of the density around them."""
    mean = density.mean()
    return float((density**2).mean() / mean) if mean else 0.0


def core_size(model: Model, density: NDArray) -> float:
    """The healing length at the typical density. With weak interactions the size sets it."""
    typical = typical_density(density)
    size = (model.volume * density.mean() / typical) ** (1 / model.dimension)
    return float(min(model.coherence_length / math.sqrt(typical), size / 8))


def cloud_of(model: Model, psi: NDArray, least: float = 0.0) -> NDArray[np.bool_] | None:
    """Where the fluid is, with the cores of its vortices filled in. None if there is no vacuum.

    A density below `least` is no fluid either.
    """
    from scipy import ndimage

    density, spacing = abs(psi.reshape(model.shape)).astype(float) ** 2, model.box.spacing
    if not (typical := typical_density(density)):
        return np.zeros(psi.shape, bool)
    if np.mean(density < 10 * _VACUUM * typical) < 0.002:
        return None
    core = core_size(model, density)
    smooth = ndimage.gaussian_filter(density, 1 / (model.kmax * spacing), mode="wrap")
    closed = ndimage.grey_closing(smooth, 2 * math.ceil(2 * core / spacing) + 1, mode="wrap")
    if not getattr(model, "has_potential", False) and np.mean(closed < _VACUUM * typical) < 0.02:
        return None
    return (closed > max(_EDGE * typical, least)).reshape(psi.shape)


def are_inside(cloud: NDArray[np.bool_] | None, faces: NDArray) -> NDArray[np.bool_]:
    """For each pierced face."""
    if cloud is None:
        return np.ones(len(faces), bool)
    opposite = (faces[:, :3] + 1 - np.eye(3, dtype=int)[faces[:, 3]]) % cloud.shape
    return cloud[tuple(faces[:, :3].T)] & cloud[tuple(opposite.T)]
