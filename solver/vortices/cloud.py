"""Telling a cloud from the vacuum around it, where the phase winds at random."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import Tree
from tgpe.solver.equation import Equation
from tgpe.solver.formulas.calculus import derivative
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.terms.base import DENSITY

_EDGE, _VACUUM = 0.05, 1e-3  # of the typical density


def typical_density(density: NDArray) -> float:
    """The mean over the atoms of the density around them."""
    mean = density.mean()
    return float((density**2).mean() / mean) if mean else 0.0


def core_size(model: Equation, density: NDArray, healing: float) -> float:
    """The `healing` length, unless the interaction is so weak that the cloud's size sets it."""
    size = (model.volume * density.mean() / typical_density(density)) ** (1 / model.dimension)
    return float(min(healing, size / 8))


def healing_length(model: Equation, density: NDArray) -> float:
    """ħ/√(2n·|dU/dn|) at the typical density, under the terms of t = 0."""
    typical = typical_density(density)
    slope = model.interaction
    if not model.is_cubic:
        slopes = model.on_grid(_slope_of(model.local.mean_field), typical)
        slope = float(slopes.flat[0])
        if any(slopes.strides):  # it varies in space
            slope = float(np.average(abs(slopes), weights=density.reshape(model.shape)))
    return model.hbar / math.sqrt(2 * typical * abs(slope)) if slope else math.inf


@lru_cache(maxsize=8)
def _slope_of(mean_field: Tree) -> Tree:
    return derivative(mean_field, DENSITY)


def is_homogeneous(state: State) -> bool:
    """Whether a mean over the box stands for one over the ensemble. A `Model` is taken to be."""
    model = state.model
    return isinstance(model, Model) or (
        model.is_uniform and cloud_of(model, state.to_field()) is None
    )


def cloud_of(model: Equation, psi: NDArray, least: float = 0.0) -> NDArray[np.bool_] | None:
    """Where the fluid is, with the cores of its vortices filled in. None if there is no vacuum.

    A density below `least` is no fluid either.
    """
    from scipy import ndimage

    density, spacing = abs(psi.reshape(model.shape)).astype(float) ** 2, model.box.spacing
    if not (typical := typical_density(density)):
        return np.zeros(psi.shape, bool)
    if np.mean(density < 10 * _VACUUM * typical) < 0.002:
        return None
    core = core_size(model, density, healing_length(model, density))
    smooth = ndimage.gaussian_filter(density, 1 / (model.kmax * spacing), mode="wrap")
    closed = ndimage.grey_closing(smooth, 2 * math.ceil(2 * core / spacing) + 1, mode="wrap")
    if not model.can_form_cloud and np.mean(closed < _VACUUM * typical) < 0.02:
        return None
    return (closed > max(_EDGE * typical, least)).reshape(psi.shape)


def are_inside(cloud: NDArray[np.bool_] | None, faces: NDArray) -> NDArray[np.bool_]:
    """For each pierced face."""
    if cloud is None:
        return np.ones(len(faces), bool)
    opposite = (faces[:, :3] + 1 - np.eye(3, dtype=int)[faces[:, 3]]) % cloud.shape
    return cloud[tuple(faces[:, :3].T)] & cloud[tuple(opposite.T)]
