"""The truncated model: its grid, its constants and its one nonlinear term."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.box import BOX_PARAMETERS, CUBE_SETTINGS, Box, box_in
from tgpe.solver.errors import ParameterError
from tgpe.solver.kernels import Kernel, make_kernel
from tgpe.solver.kernels.vector import VectorKernel
from tgpe.solver.modes import Modes
from tgpe.solver.symmetric.modes import SymmetricModes

# What makes a model. Experiments, rows, caches and fits all go by this list.
CUBE_PARAMETERS = ("resolution", "projector", "kmax", "coherence_length", "sound_speed")
MODEL_PARAMETERS = (*CUBE_PARAMETERS, *BOX_PARAMETERS)
# These choose how its field is held.
_REPRESENTATION = ("precision", "symmetric")
_WIDEST_CONSTANT = 1e30  # its powers in the equations must not overflow
# The grid must be this many times finer than kmax, or the nonlinear term aliases.
_OVERSAMPLING = {"double": 3, "single": 4}


@lru_cache(maxsize=2)
def _shared_modes(kmax: float, aspects: tuple[float, ...], symmetric: bool) -> Any:
    return SymmetricModes(kmax) if symmetric else Modes(kmax, aspects)


def largest_kmax(resolution: int, projector: str) -> float:
    return resolution / _OVERSAMPLING[projector]


def default_coherence_length(resolution: int, projector: str) -> float:
    """The paper's ξ, which keeps ξ·kmax the same on every grid and for both projectors."""
    return 3.2 * math.sqrt(2) / resolution * (_OVERSAMPLING[projector] / 3)


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ParameterError(f"{name} = {value!r} is not one of: {', '.join(choices)}.")


def require_positive(name: str, value: float, *, or_zero: bool = False) -> float:
    if not (math.isfinite(value) and (value > 0 or (or_zero and value == 0))):
        raise ParameterError(f"{name} = {value} must be {'0 or more' if or_zero else 'above 0'}.")
    return float(value)


def _constant(name: str, value: float) -> float:
    if not 1 / _WIDEST_CONSTANT <= require_positive(name, value) <= _WIDEST_CONSTANT:
        bounds = f"{1 / _WIDEST_CONSTANT:g} and {_WIDEST_CONSTANT:g}"
        raise ParameterError(f"{name} = {value:g} must lie between {bounds}.")
    return float(value)


