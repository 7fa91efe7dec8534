"""The snapshots that a run has written so far."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.run_store.fields import (
    AXES,
    SNAPSHOT_TIME,
    SNAPSHOTS,
    FieldStore,
    are_stored,
    positions,
    shape_of,
    write_field,
)
from tgpe.catalog.storage.storage import Storage
from tgpe.solver.basis.box import Box
from tgpe.solver.errors import DivergenceError, ParameterError

if TYPE_CHECKING:
    import xarray as xr


class StreamedFields:
    def __init__(self, storage: Storage, run_id: str, saved: list[FieldStore], box: Box) -> None:
        self._storage, self._run_id, self._box = storage, run_id, box
        self._by_time = {entry["time"]: entry for entry in saved}
        self._saved_times = set(self._by_time)
        self._side: float | None = None
        self._units: dict[str, str] = {}

    def measure_in(self, side: float, of_field: str, of_length: str, of_time: str) -> None:
        """For a box of that side around the origin, with these units."""
        self._side = side
        self._units = {SNAPSHOTS: of_field, SNAPSHOT_TIME: of_time} | dict.fromkeys(AXES, of_length)

    @property
    def entries(self) -> list[FieldStore]:
        return sorted(self._by_time.values(), key=lambda entry: entry["time"] or 0.0)

    def add(self, time: float, field: NDArray) -> FieldStore | None:
        """Returns the entry, if it is new."""
        time = float(time) if self._side else round(float(time), 9)
        field = np.asarray(field)
        if time in self._saved_times:  # a resumed run repeats the calls between its advances
            return None
        if not self._box.is_spanned_by(field.shape) or field.dtype.kind not in "cf":
            wanted = "a cube" if self._box.is_cube else f"a grid like the box's {self._box.shape}"
            raise ParameterError(
                f"stream_field takes {wanted} of real or complex numbers, not {field.dtype} of "
                f"shape {field.shape}."
            )
        if not (np.isfinite(time) and all(np.isfinite(x).all() for x in np.atleast_2d(field))):
            raise DivergenceError(f"The field at t = {time} is not finite: lower time_step.")
        if (first := next(iter(self._by_time.values()), None)) and first["size"] != len(field):
            raise ParameterError("All the snapshots of a run must have one shape.")
        place = self._storage, self._run_id, SNAPSHOTS
        units = self._units.get(SNAPSHOTS)
        entry = write_field(*place, field, self._box.aspects, time, side=self._side, units=units)
        if self._by_time.setdefault(time, entry) != entry:
            raise ParameterError(f"stream_field got two different fields for t = {time}.")
        return entry

    def labelled(self, dataset: "xr.Dataset") -> "xr.Dataset":
        """The dataset with the snapshots' coordinates, once it is sure that they will fit in."""
        if not (entries := self.entries):
            return dataset
        if not are_stored(self._storage, self._run_id, entries):
            raise ParameterError("A snapshot was deleted while the run was under way.")
        shape, times = shape_of(entries[0]), [entry["time"] for entry in entries]
        lengths = {SNAPSHOT_TIME: len(times), **dict(zip(AXES, shape, strict=False))}
        clashes = [name for name, n in lengths.items() if dataset.sizes.get(name, n) != n]
        if SNAPSHOTS in dataset:
            clashes.append(SNAPSHOTS)
        if clashes:
            raise ParameterError(
                f"Its {clashes[0]} clashes with that of the streamed fields: rename it."
            )
        axes = {SNAPSHOT_TIME: np.array(times), **positions(shape, self._box.aspects, self._side)}
        coordinates = {
            name: (name, values, {"units": self._units[name]} if self._units else {})
            for name, values in axes.items()
        }
        return dataset.assign_coords({k: v for k, v in coordinates.items() if k not in dataset})
