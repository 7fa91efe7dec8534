"""The keys that tell when a gas has escaped."""

from typing import Any

from pydantic import Field, model_validator

from tgpe.ensembles.systems.gas.conditions import CONDITIONS, COUNTS, condition_of
from tgpe.ensembles.systems.gas.keys import GasKeys
from tgpe.ensembles.systems.gas.watching import condition_tree


class GasThatEscapes(GasKeys):
    escaped_when: str = Field(
        description='A comparison of recorded quantities, as in "winding < 1", or several '
        "joined by `and` and `or`. The names are a gas's series, without `_series`."
    )

    @model_validator(mode="before")
    @classmethod
    def _record_what_is_counted(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        texts = [(key, given[key]) for key in CONDITIONS if isinstance(given.get(key), str)]
        names = {x for key, text in texts for x in condition_of(key, text).recorded.values()}
        asked = given.get("record") or []
        asked = asked.split(",") if isinstance(asked, str) else asked
        if not isinstance(asked, list | tuple):
            return given
        return given | {"record": [*asked, *(COUNTS[name] for name in names & COUNTS.keys())]}

    def check(self, model: Any) -> None:
        super().check(model)
        for key in CONDITIONS:
            if getattr(self, key, None):
                condition_tree(self.physical_system(), key)
