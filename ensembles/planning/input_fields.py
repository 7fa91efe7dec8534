"""From what a study names as a field (a file, an array, a run or a study) to a parameter."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.inputs import field_id, input_path, read_input
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.format import is_catalog
from tgpe.catalog.index.fragments import read_index
from tgpe.catalog.run_store.ancestry import OF_RUN
from tgpe.catalog.run_store.rows import encodable
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.markers import INPUT_FIELD, POTENTIAL
from tgpe.ensembles.planning.field_files.choosing import choose
from tgpe.ensembles.planning.field_files.formats import labelled, opened
from tgpe.ensembles.planning.field_files.geometry import placed
from tgpe.ensembles.planning.field_files.options import Options, options_in
from tgpe.ensembles.planning.field_files.stored import Contents, Stored, require_room
from tgpe.ensembles.planning.parents import OF_STUDY, Parent, Parents
from tgpe.ensembles.systems.base import System
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.ensembles.systems.given_fields import GivenField, Origin
from tgpe.solver.measurements.field_spectrum import FieldSpectrum

_CONTENT_ID = re.compile("[0-9a-f]{32}")


class InputFields:
    """Collects in `fields` the arrays that the driver must put where the workers can read them,
    and in `notes` what was assumed of them."""

    def __init__(self, folder: Path, storage: Storage, parents: Parents) -> None:
        self.folder, self._storage, self._parents = folder, storage, parents
        self._found: dict[tuple[str, str | int], list[GivenField]] = {}
        self.fields: dict[str, NDArray] = {}
        self.notes: list[str] = []

    def fields_for(self, kind: type[BaseExperiment], name: str, source: Any) -> list[GivenField]:
        """One for each run of a study, or else just one."""
        is_array, system = hasattr(source, "__array__"), kind.system_type
        if (key := (name, id(source) if is_array else str(source))) not in self._found:
            is_potential = name in kind.marked(POTENTIAL)
            found = self._find(name, source if is_array else str(source), system, is_potential)
            self._found[key] = [_as_inherited_by(kind, field) for field in found]
        return self._found[key]

    def _files(self, source: str) -> tuple[list[Path], str]:
        """One, or the two of a raw field; and the text of their options."""

        def found(name: str) -> Path | None:
            path = Path(os.path.expanduser(name))  # noqa: PTH111 (it raises nothing)
            return next(filter(os.path.isfile, (self.folder / path, path)), None)

        names, _, options = source.rpartition("?") if "?" in source else (source, "", "")
        ways = [
            ([source], ""),
            ([names], options),
            ([x.strip() for x in names.split("+")], options),
        ]
        for parts, text in ways:
            if len(paths := list(filter(None, map(found, parts)))) == len(parts):
                return paths, text
        return [], ""

    def _foreign(
        self, name: str, source: Any, options: Options, system: type[System], is_potential: bool
    ) -> GivenField:
        """From files, or from an array."""
        is_file = isinstance(source, list)
        with (
            opened(source, options, is_real=is_potential)
            if is_file
            else nullcontext(_labels(source))
        ) as contents:
            chosen = choose(contents, options, is_real=is_potential)
        _check(chosen.values, is_real=is_potential)
        origin = Origin(file=encodable(source[0].name) if is_file and not is_potential else None)
        is_named_by_id = is_file and _CONTENT_ID.fullmatch(source[0].stem)
        is_plain = is_named_by_id and not options.model_fields_set
        if is_plain and source[0].stem == field_id(chosen.values):  # as in a bundle
            return self._copied(chosen.values, origin, is_potential)._replace(is_stored=True)
        field = placed(
            chosen, options, is_potential=is_potential, is_centred=system.has_own_lengths
        )
        values, notes = field.values, field.notes
        if not system.has_own_lengths:
            values = self._in_box_units(values, field.lengths, options, notes)
        elif options.density:
            raise StudyError("A gas takes no density=. Give it atoms.")
        if notes:
            self.notes.append(f"{_subject(name, source)}: {' '.join(notes)}")
        return self._copied(values, origin, is_potential)._replace(
            lengths=field.lengths,
            has_units=field.has_units,
            has_scale=field.has_scale,
            middle=field.middle,
        )

    def _in_box_units(
        self, field: NDArray, lengths: tuple[float, ...], options: Options, notes: list[str]
    ) -> NDArray:
        if lengths and not np.isclose(lengths, 2 * np.pi).any():
            notes.append("Its lengths are scaled to a side of 2π. The experiment gas keeps them.")
        largest = float(abs(field).max())
        size = largest * math.sqrt(np.mean(abs(field / largest) ** 2, dtype=float))
        if isinstance(options.density, float):
            return field / np.float64(size) * math.sqrt(options.density)
        if options.density or abs((density := size * size) - 1) < 0.01:
            return field
        if not (0.5 < density < 2 or self._is_of_a_run(field)):
            raise StudyError(
                f"Its mean |ψ|² is {density:.3g}, but sound_speed and coherence_length are those "
                "of density 1. Add ?density=1 to its name to scale it, or ?density=own if it is "
                f"meant to be so {'dense' if density > 1 else 'dilute'}."
            )
        notes.append(f"Its mean |ψ|² is {density:.3g}, which is kept (density=own).")
        return field

    def _is_of_a_run(self, field: NDArray) -> bool:
        tables = read_index(self._storage).values() if is_catalog(self._storage) else ()
        columns = (table["field_id"] for table in tables if "field_id" in table.column_names)
        return field_id(field) in {one for column in columns for one in column.to_pylist()}

    def _find(
        self, name: str, source: Any, system: type[System], is_potential: bool
    ) -> Iterator[GivenField]:
        is_text = isinstance(source, str)
        files, options = self._files(source) if is_text else ([], "")
        if files or not is_text:
            try:
                yield self._foreign(
                    name, files or source, options_in(options), system, is_potential
                )
            except StudyError as error:
                needs_file = not files and re.search(r"\?\w+=", str(error))
                how = " For such an option, first save the array to a file." if needs_file else ""
                raise StudyError(f"{_subject(name, files)}: {error}{how}") from None
            return
        prefix, rest = source.partition(":")[0].strip().lower() + ":", source.partition(":")[2]
        if is_potential and not _CONTENT_ID.fullmatch(source):
            raise StudyError(f"{name} = {shortened(source)} is no file.")
        if prefix == OF_STUDY:
            yield from map(_from_parent, self._parents.of_study(rest.strip()))
        elif prefix == OF_RUN and rest.strip():
            yield _from_parent(self._parents.of_run(rest.strip()))
        elif not re.fullmatch("[0-9a-f]{4,32}", source):
            raise StudyError(
                f"{name} = {shortened(source)} is neither a file nor the id of a run. To continue "
                'the runs of a study, write "study:NAME".'
            )
        elif self._storage.exists(input_path(source)):
            field = read_input(self._storage, source)
            yield self._copied(field, Origin(), is_potential)._replace(is_stored=True)
        elif is_potential:
            raise StudyError(f"{name} = {shortened(source)} is no file.")
        else:
            yield self._of_run(source)

    def _of_run(self, run_id: str) -> GivenField:
        run = Catalog(self._storage.url).open(run_id)
        if "psi" not in run:
            raise StudyError(f"Run {run_id} stored no field: run it with store_field = true.")
        require_room(run["psi"].shape, f"Run {run_id} declares")
        parent, field = Parent.stored(run), run["psi"].to_numpy()
        if not (np.isfinite(field).all() and field.any() and field.ndim in (1, 2, 3)):
            raise StudyError(f"The psi of run {run_id} is no field to continue from.")
        start = self._copied(field, Origin(parent.run_id), is_potential=False)
        start = parent.passed_on(start._replace(is_stored=True))
        # A user's experiment may store its field on a finer grid than its own.
        is_of_box = parent.box.is_spanned_by(field.shape)
        return start._replace(shape=parent.box.shape) if is_of_box else start

    def _copied(self, field: NDArray, origin: Origin, is_potential: bool) -> GivenField:
        self.fields[content_id := field_id(field)] = field
        start = GivenField(content_id, origin, field.shape, is_potential=is_potential)
        if is_potential:
            return start._replace(height=float(abs(field).max()))
        return start._replace(spectrum=FieldSpectrum(field) if field.any() else None)


def _as_inherited_by(kind: type[BaseExperiment], field: GivenField) -> GivenField:
    if field.system != kind.system_type.name:  # its keys would mean something else
        return field._replace(inherits={})
    keys = kind.model_fields.keys() - kind.marked(INPUT_FIELD)
    own = {key: x for key, x in field.own_keys.get(kind.name, {}).items() if key in keys}
    return field._replace(inherits=own | dict(field.inherits))


def _subject(name: str, source: Any) -> str:
    return f"{name}: {source[0]}" if isinstance(source, list) and source else name


def with_rings_as_arrays(source: Any) -> Any:
    """A field in one dimension arrives as a list, like an axis of the study."""
    if not isinstance(source, list):
        return source
    if len(source) >= 8 and all(isinstance(value, int | float | complex) for value in source):
        return np.array(source)
    return list(map(with_rings_as_arrays, source))


def _from_parent(parent: Parent) -> GivenField:
    origin = Origin(parent.run_id, waits=True)
    return parent.passed_on(GivenField(OF_RUN + parent.run_id, origin, parent.box.shape))


def _labels(array: Any) -> Contents:
    if hasattr(array, "data_vars"):
        raise StudyError('It is a whole Dataset. Give it one variable, such as run["psi"].')
    if not hasattr(array, "coords"):
        return Contents({"psi": Stored(np.asanyarray(array))})
    lines = {dim: array[dim].variable for dim in array.dims if dim in array.coords}
    return labelled(lines | {"psi": array.variable})


def _check(field: NDArray, *, is_real: bool) -> None:
    if not np.isfinite(field).all() or not (is_real or field.any()):
        raise StudyError("It must hold finite numbers, and not only zeros.")
    if is_real and field.dtype.kind == "c":
        raise StudyError("A potential must be real.")