class Model:
    """A superfluid in a periodic box, truncated to the modes |k| < kmax.

    The box has the first `dimension` of the axes x, y and z. Each side is 2π long and has
    `resolution` points, both times that axis's aspect. `shape`, `lengths` and `volume` follow.
    Counterflow and momentum are along the last axis.

    With ψ = Σ A_k exp(ik·x) and P the projector on those modes, the nonlinear term is
    P[|ψ|²ψ] for `projector="single"` and P[P[|ψ|²]ψ] for `"double"`. `kernel` is `"vector"`,
    `"fftw"`, or `"auto"` for the vector kernel wherever it serves. One evaluation uses up to
    `threads` cores, and gives the same bits for any number. That attribute may change at any time;
    treat the others as read-only. Threads may share a model.

    A `symmetric` model holds only fields with the symmetries of the Taylor–Green flow, in 1/32 of
    the space and time. Its amplitudes belong to orthonormal products of cosines, and
    `mode_count` counts those.
    """

    box: Box
    dimension: int
    shape: tuple[int, ...]
    lengths: tuple[float, ...]
    volume: float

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
        require_choice("projector", projector, tuple(_OVERSAMPLING))
        require_choice("precision", precision, ("float64", "float32"))
        require_choice("kernel", kernel, ("auto", "vector", "fftw"))
        self._take_box(Box.checked(resolution, dimension, (aspect_x, aspect_y, aspect_z)))
        if symmetric:
            self.require_cube("A symmetric field")
        if symmetric and resolution % 4:
            raise ParameterError(
                f"resolution = {resolution} must be a multiple of 4 for a symmetric field."
            )
        if threads not in range(1, 4097):
            raise ParameterError(f"threads = {threads} must be a whole number, 1 or more.")
        self.resolution, self.threads = int(resolution), int(threads)
        self.projector = projector
        self.precision = precision
        self.symmetric = bool(symmetric)
        self.kmax = self._checked_kmax(kmax)
        if not self.kmax > (least := self.box.smallest_wavenumber) * (1 + 1e-9):
            raise ParameterError(
                f"kmax = {self.kmax} must be above {least:g}, or only k = 0 is kept."
            )
        if coherence_length is None:
            coherence_length = default_coherence_length(self.resolution, projector)
        self.coherence_length = _constant("coherence_length", coherence_length)
        self.sound_speed = _constant("sound_speed", sound_speed)
        self.alpha = self.sound_speed * self.coherence_length / math.sqrt(2)
        self.beta = self.sound_speed / (math.sqrt(2) * self.coherence_length)
        self.real_type = np.dtype(precision)
        self.complex_type = np.result_type(self.real_type, np.complex64)
        self.field_bytes = self.complex_type.itemsize * self.box.points // (32 if symmetric else 1)
        self.modes = _shared_modes(self.kmax, self.box.aspects, self.symmetric)
        self._requested_kernel = kernel
        self._per_thread = threading.local()

    @classmethod
    def described_by(cls, values: Mapping[str, Any], **others: Any) -> "Model":
        """From anything that holds the model's parameters among others, such as a run's row."""
        given = {name: values[name] for name in CUBE_PARAMETERS if name in values}
        return cls(**given, **(box.settings if (box := box_in(values)) else {}), **others)

    @property
    def settings(self) -> dict[str, Any]:
        """All that the results of a computation with it depend on."""
        own = {name: getattr(self, name) for name in (*CUBE_PARAMETERS, *_REPRESENTATION)}
        return own | self.box.settings

    def _take_box(self, box: Box) -> None:
        self.box, self.shape, self.lengths, self.volume = box, box.shape, box.lengths, box.volume
        for name, value in box.settings.items():
            setattr(self, name, value)

    def _checked_kmax(self, kmax: float | None) -> float:
        limit = largest_kmax(self.resolution, self.projector)
        if kmax is None:
            return limit
        if kmax > limit * (1 + 1e-11):
            raise ParameterError(
                f"kmax = {kmax} aliases: with the {self.projector} projector it can be at most "
                f"resolution/{_OVERSAMPLING[self.projector]} = {limit:.12g}. "
                "Leave kmax out to get that, or raise the resolution."
            )
        return min(float(kmax), limit)

    def changed(self, **changes: Any) -> "Model":
        """A model with these arguments changed. kmax and ξ do not follow the resolution."""
        execution: dict[str, Any] = {"kernel": self._requested_kernel, "threads": self.threads}
        return Model(**self.settings | execution | changes)

    def require_general(self, what: str) -> None:
        if self.symmetric:
            raise ParameterError(
                f"{what} breaks the symmetries: use a model that is not symmetric."
            )

    def refuse_gas(self, what: str, instead: str) -> None:
        if self.box.side:
            raise ParameterError(f"{what} is for a Model. For a Gas use {instead}.")

    def _stretch(self, side: float) -> None:
        """Give the box that side, and keep the same modes."""
        self._take_box(replace(self.box, side=side))
        self.kmax *= 2 * math.pi / side
        self.modes = _shared_modes(self.kmax, self.box.periods, False)

    def require_cube(self, what: str) -> None:
        self.refuse_gas(what, "ground_state and imprinted")
        if not self.box.is_cube:
            raise ParameterError(
                f"{what} needs a cube, and this box is {self.box}: leave out dimension and the "
                "aspects."
            )

    @property
    def slowest_time(self) -> float:
        """In which the SGLE relaxes the longest sound wave."""
        return max(self.box.aspects) ** 2 / self.alpha

    @property
    def gains_from_threads(self) -> bool:
        """On smaller grids, waking a thread costs more than it saves."""
        return self.box.points >= (192 if self.symmetric else 96) ** 3

    @property
    def useful_threads(self) -> int:
        return self.threads if self.threads > 1 and self.gains_from_threads else 1

    @property
    def mode_count(self) -> int:
        """𝒩, the number of kept modes."""
        return self.modes.count

    @property
    def wave_vectors(self) -> NDArray:
        """k of each amplitude, with shape (𝒩, dimension). Integers, if all aspects are 1."""
        return np.stack(self.modes.components, axis=1)

    @property
    def kernel(self) -> str:
        """What computes the nonlinear term: `"vector"`, `"fftw"` or, if symmetric, `"matrix"`."""
        return self._kernel().name

    def _kernel(self) -> Kernel:
        try:
            return self._per_thread.kernel
        except AttributeError:
            self._per_thread.kernel = make_kernel(
                self._requested_kernel, self.shape, self.modes, self.projector, self.real_type
            )
            return self._per_thread.kernel

    def compiled_nonlinear(self) -> tuple[int, int] | None:
        """For a compiled loop in this thread: the addresses of the term and of its work table."""
        kernel = self._kernel()
        if self.useful_threads == 1 and isinstance(kernel, VectorKernel):
            return kernel.entry
        return None

    def nonlinear(self, amplitudes: NDArray, out: NDArray | None = None) -> NDArray:
        """The nonlinear term of a state's amplitudes, on the same modes."""
        amplitudes = np.ascontiguousarray(amplitudes, self.complex_type)
        if out is None:
            out = np.empty_like(amplitudes)
        elif not (out.flags.c_contiguous and out.flags.writeable):  # the kernel takes an address
            out[...] = self.nonlinear(amplitudes)
            return out
        shape = (self.modes.count,)
        if amplitudes.shape != shape or out.shape != shape or out.dtype != self.complex_type:
            raise ParameterError(f"This model takes {shape[0]} amplitudes of {self.complex_type}.")
        self._kernel()(amplitudes, out, self.useful_threads)
        return out

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("modes", "_per_thread")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modes = _shared_modes(state["kmax"], state["box"].periods, state["symmetric"])
        vars(self).update(state, modes=modes, _per_thread=threading.local())

    def __repr__(self) -> str:
        own = self.box.settings.items()
        box = "".join(f", {name}={x:.9g}" for name, x in own if x != CUBE_SETTINGS[name])
        return (
            f"Model({self.resolution}{box}, coherence_length={self.coherence_length:.6g}, "
            f"sound_speed={self.sound_speed:.6g}, kmax={self.kmax:.6g}, "
            f"projector={self.projector!r}, precision={self.precision!r}"
            f"{', symmetric=True' * self.symmetric})"
        )
