"""One field of a model."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.common import notebook_html
from tgpe.solver.box import AXES
from tgpe.solver.errors import ParameterError
from tgpe.solver.model import Model, require_positive
from tgpe.solver.symmetric.basis import whole_field
from tgpe.solver.transforms import kept_grid


class State:
    """ψ = Σ A_k exp(ik·x), as a copy of `amplitudes` in the order of `model.wave_vectors`."""

    def __init__(self, model: Model, amplitudes: ArrayLike) -> None:
        self.model = model
        self.amplitudes = np.array(amplitudes, dtype=model.complex_type)
        if self.amplitudes.shape != (model.mode_count,):
            raise ParameterError(
                f"The model keeps {model.mode_count} modes, but the amplitudes have shape "
                f"{self.amplitudes.shape}. For values on the grid use State.from_field."
            )

    def _facts(self) -> dict[str, float]:
        density = float(np.vdot(self.amplitudes, self.amplitudes).real)
        condensate = abs(complex(self.amplitudes[self.model.modes.zero])) ** 2
        return {"density": density, "condensate fraction": condensate / density if density else 0.0}

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value:.6g}" for name, value in self._facts().items())
        return f"<State of {self.model!r}: {facts}>"

    def _repr_html_(self) -> str:
        facts = {"modes": self.model.mode_count} | self._facts()
        return notebook_html.paragraph(f"A state of {self.model!r}") + notebook_html.table([facts])

    @classmethod
    def uniform(cls, model: Model, density: float = 1.0) -> "State":
        """The fluid at rest, ψ = √density."""
        amplitudes = np.zeros(model.mode_count, model.complex_type)
        amplitudes[model.modes.zero] = math.sqrt(require_positive("density", density))
        return cls(model, amplitudes)

    @classmethod
    def from_field(cls, model: Model, field: ArrayLike) -> "State":
        """The projection of ψ[x, y, z], given at the points 2πj/N, on the kept modes.

        It has as many axes as the box. A DataArray's may be in any order, if they are named x, y
        and z. A field on a finer or coarser grid than the model's is interpolated through its
        Fourier series. A symmetric model keeps only its symmetric part.
        """
        if model.symmetric:
            whole = cls.from_field(model.changed(symmetric=False), field)
            return cls(model, model.modes.folded(whole.amplitudes, whole.model.modes))
        values, box = _in_order(field), model.box
        if not box.is_spanned_by(values.shape) or max(values.shape) < 3:
            wanted = "a cube" if box.is_cube else f"in proportion to the box's {box.shape}"
            raise ParameterError(f"The field has shape {values.shape}, but must be {wanted}.")
        with np.errstate(invalid="ignore"):
            if model.kmax <= len(values) / box.periods[0] / 2:
                grid = kept_grid(values.shape, model.modes, model.complex_type)
                grid.field[...] = values
                amplitudes = grid.analyze()
            else:
                amplitudes = _all_waves(model, values)
        if not cmath.isfinite(amplitudes[model.modes.zero]):  # the mean of all the values
            raise ParameterError("The field holds masked, NaN or infinite values.")
        return cls(model, amplitudes)

    def to_field(self) -> NDArray:
        """ψ[x, y, z] at the points 2πj/N, with the model's `shape`."""
        model = self.model
        if model.symmetric:
            return whole_field(model.modes.to_cube(self.amplitudes), model.resolution)
        grid = kept_grid(model.shape, model.modes, model.complex_type)
        field = grid.synthesize(self.amplitudes)
        return field.copy() if grid.is_kept else field

    def unfolded(self) -> "State":
        """The same field in the general model."""
        if not self.model.symmetric:
            return self
        general = self.model.changed(symmetric=False)
        return State(general, self.model.modes.unfolded(self.amplitudes, general.modes))


def _in_order(field: Any) -> NDArray:
    """ψ[x, y, z] with rising coordinates, as far as the field names them."""
    if np.ma.is_masked(field):
        return field.astype(complex).filled(np.nan)
    names = {str(dim).lower(): dim for dim in getattr(field, "dims", ())}
    if not names.keys() & AXES:
        return np.asarray(field)
    if len(names.keys() & AXES) < field.ndim:
        raise ParameterError(
            f"The field has the dimensions {field.dims}, but needs only x, y and z. Rename them, "
            "or pick one value of the others, as in psi.isel(time=-1)."
        )
    for dim, index in field.indexes.items():
        if dim in field.dims and not index.is_monotonic_increasing:
            field = field.sortby(dim)
    return np.asarray(field.transpose(*(names[name] for name in sorted(names))))


def _all_waves(model: Model, values: NDArray) -> NDArray:
    """The amplitudes of a field on a grid so coarse that the model has modes which it lacks."""
    waves = np.fft.fftn(values.astype(complex), norm="forward")
    amplitudes = waves.ravel()[model.modes.grid_index(values.shape)]
    for numbers, count in zip(model.modes.numbers, values.shape, strict=True):
        amplitudes[2 * abs(numbers) > count] = 0
        # The shortest wave runs neither way, so k and −k share its atoms.
        amplitudes[2 * abs(numbers) == count] *= math.sqrt(0.5)
    return amplitudes
