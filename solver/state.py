"""One field of an equation."""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tgpe.common import notebook_html
from tgpe.solver.basis.box import AXES
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_positive


class State:
    """ψ = Σ A_k exp(ik·x), as a copy of `amplitudes` in the order of `model.wave_vectors`.

    x counts from the grid's first point, which for a `Gas` is the corner at −`lengths`/2. In the
    oscillator basis, the amplitudes are those of the trap's modes, over the root of the volume.
    """

    def __init__(self, model: Equation, amplitudes: ArrayLike) -> None:
        self.model = model
        self.amplitudes = np.array(amplitudes, dtype=model.complex_type)
        if self.amplitudes.shape != (model.mode_count,):
            raise ParameterError(
                f"The model keeps {model.mode_count} modes, but the amplitudes have shape "
                f"{self.amplitudes.shape}. For values on the grid use State.from_field."
            )

    def _facts(self) -> dict[str, float]:
        density = float(np.vdot(self.amplitudes, self.amplitudes).real)
        if self.model.can_form_cloud:
            return {"atoms": density * self.model.volume}
        condensate = abs(complex(self.amplitudes[self.model.modes.zero])) ** 2
        return {"density": density, "condensate fraction": condensate / density if density else 0.0}

    def __repr__(self) -> str:
        facts = ", ".join(f"{name} {value:.6g}" for name, value in self._facts().items())
        return f"<State of {self.model!r}: {facts}>"

    def _repr_html_(self) -> str:
        facts = {"modes": self.model.mode_count} | self._facts()
        return notebook_html.paragraph(f"A state of {self.model!r}") + notebook_html.table([facts])

    @classmethod
    def uniform(cls, model: Equation, density: float = 1.0) -> "State":
        """The fluid at rest, ψ = √density."""
        amplitudes = np.zeros(model.mode_count, model.complex_type)
        amplitudes[model.modes.zero] = math.sqrt(require_positive("density", density))
        return cls(model, amplitudes)

    @classmethod
    def from_field(cls, model: Equation, field: ArrayLike) -> "State":
        """The projection of ψ[x, y, z], given at evenly spaced points, on the kept modes.

        It has as many axes as the box. A DataArray's may be in any order, if they are named x, y
        and z. A field on a finer or coarser grid than the model's is interpolated through its
        Fourier series. A symmetric model keeps only its symmetric part.
        """
        values, box = _in_order(field), model.box
        if not box.is_spanned_by(values.shape) or max(values.shape) < 3:
            wanted = "a cube" if box.is_cube else f"in proportion to the box's {box.shape}"
            raise ParameterError(f"The field has shape {values.shape}, but must be {wanted}.")
        with np.errstate(invalid="ignore"):
            amplitudes = model.basis.from_grid(values)
        if not cmath.isfinite(amplitudes.sum()):
            raise ParameterError("The field holds masked, NaN or infinite values.")
        return cls(model, amplitudes)

    def to_field(self) -> NDArray:
        """ψ[x, y, z] at the grid's points: 2πj/N for a `Model`, and a `Gas`'s `coordinates`."""
        return self.model.basis.to_grid(self.amplitudes)

    def unfolded(self) -> "State":
        """The same field on general plane waves, from a symmetric or an oscillator basis."""
        if (general := self.model.on_plane_waves) is self.model:
            return self
        if self.model.oscillator:
            return State.from_field(general, self.to_field())
        return State(general, self.model.modes.unfolded(self.amplitudes, general.modes))


def checked_state(state: State) -> State:
    """For a public function, which may be handed what holds a state."""
    if not isinstance(state, State):
        raise ParameterError(
            f"Give a State, not a {type(state).__name__}. That of ground_state(…) is its .state, "
            "and thermal_state(…) returns a state and its μ."
        )
    return state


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
