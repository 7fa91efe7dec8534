"""Widening a chosen grid, so that it holds the modes of a gas as well as its cloud."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.identity import canonical
from tgpe.ensembles.systems.gas.choosing import GRID_KEYS, chosen_grid
from tgpe.ensembles.systems.gas.cloud_scales import CloudScales
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.solver.basis.box import ASPECTS
from tgpe.solver.whole_gas.landscape import Profile


def grid_for_excitations(values: Mapping[str, Any], count: int) -> dict[str, Any]:
    """Its `automatic_keys` anew, for the lowest `count` modes. A child keeps its parent's grid."""
    chosen = {*(values["automatic_keys"] or "").split(",")} & {*GRID_KEYS} - {"basis"}
    if values["initial_state"] or not chosen - {*ASPECTS}:
        return {}
    aspects = ASPECTS[: values["dimension"]]
    values = {**values, **{key: 1.0 if key in ASPECTS else None for key in chosen}}
    setup = Setup(values)
    given = {key for key in (*GRID_KEYS[:-3], *aspects) if values[key]} - chosen
    side = setup["box_length"]
    cloud = CloudScales(setup, tuple(side and side * setup[name] for name in aspects))
    reach = cloud.depth + _excitation(cloud, count)
    # The cutoff for a cloud leaves room for vortices, so half as much serves a mode.
    fine = max(cloud.depth, reach / 2)
    grid = chosen_grid(setup, given, depth=fine)
    if values["basis"] == "plane_waves" and "box_length" in chosen:
        with contextlib.suppress(ValueError):  # its highest modes leave the trap, in any box
            wide = chosen_grid(setup, given, depth=reach)
            box = {key: wide[key] for key in chosen - {"resolution"} if key in wide}
            grid = box | chosen_grid(Setup(values | box), {*given, *box}, depth=fine)
    return {key: canonical(grid[key]) for key in chosen & grid.keys()}


def _excitation(cloud: CloudScales, count: int) -> float:
    """That of the level `count` of one atom alone, whose wavenumbers a mode has at most."""
    sums = np.zeros(1)
    for profile, side in zip(cloud.landscape.profiles, cloud.sides, strict=True):
        levels = _levels(profile, side, count + 1)
        sums = np.sort(np.add.outer(sums, levels - levels[0]), axis=None)[: count + 1]
    return float(sums[-1])


def _levels(profile: Profile, side: float | None, count: int) -> NDArray:
    """Along one axis: after WKB in a trap, and otherwise the waves around the box."""
    if not profile.rim:
        return (2 * np.pi / (side or np.inf) * np.ceil(np.arange(count) / 2)) ** 2 / 2
    energies = profile.zero_point() * np.geomspace(1e-2, 10 * count**2, 200)
    energies = np.unique(np.minimum(energies, profile.rim))
    wavenumbers = np.sqrt(2 * np.maximum(energies[:, None] - profile.heights, 0))
    nodes = np.trapezoid(wavenumbers, profile.places) / np.pi
    return np.interp(np.arange(count) + 0.5, nodes, energies)
