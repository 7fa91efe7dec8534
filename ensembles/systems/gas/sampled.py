"""A gas whose equilibrium is sampled."""

import math
from collections.abc import Collection

from tgpe.common.user_text import as_key
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.base import Start
from tgpe.ensembles.systems.gas.system import GasSystem
from tgpe.solver.state import State
from tgpe.solver.totals import measure

_PLAIN_START = {"initial_state": None, "imprint": None, "relax": False}
_OF_A_RUN_IN_TIME = ("record_interval", "snapshot_times", "method")


class SampledGas(GasSystem):
    """Its `values` have a thermal start, from which the chain sets out."""

    @property
    def has_own_start(self) -> bool:
        """Whether the study says where the chain starts, which may be a metastable state."""
        return bool(self._own_start) or any(self.values[key] for key in _PLAIN_START)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing can have set it flowing."""
        return not (self["counterflow"] or self.has_own_start)

    def start(self, run: Run) -> Start:
        """The plain equilibrium tells the field's share of the atoms, and counts the others."""
        plain = GasSystem({**self.values, **_PLAIN_START}).start(run)
        if not self.has_own_start:
            return plain
        share = plain.ensemble.chain.hold_at if self.held_atoms else None
        own = GasSystem({**self.values, "atoms": None, "field_atoms": share}, self._own_start)
        state = own.start(run).state
        if share:  # an imprint may have taken some away
            state = State(state.model, state.amplitudes * math.sqrt(share / measure(state).atoms))
        return plain._replace(state=state)

    @classmethod
    def why_unknown(cls, typed: str, names: Collection[str]) -> str:
        if (key := as_key(typed)) in _OF_A_RUN_IN_TIME:
            return f'{key} is for a run in time. Leave it out, or take experiment = "gas".'
        return super().why_unknown(typed, names)
