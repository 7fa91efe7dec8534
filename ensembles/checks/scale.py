"""The energy by which a gas's errors are judged."""

from tgpe.ensembles.records.cloud import energies
from tgpe.ensembles.records.frame import Frame
from tgpe.solver.gas import gas_of
from tgpe.solver.initial_states.local_density import blurred_potential

TOLERANCE = 0.03  # of that energy, for what a finer grid or a larger box would change
WORTH_SAYING = 0.005
_LEAST_REMAINDER = 0.01  # of the start's: what a loss leaves beyond that may be rough


class EnergyScale:
    """The energy above the potential's bottom, which a deep and narrow dip must not inflate."""

    def __init__(self, first: Frame) -> None:
        self._gas = gas = gas_of(first.context.equation, "This check")
        # How far the potential on the grid dips below its true bottom, beside a sharp wall.
        felt = gas.on_grid(gas.local.mean_field, 0.0)
        self._ringing = max(0.0, float(blurred_potential(gas).min() - felt.min()))
        self._least = _LEAST_REMAINDER * self._of(first) if gas.is_lossy else 0.0

    def __call__(self, frame: Frame) -> float:
        return max(self._of(frame), self._least)

    def _of(self, frame: Frame) -> float:
        gas, atoms = self._gas, frame.totals.atoms
        kinetic, potential, compression = frame.shared(energies)
        own = kinetic + abs(compression)
        if compression < 0 and gas.dimension > 1:  # a collapse is close if they cancel
            own = max(abs(kinetic + compression), 0.01 * kinetic)
        bottom = gas.potential_range(frame.time)[0] + self._ringing
        above = min(abs(potential - bottom * atoms), 3 * own)
        return own + above + 0.01 * atoms * gas.box.smallest_wavenumber**2
