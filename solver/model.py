"""The equation of a uniform fluid in box units, as the paper has it."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from tgpe.solver.basis.box import BOX_PARAMETERS, CUBE_SETTINGS, Box, box_in
from tgpe.solver.basis.plane_waves import OVERSAMPLING, PlaneWaves
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError, require_choice, require_positive
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.terms.interaction import Interaction

# What makes a model. Experiments, rows, caches and fits all go by this list.
CUBE_PARAMETERS = ("resolution", "projector", "kmax", "coherence_length", "sound_speed")
MODEL_PARAMETERS = (*CUBE_PARAMETERS, *BOX_PARAMETERS)
# These choose how its field is held.
_REPRESENTATION = ("precision", "symmetric")
_WIDEST_CONSTANT = 1e30  # its powers in the equations must not overflow


def largest_kmax(resolution: int, projector: str) -> float:
    return resolution / OVERSAMPLING[projector]


def default_coherence_length(resolution: int, projector: str) -> float:
    """The paper's ξ, which keeps ξ·kmax the same on every grid and for both projectors."""
    return 3.2 * math.sqrt(2) / resolution * (OVERSAMPLING[projector] / 3)


def _constant(name: str, value: float) -> float:
    if not 1 / _WIDEST_CONSTANT <= require_positive(name, value) <= _WIDEST_CONSTANT:
        bounds = f"{1 / _WIDEST_CONSTANT:g} and {_WIDEST_CONSTANT:g}"
        raise ParameterError(f"{name} = {value:g} must lie between {bounds}.")
    return float(value)


class Model(Equation):
    """A superfluid in a periodic box, truncated to the modes |k| < kmax.

    The box has the first `dimension` of the axes x, y and z. Each side is 2π long and has
    `resolution` points, both times that axis's aspect. `shape`, `lengths` and `volume` follow.
    Counterflow and momentum are along the last axis.

    Its equation has ħ = 2α = √2·cξ and g = c². Energies are per volume, and so is the temperature:
    that of one mode is T·volume/𝒩. The `projector` is `"single"`, or the paper's `"double"` one.
    `kernel` and `threads` are those of an `Equation`.

    A `symmetric` model holds only fields with the symmetries of the Taylor–Green flow, in 1/32 of
    the space and time. Its amplitudes belong to orthonormal products of cosines, and
    `mode_count` counts those.
    """

    def __init__(
        self,
        resolution: int,
        *,
        coherence_length: float | None = None,
        sound_speed: float = 2.0,
        kmax: float | None = None,
        projector: str = "single",
        precision: str = "float64",
        kernel: str = "auto",
        symmetric: bool = False,
        threads: int = 1,
        dimension: int = 3,
        aspect_x: float = 1.0,
        aspect_y: float = 1.0,
        aspect_z: float = 1.0,
    ) -> None:
        require_choice("projector", projector, tuple(OVERSAMPLING))
        box = Box.checked(resolution, dimension, (aspect_x, aspect_y, aspect_z))
        if symmetric:
            _require_cube(box, "A symmetric field")
        if symmetric and resolution % 4:
            raise ParameterError(
                f"resolution = {resolution} must be a multiple of 4 for a symmetric field."
            )
        kmax = _cutoff(kmax, box.resolution, projector)
        basis = PlaneWaves(box, kmax, precision, projector, bool(symmetric))
        if coherence_length is None:
            coherence_length = default_coherence_length(box.resolution, projector)
        xi, c = (
            _constant("coherence_length", coherence_length),
            _constant("sound_speed", sound_speed),
        )
        super().__init__(basis, 2 * (c * xi / math.sqrt(2)), [Interaction(c * c)], kernel, threads)
        self.coherence_length, self.sound_speed = xi, c  # as given, with no rounding
        self.reported_volume, self.rest_energy = 1.0, c * c / 2

    @classmethod
    def described_by(cls, values: Mapping[str, Any], **others: Any) -> "Model":
        """From anything that holds the model's parameters among others, such as a run's row."""
        given = {name: values[name] for name in CUBE_PARAMETERS if name in values}
        return cls(**given, **(box.settings if (box := box_in(values)) else {}), **others)

    @property
    def settings(self) -> dict[str, Any]:
        """kmax and ξ are among them, so they do not follow a changed resolution."""
        own = {name: getattr(self, name) for name in (*CUBE_PARAMETERS, *_REPRESENTATION)}
        return own | self.box.settings

    def thermal_energy(self, temperature: Any) -> Any:
        return temperature * self.volume / self.mode_count

    def require_cube(self, what: str) -> None:
        _require_cube(self.box, what)

    def nonlinear(self, amplitudes: NDArray, out: NDArray | None = None) -> NDArray:
        """The force over c²: P[|ψ|²ψ], or P[P[|ψ|²]ψ] with the double projector."""
        return self._evaluated(self._kept_evaluator("nonlinear", DENSITY), amplitudes, out, 0.0)

    def __repr__(self) -> str:
        own = self.box.settings.items()
        box = "".join(f", {name}={x:.9g}" for name, x in own if x != CUBE_SETTINGS[name])
        symmetric = ", symmetric=True" if self.symmetric else ""
        return (
            f"Model({self.resolution}{box}, coherence_length={self.coherence_length:.6g}, "
            f"sound_speed={self.sound_speed:.6g}, kmax={self.kmax:.6g}, "
            f"projector={self.projector!r}, precision={self.precision!r}{symmetric})"
        )


def _cutoff(kmax: float | None, resolution: int, projector: str) -> float:
    limit = largest_kmax(resolution, projector)
    if kmax is not None and kmax > limit * (1 + 1e-11):
        raise ParameterError(
            f"kmax = {kmax} aliases: with the {projector} projector it can be at most "
            f"resolution/{OVERSAMPLING[projector]} = {limit:.12g}. "
            "Leave kmax out to get that, or raise the resolution."
        )
    return limit if kmax is None else min(float(kmax), limit)


def _require_cube(box: Box, what: str) -> None:
    if not box.is_cube:
        raise ParameterError(
            f"{what} needs a cube, and this box is {box}: leave out dimension and the aspects."
        )


def model_of(equation: Equation, what: str, instead: str) -> Model:
    """For what holds only in the paper's uniform fluid of density 1."""
    if not isinstance(equation, Model):
        raise ParameterError(f"{what} is for a Model. For a Gas use {instead}.")
    return equation
