"""The values of `escaped_when` and `progress` in a run."""

from collections.abc import Callable, Collection

import numpy as np

from tgpe.common import quantities as q
from tgpe.common.formulas import Tree, is_condition, names_in, substituted, value_of
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.records.cloud import profiles
from tgpe.ensembles.records.frame import Context, Frame
from tgpe.ensembles.records.vortices import Vortices, Winding
from tgpe.ensembles.running.escape_test import EscapeTest
from tgpe.ensembles.systems.base import Motion
from tgpe.ensembles.systems.gas.conditions import (
    COUNTS,
    ENERGIES,
    RECORDED,
    comparisons_in,
    condition_of,
)
from tgpe.ensembles.systems.gas.setup import Setup
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.solver.barriers.progress import WEAKEST_DAMPING
from tgpe.solver.equation import Equation
from tgpe.solver.terms import OPTIONAL_ENERGIES

STEPS_BETWEEN_LOOKS = 4
_COMMITMENT = 10.0  # in the time in which a bath heals a core
_LOOKS_AT_A_COUNT, _WIDEST_GAP = 12, 4.0  # during that time, and between two in healing times


def recorded_by(setup: Setup) -> list[str]:
    axes, gas = setup.axes, setup.equation
    absent = {"vortex_count"} if len(axes) != 2 else set()
    absent |= {"vortex_length"} if len(axes) != 3 else set()
    absent |= set() if gas.is_lossy else {"lost_atoms"}
    absent |= {*OPTIONAL_ENERGIES} - {term.name for term in gas.terms}
    absent |= {f"{x}_{axis}" for x in ("centre", "width") for axis in "xyz" if axis not in axes}
    return [name for name in RECORDED if name not in absent]


def condition_tree(setup: Setup, key: str) -> Tree:
    """In the names of `RECORDED`, with their values in the study's units."""
    text, available = setup.values[key], recorded_by(setup)
    condition, known = condition_of(key, text), setup.known(key)
    used = dict(condition.quantities)
    if used and not setup.scales.is_si:
        raise ValueError(f"{key} = {shortened(text)} has a unit, but the gas is in plain numbers.")
    for name, meant in condition.recorded.items():
        if meant not in available:
            raise ValueError(
                f"{key} uses {name}, which this gas lacks. It has {', '.join(available)}."
            )
        used[name] = q.Quantity(np.nan, RECORDED[meant])
    for name in condition.constants:
        if (constant := meant_name(name, known)) is None:
            raise ValueError(
                f"{key} uses {name}, which is neither recorded nor a constant. "
                f"{suggestion(name, available)}"
            )
        used[name] = known[constant]
    tree = condition.formula.tree
    if not condition.recorded:
        raise ValueError(f"{key} = {shortened(text)} must use any of {', '.join(available)}.")
    if (key == "escaped_when") != is_condition(tree):
        kind = 'a comparison, as in "winding < 1"' if key == "escaped_when" else "no comparison"
        raise ValueError(f"{key} = {shortened(text)} must be {kind}.")
    if key == "progress" and {*condition.recorded.values()} <= {"winding", "vortex_count"}:
        raise ValueError(f"progress = {shortened(text)} must change smoothly, as momentum does.")
    for sides in comparisons_in(tree) if setup.scales.is_si else ():
        _require_comparable(setup, f"{key} = {shortened(text)}", sides, used)
    return substituted(tree, {name: x.value for name, x in used.items()} | condition.recorded)


