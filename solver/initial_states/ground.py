"""The state of least energy.

If U rises with the density, it is the only stationary state with no node, and one descent finds
it. With attraction a cloud may gather in any well, a symmetric state may be a saddle, and the cloud
may collapse. If a repulsion stops the collapse, the gas is a liquid, and forms droplets.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from tgpe.solver.errors import ConvergenceError, ParameterError, require_positive
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.guesses import Guesses, nudged, scaled
from tgpe.solver.initial_states.newton import TOLERANCE, SteadyProblem, SteadyState
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.measurements.ringing import require_harmless_ringing
from tgpe.solver.state import State
from tgpe.solver.totals import measure, occupations

_MOST_STEPS = 20_000
_SHORT_STRIDE = 0.05  # a longer one could leap the barrier against collapse or evaporation
_ROUGHLY = 1e-6  # the residual to which rival states are compared
_SAME_ENERGY = 1e-5  # for each atom, over the gas's energy scale
_EMPTY = 0.05  # of the peak density: a droplet has a slice this thin across each axis
_MOST_DOUBLINGS, _ROUGH_ATOMS = 40, 1e-3  # in the search for a droplet of given μ
_TOO_LOW = (
    "At this chemical_potential the ground state has no atoms, as it is below the lowest level of "
    "the gas, or for a droplet below the μ of its bulk. Raise it, or take "
    'start = "thermal" or "empty".'
)


class NoAtomsError(ParameterError):
    """At this μ, E − μN has no minimum but the vacuum."""


def require_one_size(atoms: float | None, chemical_potential: float | None) -> None:
    if (atoms is None) == (chemical_potential is None):
        raise ParameterError("Give either atoms or chemical_potential, to fix the size of the gas.")
    if atoms is not None:
        require_positive("atoms", atoms)
    elif not math.isfinite(chemical_potential or 0):
        raise ParameterError(f"chemical_potential = {chemical_potential} must be finite.")


def ground_state(
    gas: Gas,
    *,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = TOLERANCE,
) -> SteadyState:
    """Under the terms at t = 0, with so many `atoms` or at that μ, to that residual.

    With attraction it is the lowest minimum short of a collapse. A gas that binds itself gives its
    droplet, even if filling the box would be lower, and is refused if it forms none. It fills the
    box only if it presses on it. At a given μ, a trap may hold both a small droplet and a large
    cloud. It then gives the cloud, which is the one that a bath would keep.
    """
    require_one_size(atoms, chemical_potential)
    search = _Search(gas_of(gas, "ground_state"), require_positive("tolerance", tolerance))
    if atoms is not None:
        return search.finished(search.self_bound(search.with_atoms(atoms)).steady)
    assert chemical_potential is not None
    return search.at_chemical_potential(chemical_potential)


def lowest_state(
    gas: Gas, atoms: float | None, chemical_potential: float | None, tolerance: float = TOLERANCE
) -> SteadyState:
    """What a cold bath keeps. Unlike `ground_state`, a liquid may fill the box at any pressure."""
    search = _Search(gas, tolerance)
    if atoms is not None:
        return search.finished(search.with_atoms(atoms).steady)
    assert chemical_potential is not None
    return search.grand_minimum(chemical_potential)


class _Minimum(NamedTuple):
    """`energy` is that of an atom. Only a liquid counts as one that `spans_box`."""

    steady: SteadyState
    energy: float
    margin: float
    spans_box: bool

    def is_better(self, other: "_Minimum | None") -> bool:
        """A state that reaches its own images is an artefact of the box."""
        if other is None or self.spans_box != other.spans_box:
            return other is None or other.spans_box
        return self.energy < other.energy - self.margin


class CollapseError(ConvergenceError):
    """Every minimum is held up only by the cutoff."""


class _Search:
    """It works in float64, and returns states of the gas that it was given."""

    def __init__(self, gas: Gas, tolerance: float) -> None:
        self._given, self._tolerance = gas, tolerance
        self._gas = gas if gas.precision == "float64" else gas.changed(precision="float64")
        self._guesses = Guesses(self._gas)
        self._local_gas = self._guesses.local_gas

    def with_atoms(self, atoms: float) -> _Minimum:
        """The best of the minima that the guesses lead to, roughly."""
        best, local_gas = None, self._local_gas
        for guess in self._guesses.of_atoms(atoms):
            found = self._minimum(guess)
            if not local_gas.attracts:
                return found
            if not found.is_better(best) or self._has_collapsed(found.steady.state):
                continue
            # A descent stops at a saddle too, if its guess has the saddle's symmetry.
            if not (local_gas.is_self_bound and self._gas.is_uniform):
                lower = self._minimum(nudged(found.steady.state))
                found = lower if lower.is_better(found) else found
            if not self._has_collapsed(found.steady.state):
                best = found
        if best is None:
            raise CollapseError(
                "This gas has no ground state: its attraction makes it collapse, down to the "
                "grid's spacing. Take fewer atoms, a weaker attraction or a weaker trap."
            )
        return best

    def self_bound(self, found: _Minimum) -> _Minimum:
        """Refuses a liquid that fills the box without pressing on it. Its pressure is μN − E."""
        if not found.spans_box or found.steady.chemical_potential > found.energy - found.margin:
            return found
        if self._is_dense(found.steady.state):
            raise ParameterError(
                "The droplet does not fit: it reaches across the box and joins its own images. "
                "Take a larger box_length, or fewer atoms."
            )
        raise ParameterError(
            "These atoms form no droplet: they spread over the whole box. They are too few to bind "
            "themselves, or the box is too small for their tails. Take more atoms, a larger "
            "box_length, or a trap."
        )

    def finished(self, rough: SteadyState) -> SteadyState:
        return self._as_given(self._descended(rough.state, self._tolerance).steady_state)

    def grand_minimum(self, chemical_potential: float) -> SteadyState:
        """Of E − μN."""
        local_gas = self._local_gas
        if chemical_potential <= local_gas.least_chemical_potential:
            raise NoAtomsError(_TOO_LOW)
        if local_gas.density(chemical_potential - local_gas.bottom) == math.inf:
            raise NoAtomsError("Without repulsion, this μ fixes no ground state: give atoms.")
        guess = State.from_field(self._gas, np.sqrt(self._guesses.thomas_fermi(chemical_potential)))
        problem = self._problem(guess, self._tolerance, chemical_potential)
        found = problem.steady_state
        if _density(found.state) < 1e-12 * _density(guess):
            raise NoAtomsError(_TOO_LOW)
        if _density(found.state) > 1e12 * _density(guess) or self._has_collapsed(found.state):
            raise CollapseError(
                "At this chemical_potential the gas gains atoms until it collapses. Lower it, or "
                "give atoms."
            )
        return self._as_given(self._converged(problem, self._tolerance).steady_state)

    def at_chemical_potential(self, chemical_potential: float) -> SteadyState:
        """Below the lowest level, a state that binds itself; otherwise the minimum of E − μN."""
        local_gas = self._local_gas
        if not local_gas.attracts:
            return self.grand_minimum(chemical_potential)
        if local_gas.is_self_bound:
            held = self.grand_minimum(chemical_potential)
            if not _spans_box(held.state):
                return held
            if (totals := measure(held.state)).energy > chemical_potential * totals.atoms:
                raise NoAtomsError(_TOO_LOW)  # even the bulk of the liquid would evaporate
        if (binding := self._lowest_level() - chemical_potential) > 0:
            return self._droplet(chemical_potential, binding)
        return held if local_gas.is_self_bound else self.grand_minimum(chemical_potential)

    def _lowest_level(self) -> float:
        """That of one atom alone."""
        if self._gas.is_uniform:
            return self._local_gas.bottom
        *_, guess = self._guesses.of_atoms(1e-30)
        return self._descended(guess, _ROUGHLY).steady_state.chemical_potential

    def _droplet(self, chemical_potential: float, binding: float) -> SteadyState:
        """At a given μ it is a saddle, but with given atoms a minimum: so search the atoms.

        Its μ falls as it grows. Where μ would rise instead, a droplet is unstable.
        """
        from scipy.optimize import brentq  # slow to import

        droplets: dict[float, SteadyState] = {}
        bottom, close_enough = self._local_gas.bottom, self._tolerance / 2

        @cache
        def miss(log_atoms: float) -> float:
            """Above 0 if the atoms are too few, and 0 within the tolerance."""
            atoms = math.exp(log_atoms)
            alike = [x for at, x in droplets.items() if 0 < at - log_atoms < 2 * _ROUGH_ATOMS]
            try:
                start = (
                    scaled(alike[-1].state, atoms) if alike else self.with_atoms(atoms).steady.state
                )
            except CollapseError:
                return -binding
            problem = self._descended(start, close_enough)  # a flat top's μ hardly moves
            if _spans_box((found := problem.steady_state).state):
                return -binding if self._is_dense(found.state) else binding
            droplets[log_atoms] = found
            excess = found.chemical_potential - chemical_potential
            return excess if abs(excess) > close_enough * problem.energy_scale else 0.0

        # About the atoms of a droplet as wide as its tails, in which U is −`binding`.
        density = self._local_gas.density_that_binds(binding)
        near = math.log(density * (8 / binding) ** (self._gas.dimension / 2))
        step = math.copysign(math.log(2), miss(near))
        for _ in range(_MOST_DOUBLINGS):
            if miss(near + step) * step <= 0:
                brentq(miss, near, near + step, xtol=_ROUGH_ATOMS)
                break
            near += step
        # That may have closed in on the edge at which droplets cease to exist.
        fewer, more = [x for x in droplets if miss(x) >= 0], [x for x in droplets if miss(x) <= 0]
        if not (fewer and more):
            reached = [x.chemical_potential for x in droplets.values()]
            raise ParameterError(_no_droplet(chemical_potential, reached))
        brentq(miss, max(fewer), min(more), disp=False)
        nearest = droplets[min(droplets, key=lambda x: abs(miss(x)))].state
        problem = SteadyProblem(nearest, chemical_potential=chemical_potential, bottom=bottom)
        return self._as_given(problem.solve("droplet of this μ", self._tolerance))

    def _problem(
        self, start: State, tolerance: float, chemical_potential: float | None = None
    ) -> SteadyProblem:
        """After a descent."""
        bottom = self._local_gas.bottom
        problem = SteadyProblem(start, chemical_potential=chemical_potential, bottom=bottom)
        problem.descend(tolerance, _MOST_STEPS, _SHORT_STRIDE if self._local_gas.attracts else 0.5)
        require_harmless_ringing(self._gas, problem.steady_state.state.amplitudes)
        return problem

    def _descended(self, start: State, tolerance: float) -> SteadyProblem:
        return self._converged(self._problem(start, tolerance), tolerance)

    def _converged(self, problem: SteadyProblem, tolerance: float) -> SteadyProblem:
        if (residual := problem.steady_state.residual) <= tolerance * (1 + 1e-9):
            return problem
        cure = "If the potential is far higher than μ somewhere, limit it with minimum(…, ceiling)."
        if self._local_gas.attracts:
            cure = f"An attractive cloud keeps sliding unless a well holds it: add one. {cure}"
        raise ConvergenceError(f"The ground state's residual is still {residual:.1g}. {cure}")

    def _minimum(self, guess: State) -> _Minimum:
        tolerance = _ROUGHLY if self._local_gas.attracts else self._tolerance
        problem = self._descended(guess, tolerance)
        steady = problem.steady_state
        totals = measure(steady.state)
        spans_box = self._local_gas.is_self_bound and _spans_box(steady.state)
        margin = _SAME_ENERGY * problem.energy_scale
        return _Minimum(steady, totals.energy / totals.atoms, margin, spans_box)

    def _as_given(self, steady: SteadyState) -> SteadyState:
        return replace(steady, state=State(self._given, steady.state.amplitudes))

    def _is_dense(self, state: State) -> bool:
        return 0 < self._local_gas.liquid_density < 2 * occupations(state.to_field()).max()

    def _has_collapsed(self, state: State) -> bool:
        """Whether shrinking would still lower its energy, and only the cutoff holds it up."""
        gas, totals, density = self._gas, measure(state), occupations(state.to_field())
        is_at_cutoff = Tail.of(gas, state.amplitudes).outer > 0.02 * totals.kinetic_energy > 0
        is_clumped = density.max() > 2 * density.mean()
        if not (totals.pressure < 0 and is_at_cutoff and is_clumped):
            return False
        # It must also gain faster than the kinetic energy, which grows as the density to 2/d.
        empty, present, denser = (
            np.sum(density * gas.on_grid(gas.local.mean_field, x * density)) for x in (0, 1, 2)
        )
        return bool(empty - denser > 0.99 * 4 ** (1 / gas.dimension) * (empty - present))


def _density(state: State) -> float:
    return float(occupations(state.amplitudes).sum())


def _spans_box(state: State) -> bool:
    """Whether along some axis no slice is nearly empty."""
    density = occupations(state.to_field())
    lines = (np.moveaxis(density, axis, 0).reshape(n, -1) for axis, n in enumerate(density.shape))
    return any(line.max(axis=1).min() > _EMPTY * density.max() for line in lines)


def _no_droplet(chemical_potential: float, reached: list[float]) -> str:
    text = "No stable droplet or soliton in this box has this chemical_potential."
    if not reached:
        return f"{text} Give atoms, a larger box_length or a trap."
    nearest = min(reached, key=lambda x: abs(x - chemical_potential))
    ratio = (
        f" The nearest has {nearest / chemical_potential:.6g} times that."
        if chemical_potential
        else ""
    )
    return f"{text}{ratio} Take another, or give atoms."
