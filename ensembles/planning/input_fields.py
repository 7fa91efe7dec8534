"""From what a study names as a field (a file, an array, a run or a study) to a parameter."""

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
from tgpe.catalog.run_store.ancestry import OF_RUN
from tgpe.catalog.run_store.rows import encodable
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.experiments.gas.experiment import GasExperiment
from tgpe.ensembles.planning.field_files.choosing import choose
from tgpe.ensembles.planning.field_files.formats import Contents, Stored, labelled, opened
from tgpe.ensembles.planning.field_files.geometry import placed
from tgpe.ensembles.planning.field_files.options import options_in
from tgpe.ensembles.planning.field_starts import Origin, Start
from tgpe.ensembles.planning.parents import OF_STUDY, Parent, Parents


class InputFields:
    """Collects in `fields` the arrays that the driver must put where the workers can read them,
    and in `notes` what was assumed of them."""

    def __init__(self, folder: Path, storage: Storage, parents: Parents) -> None:
        self.folder, self._storage, self._parents = folder, storage, parents
        self._starts: dict[tuple[str, str | int], list[Start]] = {}
        self.fields: dict[str, NDArray] = {}
        self.notes: list[str] = []

    def starts(self, kind: type[Experiment], name: str, source: Any) -> list[Start]:
        """One for each run of a study, or else just one."""
        is_array, is_gas = hasattr(source, "__array__"), issubclass(kind, GasExperiment)
        if (key := (name, id(source) if is_array else str(source))) not in self._starts:
            found = self._find(name, source if is_array else str(source), is_gas)
            self._starts[key] = [x._replace(implied={}) if is_gas else x for x in found]
        return self._starts[key]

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

    def _foreign(self, name: str, source: Any, options: str, is_gas: bool) -> Start:
        """From files, or from an array."""
        is_potential, is_file = is_gas and name == "potential_file", isinstance(source, list)
        subject = f"{name}: {source[0]}" if is_file else name
        try:
            given = options_in(options)
            with opened(source, given) if is_file else nullcontext(_labels(source)) as contents:
                chosen = choose(contents, given, is_real=is_potential)
                is_bare = len(contents.arrays) == 1 and not (contents.notes or contents.is_matlab)
            _check(chosen.values, is_real=is_potential)
            # A bare array for the other experiments is taken as it is, and the run warns.
            is_as_is = is_bare and not (is_gas or options)
            how = {"is_potential": is_potential, "is_centred": is_gas}
            field = placed(chosen, "one" if is_as_is else given.ends, **how)
        except StudyError as error:
            raise StudyError(f"{subject}: {error}") from None
        notes = [] if is_as_is else field.notes
        if field.lengths and not is_gas and not np.isclose(field.lengths, 2 * np.pi).any():
            notes.append("Its lengths are scaled to a side of 2π. The experiment gas keeps them.")
        self.notes += [f"{subject}: {' '.join(notes)}"] * bool(notes)
        is_state = is_gas and not is_potential  # only a gas is told its atoms
        origin = Origin(file=encodable(source[0].name) if is_file and not is_potential else None)
        return self._copied(field.values, {}, origin)._replace(
            lengths=field.lengths,
            has_units=field.has_units,
            has_scale=field.has_scale,
            density=float(np.mean(abs(field.values) ** 2.0, dtype=float)) if is_state else 0.0,
        )

    def _find(self, name: str, source: Any, is_gas: bool) -> Iterator[Start]:
        if not isinstance(source, str):
            yield self._foreign(name, source, "", is_gas)
            return
        files, options = self._files(source)
        prefix, rest = source.partition(":")[0].strip().lower() + ":", source.partition(":")[2]
        if files:
            yield self._foreign(name, files, options, is_gas)
        elif is_gas and name == "potential_file" and not re.fullmatch("[0-9a-f]{32}", source):
            raise StudyError(f"{name} = {shortened(source)} is no file.")
        elif prefix == OF_STUDY:
            yield from map(_from_parent, self._parents.of_study(rest.strip()))
        elif prefix == OF_RUN and rest.strip():
            yield _from_parent(self._parents.of_run(rest.strip()))
        elif not re.fullmatch("[0-9a-f]{4,32}", source):
            raise StudyError(
                f"{name} = {shortened(source)} is neither a file nor the id of a run. To continue "
                'the runs of a study, write "study:NAME".'
            )
        elif self._storage.exists(input_path(source)):
            yield self._copied(read_input(self._storage, source), {}, Origin())
        else:
            run = Catalog(self._storage.url).open(source)
            if "psi" not in run:
                raise StudyError(f"Run {source} stored no field: run it with store_field = true.")
            parent, field = Parent.stored(run), run["psi"].to_numpy()
            if not (np.isfinite(field).all() and field.any() and field.ndim in (1, 2, 3)):
                raise StudyError(f"The psi of run {source} is no field to continue from.")
            start = self._copied(field, parent.model, Origin(parent.run_id))._replace(
                **parent.of_gas
            )
            # A user's experiment may store its field on a finer grid than its own.
            is_of_box = parent.box.is_spanned_by(field.shape)
            yield start._replace(shape=parent.box.shape) if is_of_box else start

    def _copied(self, field: NDArray, implied: dict[str, Any], origin: Origin) -> Start:
        self.fields[content_id := field_id(field)] = field
        return Start(content_id, implied, origin, field.shape)


def with_rings_as_arrays(source: Any) -> Any:
    """A field in one dimension arrives as a list, like an axis of the study."""
    if not isinstance(source, list):
        return source
    if len(source) >= 8 and all(isinstance(value, int | float | complex) for value in source):
        return np.array(source)
    return list(map(with_rings_as_arrays, source))


def _from_parent(parent: Parent) -> Start:
    origin = Origin(parent.run_id, waits=True)
    return Start(OF_RUN + parent.run_id, parent.model, origin, parent.box.shape, **parent.of_gas)


def _labels(array: Any) -> Contents:
    if hasattr(array, "data_vars"):
        raise StudyError('It is a whole Dataset. Give it one variable, such as run["psi"].')
    if not hasattr(array, "coords"):
        return Contents({"psi": Stored(np.asarray(array))})
    return labelled({dim: array[dim] for dim in array.dims if dim in array.coords} | {"psi": array})


def _check(field: NDArray, *, is_real: bool = False) -> None:
    if (
        field.dtype.kind not in "cfiu"
        or not np.isfinite(field).all()
        or not (is_real or field.any())
    ):
        raise StudyError("It must hold finite numbers, and not only zeros.")
    if is_real and field.dtype.kind == "c":
        raise StudyError("A potential must be real.")