def _require_comparable(
    setup: Setup, quoted: str, sides: tuple[Tree, Tree], used: dict[str, q.Quantity]
) -> None:
    """A bare number is in SI. One that is far from any value of this gas has lost its unit."""
    named, other = sides if names_in(sides[0]) else sides[::-1]
    try:
        dimension = q.dimension_of(("subtract", named, other) if names_in(other) else named, used)
    except q.UnitError as error:
        raise ValueError(f"{quoted} {error}.".replace(" adds ", " compares ")) from None
    if names_in(other) or not dimension or dimension == q.NUMBER:
        return
    size = abs(substituted(other, {})) / setup.scales.of(dimension)
    if size > (1e3 if dimension == q.LENGTH else 1e13):
        raise ValueError(
            f"{quoted} has a bare number, which is in {dimension} and far too large for this gas. "
            'Add its unit, as in "width_x > 5 um".'
        )


class Gauge:
    """The value of one of these formulas in any frame of a run. `first` is that of its start."""

    def __init__(self, setup: Setup, key: str, first: Frame) -> None:
        self.tree, self._scales = condition_tree(setup, key), setup.scales
        self._readers = {name: _reader(name, first) for name in sorted(names_in(self.tree))}
        self._units = {name: setup.scales.of(RECORDED[name]) for name in self._readers}

    @property
    def names(self) -> Collection[str]:
        return self._readers.keys()

    def _values(self, frame: Frame) -> dict[str, float]:
        return {name: read(frame) * self._units[name] for name, read in self._readers.items()}

    def __call__(self, frame: Frame) -> float:
        with np.errstate(all="ignore"):
            return float(value_of(self.tree, self._values(frame)))

    def described(self, frame: Frame) -> str:
        """For a message."""
        units = {name: self._scales.unit(RECORDED[name]) for name in self._readers}
        shown = (f"{k} = {x:.4g} {units[k]}" for k, x in self._values(frame).items())
        return " and ".join(text.removesuffix(" 1") for text in shown)


def _reader(name: str, first: Frame) -> Callable[[Frame], float]:
    if name == "winding":
        return _winding_reader(first.context, first)
    if name in COUNTS:
        vortices = Vortices(first.context)
        return lambda frame: vortices.sample(frame)[name]
    if name.startswith(("centre_", "width_")):
        part, axis = name.split("_")
        return lambda frame: getattr(frame.shared(profiles)[axis], part)
    if name in ENERGIES:
        return lambda frame: frame.totals.energies.get(name, 0.0)
    return lambda frame: frame.lost_atoms if name == "lost_atoms" else getattr(frame.totals, name)


def _winding_reader(context: Context, first: Frame) -> Callable[[Frame], float]:
    """On the loop of the start, as in the record. An empty start has none."""
    record = Winding(context)
    start = record.sample(first)

    def read(frame: Frame) -> float:
        now = record.sample(frame)
        return now["winding" if (start if start["has_fluid"] else now)["fills_box"] else "around"]

    return read


def healing_time(gas: Equation, depth: float) -> float:
    """ħ over the fluid's energy, for a μ that is so far above the potential's bottom."""
    return 1 / (depth + gas.softest_energy)


def escape_test_of(system: GasSystem, motion: Motion, gauge: Gauge) -> EscapeTest:
    """A warm gas's counts flicker while a core is half formed, and must last to be believed."""
    stepper, context = motion.stepper, motion.context

    def holds() -> bool:
        return gauge(Frame(context, stepper)) > 0

    if not (context.is_warm and COUNTS.keys() & gauge.names):
        return EscapeTest(stepper, holds, STEPS_BETWEEN_LOOKS)
    gas = context.equation
    depth = system.estimate.depth or abs(
        stepper.totals.chemical_potential - gas.potential_range()[0]
    )
    healing = healing_time(gas, depth)
    # A winding is settled only once the bath has damped its core. A vortex may be gone by then.
    damping = max(system["damping"], WEAKEST_DAMPING if "winding" in gauge.names else 1.0)
    commitment = _COMMITMENT * healing * (damping + 1 / damping)
    gap = min(commitment / _LOOKS_AT_A_COUNT, _WIDEST_GAP * healing)
    every = max(STEPS_BETWEEN_LOOKS, int(gap / stepper.time_step))
    return EscapeTest(stepper, holds, every, commitment)
