"""The keys of a gas for a protocol that sets out from a stationary state."""

from typing import Any

from pydantic import Field

from tgpe.ensembles.systems.gas.keys import GasKeys
from tgpe.ensembles.systems.gas.reading import SCHEDULES


class StationaryGas(GasKeys):
    relax: bool = Field(True, description="The start is always relaxed here.")

    def check(self, model: Any) -> None:
        super().check(model)
        moving = [key for key in SCHEDULES if getattr(self, key)]
        if moving or model.is_driven:
            cause = f"Leave {moving[0]} out." if moving else "Take t out of its formulas."
            raise ValueError(f"{self.name} is for a gas that does not change with time. {cause}")
        if model.is_lossy:
            raise ValueError("A gas that loses atoms has no stationary state: leave loss_rate out.")
        if not self.relax:
            raise ValueError(f"{self.name} always relaxes its start: leave relax out.")
        if self.start == "wigner" or self.holds_vacuum:
            raise ValueError(f'{self.name} takes no quantum noise: take start = "ground".')
