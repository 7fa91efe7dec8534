"""The point of a study that takes fields: on a grid that keeps them, and in their right scale."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.formulas import names_in
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.gas.experiment import GasExperiment
from tgpe.ensembles.experiments.gas.grid_checks import TOLERANCE
from tgpe.ensembles.planning.axes import validated
from tgpe.ensembles.planning.field_files.geometry import point_text
from tgpe.ensembles.planning.field_starts import Origin, Start
from tgpe.ensembles.systems.experiment import Experiment
from tgpe.solver.basis.box import AXES
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.measurements.field_spectrum import FieldSpectrum, resolution_for
from tgpe.solver.model import Model, default_coherence_length

_FEWEST_ATOMS, _MOST_ATOMS = 1.5, 1e12  # in SI, unless the study gives their number
_HIGHEST_JOULES = 1e-20  # 700 K


def point_with_fields(
    kind: type[Experiment], given: dict[str, Any], notes: list[str]
) -> tuple[Experiment, Origin]:
    """`given` has a `Start` for each parameter that names a field."""
    starts = {name: value for name, value in given.items() if isinstance(value, Start)}
    if issubclass(kind, GasExperiment):  # the state decides on the box, before the potential
        starts = dict(sorted(starts.items()))
    values = given
    for name, start in starts.items():
        values = start.applied(kind, name, values)
    origins = sorted((start.origin for start in starts.values()), key=lambda one: not one.waits)
    if sum(origin.waits for origin in origins) > 1:
        raise StudyError(f"A run can have only one parent, and {' and '.join(starts)} name two.")
    point = validated(kind, values)
    for name, start in starts.items():
        start.require_fit(name, point)
        if isinstance(point, GasExperiment):
            _require_one_origin(name, start, starts, point)
            notes += _check_scale(name, start, point)
        if finer := _finer_grid(name, start, point, given, notes):
            point = validated(kind, values := values | finer)
    return point, origins[0] if origins else Origin()


def _finer_grid(
    name: str, start: Start, point: Experiment, given: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The parameters that it takes to keep the field, where the study leaves them open."""
    model, is_gas = point.model(), isinstance(point, GasExperiment)
    is_open = not given.keys() & {"resolution", "kmax"}
    if is_gas and name == "potential_file":
        state = given.get("initial_state")
        is_coarser = model.shape[0] < start.shape[0]
        if not (is_open and is_coarser) or (isinstance(state, Start) and state.lent):
            return {}
        return {"resolution": resolution_for(model, model.kmax * start.shape[0] / model.shape[0])}
    if (kmax := start.implied.get("kmax", 0)) > model.kmax * (1 + 1e-9) and is_open:
        return {"resolution": resolution_for(model, kmax), "kmax": kmax}  # for another projector
    if (spectrum := start.spectrum) is None:  # a parent that has yet to run
        return {}
    density, resolution = _density(start, point), model.resolution
    if not spectrum.is_kept(model, density):
        kmax = spectrum.needed_kmax(model, density)
        resolution = max(resolution, resolution_for(model, kmax))
    elif not is_open or start.is_stored:
        return {}
    if isinstance(point, GasExperiment) and "cutoff" not in point.accept:
        resolution = _with_room(spectrum, model, density, resolution)
    if not is_open:
        if start.is_stored and spectrum.loses_only_noise(model):
            return {}
        cures = [f"resolution = {resolution}"] if resolution > model.resolution else []
        if "kmax" in given:
            cures.append(f"kmax = {math.ceil(kmax * 100) / 100:g}")
        raise StudyError(
            f"{name} has {spectrum.loss(model, density)} beyond the cutoff. Take "
            f"{' and '.join(cures)}, or let the field decide."
        )
    if resolution > model.resolution:
        notes.append(
            f"{name} runs at resolution = {resolution}, since its short waves reach the cutoff of "
            f"resolution = {model.resolution}."
        )
    elif spectrum.is_kept(model, density):
        return {}
    if is_gas:
        return {"resolution": resolution}
    # The fluid must not depend on the grid that happens to keep its field.
    own = point.coherence_length or default_coherence_length(model.resolution, model.projector)
    return {"resolution": resolution, "kmax": None, "coherence_length": own}


def _with_room(spectrum: FieldSpectrum, gas: Model, density: float, resolution: int) -> int:
    """A cold gas must also have little energy just below its cutoff, or its run fails."""
    while True:
        kmax = gas.kmax * resolution / gas.resolution
        edges = pairwise((kmax / 2, kmax / math.sqrt(2), kmax))
        tail = Tail(*(spectrum.energy_between(gas, density, *pair) for pair in edges))
        is_warm = tail.outer > 1.1 * tail.inner > 1e-9
        if is_warm or tail.missing_energy(wall=0) < TOLERANCE / 2:
            return resolution
        resolution = resolution_for(gas, 1.2 * kmax)


def _atoms_in(start: Start, point: GasExperiment) -> float:
    volume = point.box_length**point.dimension * math.prod(point.model().box.aspects)
    return start.spectrum.density * volume if start.spectrum else 0.0


def _density(start: Start, point: Experiment) -> float:
    """The mean that the run starts with, in the solver's units."""
    if isinstance(point, GasExperiment):
        return (point.atoms or _atoms_in(start, point)) / point.model().volume
    return start.spectrum.density if start.spectrum else 0.0


def _check_scale(name: str, start: Start, point: GasExperiment) -> list[str]:
    """Returns what the user should hear of it."""
    if start.lent:
        return []
    if name == "potential_file":
        if point.units == "SI" and start.height > _HIGHEST_JOULES:
            raise StudyError(
                f"potential_file reaches {start.height:.3g} J, or {start.height / q.BOLTZMANN:.3g} "
                "K, so it cannot be in joules. Add its unit to its name, as in ?unit=nK or "
                "?unit=h*Hz."
            )
        return []
    found = f"{name} has ∫|ψ|² = {(atoms := _atoms_in(start, point)):.6g} atoms in this box."
    if point.atoms:
        return [f"{found} It is scaled to atoms = {point.atoms:g}."]
    if point.units == "SI" and not (start.is_stored or _FEWEST_ATOMS < atoms < _MOST_ATOMS):
        raise StudyError(f"{found} So it is normalised otherwise: give atoms.")
    return [f"{found} If it is normalised otherwise, give atoms."]


def _require_one_origin(
    name: str, start: Start, starts: dict[str, Start], point: GasExperiment
) -> None:
    """A file's own origin moves to the middle of its box, but no formula or other file with it."""
    if not start.middle:
        return
    setup = point.setup()
    others = [key for key in ("potential", "imprint") if names_in(setup.tree(key)) & {*AXES}]
    for key, other in starts.items():
        distance = abs(np.subtract(start.middle, other.middle or 0)).max()
        if distance > 1e-3 * min(start.lengths):
            others.append(key)
    if others:
        raise StudyError(
            f"{name} has the middle of its box at {point_text(start.middle)}, but a gas has it at "
            f"the origin, so {others[0]} would lie elsewhere than in the file's coordinates. Write "
            f"{others[0]} from that middle, and add ?origin=middle to the file's name."
        )
