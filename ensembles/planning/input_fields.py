"""From what a study names as a field (a file, an array, a run or a study) to a parameter."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.inputs import field_id, input_path, read_input
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.run_store.ancestry import OF_RUN
from tgpe.catalog.run_store.fields import AXES
from tgpe.catalog.run_store.rows import encodable
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.planning.parents import OF_STUDY, Parent, Parents
from tgpe.solver.box import ASPECTS, Box


class Origin(NamedTuple):
    """Where a run's first field comes from. It `waits` for a parent whose field it reads itself."""

    parent_id: str | None = None
    waits: bool = False
    file: str | None = None


class Start(NamedTuple):
    """The parameter's value, and the other parameters that its source implies.

    A bare array has a `shape`, but does not say how many of its points span 2π.
    """

    value: str
    implied: dict[str, Any]
    origin: Origin
    shape: tuple[int, ...]

    def applied(self, kind: type[Experiment], name: str, values: dict[str, Any]) -> dict[str, Any]:
        implied = {"resolution": self.shape[0]} | self.implied
        if issubclass(kind, AnyBoxExperiment):
            implied |= self._box(name, values)
        elif self.shape != self.shape[:1] * 3:
            raise StudyError(
                f"{name} has shape {self.shape}, but must be a cube ψ[x, y, z] for the experiment "
                f"{kind.name}."
            )
        grid = [key for key in ("resolution", "projector") if key in implied and key in values]
        if any(values[key] != implied[key] for key in grid):  # then kmax follows the new grid
            implied = {key: value for key, value in implied.items() if key != "kmax"}
        return implied | values | {name: self.value}

    def _box(self, name: str, values: dict[str, Any]) -> dict[str, Any]:
        shape, dimension = self.shape, values.get("dimension")
        if dimension in (1, 2, 3) and dimension != len(shape):
            raise StudyError(
                f"{name} has shape {shape}, which does not suit dimension = {dimension}."
            )
        if not self.implied and values.keys() & ASPECTS:
            along_x = values.get("aspect_x", 1)
            is_usable = isinstance(along_x, int | float) and 1e-9 < along_x < 1e9
            return {
                "dimension": len(shape),
                "resolution": round(shape[0] / (along_x if is_usable else 1)),
            }
        unit = min((n for n in shape if n >= 8), default=shape[0])
        unit = next((n for n in shape if n == values.get("resolution")), unit)
        unit = self.implied.get("resolution", unit)
        return Box(unit, shape).settings | {"resolution": unit}

    def require_fit(self, name: str, point: Experiment) -> None:
        if not (box := point.model().box).is_spanned_by(self.shape):
            raise StudyError(
                f"{name} has shape {self.shape}, which is not in proportion to the box's "
                f"{box.shape}. Leave the aspects out, and they follow from it."
            )


class InputFields:
    """Collects in `fields` the arrays that the driver must put where the workers can read them."""

    def __init__(self, folder: Path, storage: Storage, parents: Parents) -> None:
        self.folder, self._storage, self._parents = folder, storage, parents
        self._starts: dict[str | int, list[Start]] = {}
        self.fields: dict[str, NDArray] = {}

    def starts(self, name: str, source: Any) -> list[Start]:
        """One for each run of a study, or else just one."""
        key = id(source) if hasattr(source, "__array__") else str(source)
        if key not in self._starts:
            self._starts[key] = list(self._find(name, source if isinstance(key, int) else key))
        return self._starts[key]

    def _find(self, name: str, source: Any) -> Iterator[Start]:
        if not isinstance(source, str):
            yield self._copied(name, _in_order(name, source), {}, Origin())
            return
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (it raises nothing)
        files = list(filter(os.path.isfile, (self.folder / path, path)))
        prefix, rest = source.partition(":")[0].strip().lower() + ":", source.partition(":")[2]
        if files:
            origin = Origin(file=encodable(path.name))
            yield self._copied(name, _read_npy(name, files[0]), {}, origin)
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
            yield self._copied(name, read_input(self._storage, source), {}, Origin())
        else:
            run = Catalog(self._storage.url).open(source)
            if "psi" not in run:
                raise StudyError(f"Run {source} stored no field: run it with store_field = true.")
            parent, field = Parent.stored(run), run["psi"].to_numpy()
            start = self._copied(name, field, parent.model, Origin(parent.run_id))
            # A user's experiment may store its field on a finer grid than its own.
            is_of_box = parent.box.is_spanned_by(field.shape)
            yield start._replace(shape=parent.box.shape) if is_of_box else start

    def _copied(self, name: str, field: NDArray, implied: dict[str, Any], origin: Origin) -> Start:
        _check(name, field)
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
    return Start(OF_RUN + parent.run_id, parent.model, origin, parent.box.shape)


def _in_order(name: str, array: Any) -> NDArray:
    """A labelled array says itself which axis is which."""
    if hasattr(array, "data_vars"):
        raise StudyError(f'{name} is a whole Dataset. Give it one variable, such as run["psi"].')
    if hasattr(array, "dims"):
        if set(array.dims) != set(axes := AXES[: len(array.dims)]):
            raise StudyError(
                f"{name} has the dimensions {array.dims}, but needs x, y and z; x and y; or x."
            )
        array = array.transpose(*axes)
    return np.asarray(array)


def _read_npy(name: str, path: Path) -> NDArray:
    try:
        field = np.load(path, allow_pickle=False)
        if not isinstance(field, np.ndarray):  # an .npz, which must hold just one array
            with field as archive:
                (field,) = archive.values()
    except Exception:  # NumPy raises many kinds of error for a file that is not its own
        raise StudyError(
            f"{name}: {path} does not hold one NumPy array. Write it with numpy.save(path, psi)."
        ) from None
    return field


def _check(name: str, field: NDArray) -> None:
    if field.ndim not in (1, 2, 3) or min(field.shape) < 2:
        raise StudyError(
            f"{name} has shape {field.shape}, but must be ψ[x, y, z], ψ[x, y] or ψ[x]."
        )
    if field.dtype.kind not in "cfiu" or not np.isfinite(field).all() or not field.any():
        raise StudyError(f"{name} must hold finite numbers, and not only zeros.")
