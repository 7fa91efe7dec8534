"""An experiment whose runs can be made longer."""

from typing import Self

from tgpe.ensembles.systems.experiment import Experiment


class Extendable(Experiment):
    """It has `duration`, `snapshot_times` and `store_field`, and its last advance `may_go_on`."""

    def cut_short(self, duration: float) -> Self | None:
        """The run that this one can go on from at that time, if there is one."""
        times = tuple(time for time in vars(self)["snapshot_times"] if time <= duration)
        changes = {"duration": duration, "snapshot_times": times, "store_field": True}
        return self.model_copy(update=changes)
