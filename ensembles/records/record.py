"""What a measurement tells the protocols: how to take it, report it, and budget for it."""

import inspect
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.wording import one_line, shortened
from tgpe.ensembles.markers import Unit
from tgpe.ensembles.records.frame import Context, Frame, Series
from tgpe.ensembles.records.results import Results, Scales
from tgpe.solver.equation import Equation
from tgpe.solver.errors import ParameterError

_EVALUATIONS_BETWEEN = 50  # of a chain's samples for a record, which cost about twenty
_FEWEST_SAMPLES, _MOST_CURVES = 100, 4000
MOST_VALUES = 4e6  # in all of a chain's samples of one curve


class Plan(NamedTuple):
    """What is known of a run before it starts, in the solver's units."""

    equation: Equation
    duration: float = 0.0
    interval: float = 1.0  # between records
    temperature: float = 0.0
    holds_vacuum: bool = False
    depth: float = 0.0  # about the highest mean field U
    scales: Scales | None = None


class Cost(NamedTuple):
    """Time in evaluations of the force, and bytes of memory and of disk.

    `seconds` is Python's own time on top, which only a small grid notices.
    """

    evaluations: float = 0.0
    memory: float = 0.0
    disk: float = 0.0
    seconds: float = 0.0


def transforms(count: float, equation: Equation) -> float:
    """The evaluations that so many plain Fourier transforms of the grid take, with their sums."""
    return count * (4 if equation.dimension == 3 and not equation.oscillator else 20)


def _sparseness(equation: Equation) -> float:
    """By how much the grid that shows a trap's levels outweighs the nodes of their force."""
    if not equation.oscillator:
        return 1.0
    return max(1.0, equation.box.points / (16 * equation.mode_count))


class Record:
    """One measurement. A subclass needs only a `name` and `sample`, if that is one number:

        class PeakDensity(Record):
            \"\"\"The highest density.\"\"\"

            name, volumes = "peak_density", -1

            def sample(self, frame):
                return frame.density.max()

    A run in time then stores `peak_density` at its end, `peak_density_series` and
    `mean_peak_density` with its error. An equilibrium stores the mean as `peak_density`.

    A sample is in the solver's units, where ħ = m = k_B = 1. Its `unit`, such as "J" or "m/s",
    times so many `volumes`, which in a plane are areas, says how to store it in SI. For anything
    else, override `report` and describe its `results`. Keep nothing between samples, since a run
    may resume in between.
    """

    name: ClassVar[str]  # in `record = […]`
    unit: ClassVar[str] = ""
    volumes: ClassVar[int] = 0
    results: ClassVar[dict[str, str]] = {}  # what `report` stores, and what each means
    averages: ClassVar[dict[str, str]] = {}  # the same for `report_average`
    axes: ClassVar[tuple[str, ...]] = ()  # the dimensions of those
    is_curve: ClassVar[bool] = False  # large, and so taken at fewer times
    on_plane_waves: ClassVar[bool] = False  # its `equation` then has them, for `frame.waves`
    power: ClassVar[int] = 0  # of the density, by which its averages grow if each field is scaled
    needs_uniform_gas: ClassVar[bool] = False  # a cloud's shape would pass for its fluctuations

    def __init_subclass__(cls) -> None:
        """Check its unit, and describe its results if it leaves reporting to this class."""
        if Unit(cls.unit).is_in_hertz:
            raise ValueError(
                f"The unit of {cls.__name__} cannot be in Hz, which may be cycles or radians. Take "
                '"1/s" for a rate or an angular frequency, and "J" for an energy.'
            )
        is_described = cls.report is not Record.report or vars(cls).keys() & {"results", "averages"}
        if "name" in vars(cls) and not is_described:
            meaning = inspect.cleandoc(cls.__doc__ or f"`{cls.name}`.").splitlines()[0]
            cls.results = {
                cls.name: meaning,
                f"{cls.name}_series": f"{meaning} Over `time`.",
                f"mean_{cls.name}": f"{meaning} Its mean over time.",
            }
            cls.averages = {cls.name: meaning}

    def __init__(self, context: Context) -> None:
        self.context, self.equation, self.warn = context, context.equation, context.run.warn
        if self.on_plane_waves and self.equation.oscillator:
            self.equation = self.equation.on_plane_waves

    def sample(self, frame: Frame) -> Any:
        """A number, an array or a dict of them."""
        raise NotImplementedError

    def checked_sample(self, frame: Frame) -> Any:
        sample = self.sample(frame)
        if type(self).report is not Record.report:
            return sample
        if np.size(sample) != 1 or np.asarray(sample).dtype.kind not in "fiub":
            raise ParameterError(
                f"{type(self).__name__}.sample must return one real number, not "
                f"{one_line(shortened(sample))}."
            )
        return np.asarray(sample).item()

    def report(self, series: Series, out: Results) -> None:
        """Add the results of a run in time."""
        unit = self.dimension(self.equation.dimension)
        out.add(self.name, self.checked_sample(series.final), unit)
        out.add(f"{self.name}_series", series.values, unit, "time")
        out.add_mean(f"mean_{self.name}", series.mean(series.values), unit)

    def report_average(self, series: Series, out: Results) -> None:
        """Add the results of a chain of samples in equilibrium."""
        out.add_mean(self.name, series.mean(series.values), self.dimension(self.equation.dimension))

    @classmethod
    def dimension(cls, axes: int) -> q.Dimension:
        """Of a sample, in a box with so many axes."""
        return Unit(cls.unit, cls.volumes).dimension(axes)

    @classmethod
    def parts(cls, dimension: int) -> tuple[type["Record"], ...]:
        """The records that its name stands for, in a box with so many axes."""
        return (cls,)

    @classmethod
    def result_names(cls, equation: Equation) -> set[str]:
        """Those of `results` that a run of this equation stores, and their axes."""
        return {*cls.results, *cls.axes}

    @classmethod
    def check(cls, plan: Plan) -> None:
        """Raise ValueError, before any run, if it could not be measured."""

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        """The time of one sample, the memory of its work arrays, and the bytes of one sample."""
        size = 20 * max(equation.shape) if cls.is_curve else 50
        return Cost(transforms(1, equation), 3 * equation.field_bytes, size, 3e-5)

    def most_samples(self, evaluations: float) -> float:
        """How many it takes of a chain that costs so many evaluations."""
        room = min(_MOST_CURVES, MOST_VALUES / max(self.equation.shape))
        between = _EVALUATIONS_BETWEEN * _sparseness(self.context.equation)
        return max(min(evaluations / between, room if self.is_curve else math.inf), _FEWEST_SAMPLES)

    @classmethod
    def chain_cost(cls, equation: Equation, samples: float) -> float:
        """Roughly the evaluations that it adds to a chain of so many samples."""
        taken = max(samples / _sparseness(equation), min(samples, _FEWEST_SAMPLES))
        return taken * cls.cost(equation).evaluations * _sparseness(equation)


class Check(Record):
    """A record that may fail its run. Its samples and its report are optional."""

    interval: float = math.inf  # the longest that it may go unwatched, if the records are rarer

    def begin(self, first: Frame, duration: float) -> None:
        """See the start, before the run and before any resumption of it."""

    def watch(self, frame: Frame) -> None:
        """Raise ParameterError if the run is wrong from here on. It also sees the final frame."""

    def sample(self, frame: Frame) -> Any:
        return None

    def report(self, series: Series, out: Results) -> None:
        """Warn of what may be off."""

    @classmethod
    def cost(cls, equation: Equation) -> Cost:
        return Cost(evaluations=0.3, disk=30, seconds=2e-5)
