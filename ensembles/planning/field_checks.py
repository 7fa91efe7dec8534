"""The point of a study that takes fields: with what they imply, and on a grid that keeps them."""

import math
from itertools import pairwise
from typing import Any

from tgpe.common.quantities import WAVENUMBER
from tgpe.ensembles.checks.cutoff import TOLERANCE
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.axes import validated
from tgpe.ensembles.planning.parents import with_inherited
from tgpe.ensembles.systems.base import System
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.ensembles.systems.given_fields import GivenField, Origin
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.measurements.field_spectrum import FieldSpectrum, resolution_for


def point_with_fields(
    kind: type[BaseExperiment], given: dict[str, Any], notes: list[str]
) -> tuple[BaseExperiment, Origin]:
    """`given` has a `GivenField` for each parameter that names a field."""
    named = [(name, value) for name, value in given.items() if isinstance(value, GivenField)]
    fields = dict(sorted(named, key=lambda pair: pair[1].is_potential))  # a state sets the box
    values = given
    for name, field in fields.items():
        inherits = kind.system_type.inherited_from(field, values)
        values = with_inherited(kind.system_type, inherits, values)
        values = kind.system_type.keys_from(name, field, values) | values | {name: field.value}
    origins = sorted((field.origin for field in fields.values()), key=lambda one: not one.waits)
    if sum(origin.waits for origin in origins) > 1:
        raise StudyError(f"A run can have only one parent, and {' and '.join(fields)} name two.")
    point = validated(kind, values)
    is_child = any(field.inherits for field in fields.values())
    for name, field in fields.items():
        system = point.physical_system()
        notes += system.check_field(name, fields)
        if not field.is_potential:
            finer = _grid_for_state(name, field, system, given, notes)
        else:
            finer = {} if is_child or _sets_grid(given) else _grid_for_table(field, system.equation)
        if finer:
            point = validated(kind, values := values | finer)
    return point, origins[0] if origins else Origin()


def _sets_grid(given: dict[str, Any]) -> bool:
    return bool(given.keys() & {"resolution", "kmax"})


def _grid_for_table(field: GivenField, equation: Equation) -> dict[str, Any]:
    """A potential keeps all its points."""
    ratio = field.shape[0] / equation.shape[0] * (not equation.oscillator)
    return {"resolution": resolution_for(equation, equation.kmax * ratio)} if ratio > 1 else {}


def _grid_for_state(
    name: str, field: GivenField, system: System, given: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """The parameters that it takes to keep the field, where the study leaves them open."""
    equation, is_open = system.equation, not _sets_grid(given)
    kmax = field.inherits.get("kmax", 0) if "projector" in given else 0
    if is_open and kmax > equation.kmax * (1 + 1e-9):  # another projector needs another grid for it
        return {"resolution": resolution_for(equation, kmax), "kmax": kmax}
    if (spectrum := field.spectrum) is None:  # a parent that has yet to run
        return {}
    if equation.oscillator or not system.has_box_of(field):  # its run will check
        return {}
    density, resolution = system.starting_density(field), equation.resolution
    if not (is_kept := spectrum.is_kept(equation, density)):
        kmax = spectrum.needed_kmax(equation, density)
        resolution = max(resolution, resolution_for(equation, kmax))
    elif not is_open or field.is_stored:
        return {}
    if system.must_be_resolved:
        resolution = _with_room(spectrum, equation, density, resolution)
    if not is_open:
        if field.is_stored and spectrum.loses_only_noise(equation):
            return {}
        cures = [f"resolution = {resolution}"] if resolution > equation.resolution else []
        if "kmax" in given:
            kmax = math.ceil(kmax * 100) / 100
            shown = system.scales.shown(kmax, WAVENUMBER, 6) if system.scales else f"{kmax:g}"
            cures.append(f"kmax = {shown}")
        raise StudyError(
            f"{name} has {spectrum.loss(equation, density)} beyond the cutoff. Take "
            f"{' and '.join(cures)}, or let the field decide."
        )
    if resolution > equation.resolution:
        notes.append(
            f"{name} runs at resolution = {resolution}, since its short waves reach the cutoff of "
            f"resolution = {equation.resolution}."
        )
    elif is_kept:
        return {}
    return system.on_grid_of(resolution)


def _with_room(spectrum: FieldSpectrum, equation: Equation, density: float, resolution: int) -> int:
    """A cold gas must also have little energy just below its cutoff, or its run fails."""
    while True:
        kmax = equation.kmax * resolution / equation.resolution
        edges = pairwise((kmax / 2, kmax / math.sqrt(2), kmax))
        tail = Tail(*(spectrum.energy_between(equation, density, *pair) for pair in edges))
        is_warm = tail.outer > 1.1 * tail.inner > 1e-9
        if is_warm or tail.missing_energy(wall=0) < TOLERANCE / 2:
            return resolution
        resolution = resolution_for(equation, 1.2 * kmax)
