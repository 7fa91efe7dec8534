"""What a record sees: the run that it belongs to, the field at one time, and its own samples."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.ensembles.records.results import Scales
from tgpe.ensembles.running.loop import Run
from tgpe.solver.centre_of_mass import CentreOfMass, mean_place_and_momenta
from tgpe.solver.equation import Equation
from tgpe.solver.measurements.ordering import without_vacuum
from tgpe.solver.statistics.estimates import Estimate
from tgpe.solver.steppers.base import Stepper
from tgpe.solver.totals import Totals, occupations
from tgpe.solver.whole_gas.camera import Lacking


class SteadyBath(NamedTuple):
    """A bath whose T, w and μ do not change. With no μ here, the stepper steers and tells it."""

    temperature: float
    counterflow: float = 0.0
    chemical_potential: float | None = None


class Reservoir(NamedTuple):
    """The `atoms` that a field lacks, or None if the `doubt` about its grid is too grave for that.

    `lacking` says where they were in their equilibrium, if that is known.
    """

    atoms: float | None = 0.0
    lacking: Lacking | None = None
    is_flying: bool = False
    is_inherited: bool = False
    doubt: str | None = None

    @property
    def equilibrium(self) -> Lacking | None:
        """If it is the run's own."""
        return None if self.is_inherited else self.lacking


@dataclass(frozen=True)
class Context:
    """All that the records and checks know of a run. It is in the solver's units.

    `equation` is the one that is integrated, with any schedule of g. `vacuum` is a Wigner start's
    noise in each |A_k|². A field that `is_warm` has noise up to its cutoff, or will get it.
    `accept` names what a cold gas may depend on: "cutoff" or "box".
    """

    run: Run
    equation: Equation
    scales: Scales | None = None  # None in box units
    vacuum: float = 0.0
    coarse_graining: float | None = None  # in box units it counts healing lengths
    has_bath: bool = False
    steady_bath: SteadyBath | None = None
    is_warm: bool = False
    accept: Collection[str] = ()
    reservoir: Reservoir = Reservoir()  # noqa: RUF009 (it cannot change)
    is_in_equilibrium: bool = False  # that of its thermal start, whose ensemble gives its means
    centre: CentreOfMass | None = None  # if the stepper's field is that in its frame
    keys: Any = None  # `keys[name]` is the value of a parameter

    @property
    def in_box_units(self) -> bool:
        return self.scales is None

    @property
    def is_cold(self) -> bool:
        """Whether it must not depend on its cutoff."""
        return not (self.is_warm or "cutoff" in self.accept)

    @property
    def background(self) -> float:
        """The density of the vacuum's noise."""
        return self.vacuum * self.equation.mode_count


class Frame:
    """The field at one `time`. What follows from it is worked out once, for all records.

    It is good only until the stepper goes on. Treat its arrays as read-only.
    """

    def __init__(self, context: Context, stepper: Stepper, earlier: NDArray | None = None) -> None:
        """With the `earlier` amplitudes of a chain, it has no totals."""
        self.context, self.stepper, self.time = context, stepper, stepper.time
        self._earlier = earlier
        self._shared: dict[Callable, Any] = {}

    @cached_property
    def amplitudes(self) -> NDArray:
        return self.stepper.amplitudes if self._earlier is None else self._earlier

    @cached_property
    def waves(self) -> NDArray:
        """The amplitudes of plane waves, in any basis."""
        if not ((equation := self.context.equation).oscillator or self.context.centre):
            return self.amplitudes
        return equation.on_plane_waves.basis.from_grid(self.field)

    @cached_property
    def field(self) -> NDArray:
        """ψ on the grid."""
        equation, centre = self.context.equation, self.context.centre
        field = equation.basis.to_grid(self.amplitudes)
        return centre.field(field, equation.box, self.time) if centre else field

    @cached_property
    def inner(self) -> "Frame":
        """The same as its centre of mass sees it, if that is followed apart."""
        stepper, context = self.stepper, self.context
        if not context.centre:
            return self
        return Frame(replace(context, equation=stepper.model, centre=None), stepper)

    @cached_property
    def density(self) -> NDArray:
        """|ψ|² on the grid, less the vacuum's noise."""
        return occupations(self.field) - self.context.background

    @cached_property
    def totals(self) -> Totals:
        """The atoms, the momentum and the energies, less the vacuum's noise."""
        equation, vacuum = self.context.equation, self.context.vacuum
        if centre := self.context.centre:
            place, momenta = mean_place_and_momenta(equation, self.amplitudes)
            return centre.totals(self.inner.totals, place, momenta, self.time)
        return without_vacuum(self.stepper.totals, equation, self.amplitudes, vacuum, self.time)

    @property
    def lost_atoms(self) -> float:
        """Those that the equation's losses have taken so far."""
        stepper: Any = self.stepper  # a sampler has none, and takes no lossy equation
        return stepper.lost_atoms if self.context.equation.is_lossy else 0.0

    def shared(self, measure: Callable[["Frame"], Any]) -> Any:
        """`measure(frame)`, for what several records need."""
        if measure not in self._shared:
            self._shared[measure] = measure(self)
        return self._shared[measure]


@dataclass(frozen=True)
class Series:
    """One record's `samples`, at their `times`. Means go over those that are `late`.

    `final` is the frame at the run's end. A chain's samples have `weights`, and its `averager`
    reweights them to the held density or pressure.
    """

    samples: list[Any]
    times: NDArray
    late: slice
    final: Frame
    weights: NDArray | None = None
    averager: Callable[[NDArray], Estimate] = field(default=Estimate.mean)

    @cached_property
    def values(self) -> NDArray:
        """The samples along the first axis."""
        return np.array(self.samples)

    def __getitem__(self, name: str) -> NDArray:
        """The same for one entry, if each sample is a dict."""
        return np.array([sample[name] for sample in self.samples])

    @property
    def names(self) -> list[str]:
        """The entries of a sample that is a dict."""
        return list(self.samples[0]) if isinstance(self.samples[0], Mapping) else []

    def mean(self, values: NDArray) -> Estimate:
        """The mean, with its error, of one number for each sample."""
        return self.averager(np.asarray(values[self.late], float))
