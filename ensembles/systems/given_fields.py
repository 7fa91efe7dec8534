"""A field that a study gives to its runs: from a file, an array, a stored run or a parent."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tgpe.ensembles.errors import StudyError
from tgpe.solver.basis.box import ASPECTS, Box
from tgpe.solver.measurements.field_spectrum import FieldSpectrum


class Origin(NamedTuple):
    """Where a run's first field comes from. It `waits` for a parent whose field it reads itself."""

    parent_id: str | None = None
    waits: bool = False
    file: str | None = None


class GivenField(NamedTuple):
    """The `value` of the parameter that names it, and all that planning knows of it.

    A bare array has a `shape`, but does not say how many of its points span 2π. A file may tell
    its `lengths`. A parent of the same `system` has keys that its child `inherits`, as a study
    would type them. None stands for a key that the child must give itself.
    """

    value: str
    origin: Origin
    shape: tuple[int, ...]
    system: str = ""  # of the run that it comes from
    inherits: Mapping[str, Any] = {}
    own_keys: Mapping[str, Mapping[str, Any]] = {}  # more, for a child of the experiment so named
    size: Mapping[str, Any] = {}  # the key that fixed a parent's atoms
    lengths: tuple[float, ...] = ()
    has_units: bool = False
    has_scale: bool = False
    middle: tuple[float, ...] = ()  # of a file's box, if its coordinates have another origin
    spectrum: FieldSpectrum | None = None  # of a state that exists already
    is_potential: bool = False
    height: float = 0.0  # of a potential
    is_stored: bool = False  # it comes from a catalog, and so follows our conventions

    def grid_keys(self, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """The resolution, dimension and aspects that its shape implies, beside these `values`."""
        shape, dimension = self.shape, values.get("dimension")
        if dimension in (1, 2, 3) and dimension != len(shape):
            raise StudyError(
                f"{name} has shape {shape}, which does not suit dimension = {dimension}."
            )
        if not self.inherits and values.keys() & ASPECTS:
            along_x = values.get("aspect_x", 1)
            is_usable = isinstance(along_x, int | float) and 1e-9 < along_x < 1e9
            resolution = round(shape[0] / (along_x if is_usable else 1))
            return {"dimension": len(shape), "resolution": resolution}
        unit = min((n for n in shape if n >= 8), default=shape[0])
        unit = next((n for n in shape if n == values.get("resolution")), unit)
        unit = self.inherits.get("resolution", unit)
        return Box(unit, shape).settings | {"resolution": unit}
