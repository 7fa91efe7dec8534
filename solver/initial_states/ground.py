"""The state of least energy.

Without attraction it is the only stationary state with no node, and one descent finds it. With
attraction a cloud may gather in any well, a symmetric state may be a saddle, and in a plane or in
space the cloud may collapse.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ConvergenceError, ParameterError, require_positive
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.initial_states.descent import Descent, GroundState, NoAtomsError, no_atoms
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.state import State

_MOST_WELLS = 6
_ROUGHLY = 1e-6  # the residual to which rival states are compared
_SAME_ENERGY = 1e-5  # for each atom, over the gas's energy scale
_NUDGE = 0.05
_OFF_CENTRE = np.array([-0.019, -0.011, -0.007])  # of the box's sides


def require_one_size(atoms: float | None, chemical_potential: float | None) -> None:
    if (atoms is None) == (chemical_potential is None):
        raise ParameterError("Give either atoms or chemical_potential, to fix the size of the gas.")
    if atoms is not None:
        require_positive("atoms", atoms)
    elif not math.isfinite(chemical_potential or 0):
        raise ParameterError(f"chemical_potential = {chemical_potential} must be finite.")


def thomas_fermi_level(potential: NDArray, interaction: float, mean_density: float) -> float:
    """The μ at which (μ − V)/g, where positive, has that mean."""
    levels = np.sort(potential, axis=None)
    filled = (max(interaction, 0) * mean_density * levels.size + np.cumsum(levels)) / np.arange(
        1, levels.size + 1
    )
    return float(filled.min())


def ground_state(
    gas: Gas,
    *,
    atoms: float | None = None,
    chemical_potential: float | None = None,
    tolerance: float = 1e-10,
) -> GroundState:
    """In the potential at t = 0, with so many `atoms` or at that μ, to that residual.

    With attraction it is the lowest minimum short of a collapse.
    """
    require_one_size(atoms, chemical_potential)
    require_positive("tolerance", tolerance)
    precise = gas_of(gas, "ground_state")
    precise = gas if gas.precision == "float64" else gas.changed(precision="float64")
    potential = precise.blurred_potential()
    density = _thomas_fermi(precise, potential, atoms, chemical_potential)
    descent = Descent(precise, atoms, chemical_potential, float(potential.min()))
    guess = State.from_field(precise, np.sqrt(density))
    if gas.interaction < 0:
        guess = _lowest_minimum(precise, descent, _clouds(precise, potential, density))
    found = descent.from_guess(guess, tolerance)
    return GroundState(State(gas, found.state.amplitudes), found.chemical_potential, found.residual)


def _thomas_fermi(gas: Gas, potential: NDArray, atoms: float | None, mu: float | None) -> NDArray:
    """Their density, with tails that reach every well."""
    bottom, height = potential.min(), np.ptp(potential)
    if mu is None:
        mu = thomas_fermi_level(potential, gas.interaction, (atoms or 0) / gas.volume)
    elif mu <= bottom:
        raise no_atoms()
    elif gas.interaction <= 0:
        raise NoAtomsError("Without repulsion, μ fixes no ground state: give atoms.")
    depth = mu - bottom + gas.box.smallest_wavenumber * math.sqrt(height / 2) + 1e-300
    density = np.maximum(mu - potential, 0) + 0.01 * depth * np.exp((bottom - potential) / depth)
    return density / (gas.interaction if atoms is None else density.max())


def _clouds(gas: Gas, potential: NDArray, density: NDArray) -> Iterator[State]:
    """Guesses for an attractive gas: one in each of the deepest wells, and one over them all."""
    wells, lengths = _wells(gas, potential), np.array(gas.lengths)

    def offsets(one: NDArray, other: NDArray, side: NDArray) -> NDArray:
        return (one - other + side / 2) % side - side / 2

    for well in wells:
        gaps = np.linalg.norm(offsets(wells, well, lengths), axis=1)
        widths = np.minimum(lengths / 4, gaps[gaps > 0].min(initial=np.inf) / 3)
        along = zip(gas.coordinates.values(), well, lengths, widths, strict=True)
        exponent = sum((offsets(x, at, side) / width) ** 2 for x, at, side, width in along)
        yield State.from_field(gas, np.sqrt(density * np.exp(-exponent)))
    yield State.from_field(gas, np.sqrt(density))


def _wells(gas: Gas, potential: NDArray) -> NDArray:
    """Where the deepest lie, over [well, axis]. The first of equal ones will hold the gas.

    So they come in the order of their distance from a point just off the box's centre, which
    does not depend on the grid.
    """
    from scipy import ndimage  # slow to import

    heights = np.round((potential - potential.min()) / (np.ptp(potential) or 1.0), 9)
    is_floor = heights == ndimage.minimum_filter(heights, 5, mode="wrap")
    labels, _ = ndimage.label(is_floor & (heights < 0.99), np.ones([3] * gas.dimension))
    middles = []
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        points = np.argwhere(labels[part] == label) + [along.start for along in part]
        middles.append(points[np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1))])
    # A well's true floor may lie this much lower, between the grid's points.
    floors = (heights - ndimage.laplace(heights, mode="wrap") / 6)[tuple(np.transpose(middles))]
    places = gas.box.corner + gas.box.spacing * np.array(middles)
    distances = np.linalg.norm(places - _OFF_CENTRE[: gas.dimension] * gas.lengths, axis=1)
    deepest = np.lexsort((distances, np.maximum(floors, 0.0)))[:_MOST_WELLS]
    return places[deepest[np.argsort(distances[deepest])]]


def _lowest_minimum(gas: Gas, descent: Descent, guesses: Iterator[State]) -> State:
    lowest, least = None, math.inf
    for guess in guesses:
        found = descent.from_guess(guess, _ROUGHLY)
        margin = _SAME_ENERGY * descent.energy_scale(found.chemical_potential)
        state, energy = found.state, _energy_of_an_atom(gas, found.state)
        if _has_collapsed(gas, state) or energy > least - margin:
            continue
        # A descent stops at a saddle too, if its guess has the saddle's symmetry.
        nudged = descent.from_guess(_nudged(state), _ROUGHLY).state
        if (lower := _energy_of_an_atom(gas, nudged)) < energy - margin:
            state, energy = nudged, lower
        if not _has_collapsed(gas, state):
            lowest, least = state, energy
    if lowest is None:
        raise ConvergenceError(
            "This gas has no ground state: its attraction makes it collapse, down to the grid's "
            "spacing. Take fewer atoms, a weaker attraction or a weaker trap."
        )
    return lowest


def _energy_of_an_atom(gas: Gas, state: State) -> float:
    totals = gas.measure(state)
    return totals.energy / totals.atoms


def _nudged(state: State) -> State:
    """Times 1 plus a little of a real field with waves of all lengths, and no symmetry."""
    gas, k2 = state.model, state.model.modes.k2
    noise = np.random.default_rng(0).standard_normal(2 * k2.size).view(complex)
    weights = (k2 + gas.box.smallest_wavenumber**2) ** (-gas.dimension / 4 - 0.25)
    ripples = State(gas, noise * weights).to_field().real
    return State.from_field(gas, state.to_field() * (1 + _NUDGE * ripples / ripples.std()))


def _has_collapsed(gas: Gas, state: State) -> bool:
    """Whether shrinking would still lower its energy, and only the cutoff holds it up."""
    totals = gas.measure(state)
    would_shrink = 2 * totals.kinetic_energy + gas.dimension * totals.interaction_energy < 0
    is_at_cutoff = Tail.of(gas, state.amplitudes).outer > 0.02 * totals.kinetic_energy > 0
    is_clumped = totals.kinetic_energy > -0.01 * totals.interaction_energy
    return gas.dimension > 1 and would_shrink and is_at_cutoff and is_clumped
