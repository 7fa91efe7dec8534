"""A mode reaches further than its state, and must not depend on the cutoff or the box either."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.ensembles.checks.cutoff import finer_grid
from tgpe.ensembles.checks.scale import TOLERANCE, WORTH_SAYING
from tgpe.ensembles.records.cloud import profiles
from tgpe.ensembles.records.frame import Frame
from tgpe.solver.bogoliubov.modes import BogoliubovModes, bogoliubov_modes
from tgpe.solver.errors import ConvergenceError, ParameterError
from tgpe.solver.gas import Gas, gas_of
from tgpe.solver.state import State
from tgpe.solver.terms.base import DENSITY
from tgpe.solver.totals import occupations

HIGHER_CUTOFF, _LOWER_CUTOFF = 1.25, 0.8
_FAR = 4.0  # boxes: a trap that holds no atom of some energy within so many never will


class ModeErrors(NamedTuple):
    """Roughly the share of each |ω| that a higher cutoff and a larger box would change.

    An `unbound` mode has the energy to leave the cloud, so that every box gives it another ω.
    """

    cutoff: NDArray
    box: NDArray
    unbound: NDArray


def mode_errors(modes: BogoliubovModes, frame: Frame) -> ModeErrors:
    """The `frame` is that of their state. What the study accepts is not looked at."""
    gas, accept = gas_of(modes.steady.state.model, "This check"), frame.context.accept
    sizes, level = np.hypot(modes.frequency, modes.growth_rate), modes.steady.chemical_potential
    cutoff = np.zeros_like(sizes) if "cutoff" in accept else _cutoff_shifts(modes, gas)
    box, unbound = np.zeros_like(sizes), np.zeros(sizes.size, bool)
    for axis, profile in enumerate(frame.shared(profiles).values()):
        if profile.is_localized and not gas.oscillator:
            unbound |= level + abs(modes.frequency) >= _rim(gas, axis)
            box += _face_shifts(modes, axis)
    box[unbound | ("box" in accept)] = 0
    return ModeErrors(cutoff / sizes, box / sizes, unbound)


def _cutoff_shifts(modes: BogoliubovModes, gas: Gas) -> NDArray:
    """They are found again with another cutoff, as their tails misjudge it a thousandfold.

    That is a higher one if the grid has room. A lower one errs on the safe side.
    """
    if gas.cutoff_energy:
        other = gas.changed(cutoff_energy=_LOWER_CUTOFF * gas.cutoff_energy)
    else:
        has_room = HIGHER_CUTOFF * gas.kmax <= gas.box.nyquist_wavenumber
        other = gas.changed(kmax=(HIGHER_CUTOFF if has_room else _LOWER_CUTOFF) * gas.kmax)
    state, count = State.from_field(other, modes.steady.state.to_field()), modes.frequency.size
    try:
        steady = replace(modes.steady, state=state)
        again = bogoliubov_modes(steady, count, like=modes)
    except (ConvergenceError, ParameterError):  # it has no such state, or too few modes
        return np.full(count, np.inf)
    ours, theirs = (abs(x.frequency) + 1j * x.growth_rate for x in (modes, again))
    # Modes may change places, so their order tells only of |ω|. The last may have left the list.
    nearest = abs(ours[:, None] - theirs).min(axis=1)
    nearest[abs(ours) > (1 - TOLERANCE) * abs(ours[-1])] = 0
    return np.maximum(abs(abs(ours) - abs(theirs)), nearest)


def _rim(gas: Gas, axis: int) -> float:
    """The energy that takes an atom far away along that axis. A table keeps its last value."""
    name, table = gas.box.axes[axis], gas.potential_table
    shape = [-1 if n == axis else 1 for n in range(gas.dimension)]
    heights = []
    for sign, face in ((-1, 0), (1, -1)):
        outside = sign * gas.lengths[axis] / 2 * np.linspace(1, _FAR, 25).reshape(shape)
        places = gas.coordinates | {name: outside, DENSITY: np.float64(1e-100), "t": np.float64(0)}
        with np.errstate(all="ignore"):
            values = value_of(gas.given_mean_field, places) + 0 * outside
        values = values + (0.0 if table is None else table.take([face], axis))
        heights.append(np.nan_to_num(values, nan=np.inf).max(axis=axis).min())
    return float(min(heights))


def _face_shifts(modes: BogoliubovModes, axis: int) -> NDArray:
    """A wave f that decays as exp(−κx) tunnels through a face with the energy (κf² + f′²/κ)/2."""
    state, level = modes.steady.state, modes.steady.chemical_potential
    gas, spacing = state.model, state.model.box.spacing
    height = gas.on_grid(gas.local.mean_field, occupations(state.to_field())).take(0, axis) - level
    shifts = np.zeros(modes.frequency.size)
    for mode, frequency in enumerate(modes.frequency):
        for field, energy in zip(modes.shape(mode), (frequency, -frequency), strict=True):
            decay = np.sqrt(2 * abs(height - energy) + gas.lengths[axis] ** -2)
            before, at, after = (field.take(place, axis) for place in (-1, 0, 1))
            slope = (after - before) / (2 * spacing)
            shifts[mode] += np.sum(decay * abs(at) ** 2 + abs(slope) ** 2 / decay) / 2
    return shifts * spacing ** (gas.dimension - 1)


def checked_modes(modes: BogoliubovModes, frame: Frame) -> ModeErrors:
    """Fail or warn as a cold gas does, unless the study accepts the cause."""
    context, errors = frame.context, mode_errors(modes, frame)
    finer = finer_grid(context, 2 * context.equation.resolution)
    cures = {"cutoff": f"Try {finer}", "box": "Raise box_length, and resolution with it"}
    for cause, shares in (("cutoff", errors.cutoff), ("box", errors.box)):
        if (wrong := np.flatnonzero(shares > TOLERANCE)).size:
            fewer = f", or take modes = {wrong[0]}" if wrong[0] else ""
            raise ParameterError(
                f"The {cause} may change the frequency of mode {wrong[0]} by over {TOLERANCE:.0%}. "
                f"{cures[cause]}{fewer}. If the {cause} is part of the model, add "
                f'accept = ["{cause}"].'
            )
        if shares.max() > WORTH_SAYING:
            context.run.warn(
                f"The {cause} limits the precision of the frequency of mode {shares.argmax()} to "
                f"about {shares.max():.1%}. {cures[cause]}."
            )
    if errors.unbound.any() and "box" not in context.accept:
        context.run.warn(
            f"{errors.unbound.sum()} of the modes have the energy to leave the cloud, and are "
            "marked unbound. They belong to a continuum, so this box sets their frequencies."
        )
    return errors
