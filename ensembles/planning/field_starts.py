"""What a field implies for the run that takes it."""

from typing import Any, NamedTuple

from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.any_box import AnyBoxExperiment
from tgpe.ensembles.experiments.gas.experiment import GasExperiment
from tgpe.ensembles.planning import gas_studies
from tgpe.ensembles.systems.experiment import Experiment
from tgpe.solver.basis.box import ASPECTS, Box
from tgpe.solver.measurements.field_spectrum import FieldSpectrum


class Origin(NamedTuple):
    """Where a run's first field comes from. It `waits` for a parent whose field it reads itself."""

    parent_id: str | None = None
    waits: bool = False
    file: str | None = None


class Start(NamedTuple):
    """The parameter's value, and the other parameters that its source implies.

    A bare array has a `shape`, but does not say how many of its points span 2π. A file may tell
    its `lengths`, and a gas has `lent` its children more.
    """

    value: str
    implied: dict[str, Any]
    origin: Origin
    shape: tuple[int, ...]
    lengths: tuple[float, ...] = ()
    has_units: bool = False
    has_scale: bool = False
    lent: str = ""
    middle: tuple[float, ...] = ()  # of a file's box, if its coordinates have another origin
    spectrum: FieldSpectrum | None = None  # of a state that exists already
    height: float = 0.0  # of a potential
    is_stored: bool = False  # it comes from a catalog, and so follows our conventions

    def applied(self, kind: type[Experiment], name: str, values: dict[str, Any]) -> dict[str, Any]:
        if issubclass(kind, GasExperiment):
            return self._for_gas(name, values) | {name: self.value}
        if self.lent:
            raise StudyError(f'{name} is the field of a gas: continue it with experiment = "gas".')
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

    def _for_gas(self, name: str, values: dict[str, Any]) -> dict[str, Any]:
        values = gas_studies.with_lent(self.lent, values) if self.lent else values
        length, is_si = gas_studies.sides_of(values)
        if (self.has_units or self.has_scale) and not is_si:
            cure = "" if self.lent else " If they are not meant, add ?length_unit=1&unit=1."
            raise StudyError(f"{name} has laboratory units: name the atom.{cure}")
        if self.lent and is_si and not self.has_units:
            raise StudyError(f"{name} is in plain numbers: leave the atom out.")
        box = self._box(name, values)
        if self.lengths and self.has_units == is_si:
            return gas_studies.box_from_file(self.shape, self.lengths, values) | values
        if length is None:
            what = "the unit of its lengths" if self.lengths else "the size of its box"
            raise StudyError(f"{name} does not tell {what}: give box_length.")
        return box | values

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
        if (
            isinstance(point, GasExperiment)
            and self.lengths
            and self.has_units == (point.units == "SI")
        ):
            gas_studies.require_same_box(name, self.lengths, point)
        if not (box := point.model().box).is_spanned_by(self.shape):
            raise StudyError(
                f"{name} has shape {self.shape}, which is not in proportion to the box's "
                f"{box.shape}. Leave the aspects out, and they follow from it."
            )
