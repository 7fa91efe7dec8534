"""What an experiment can say of one of its parameters."""

from dataclasses import dataclass

from tgpe.common import quantities as q
from tgpe.common.wording import shortened

# Marks a parameter that plays no part in the noise's seed: a length, an accuracy, what is recorded.
OFF_STREAM = "off stream"
# Marks a parameter that names a field. The run gets it from `Run.input_field`.
INPUT_FIELD = "input field"
# Marks an input field that is a potential, and so is real and has no parent.
POTENTIAL = "potential"
# Marks a parameter whose default of None means that there is none.
OPTIONAL = "optional"


@dataclass(frozen=True)
class Unit:
    """Marks a key of a gas as a quantity in this `unit`, such as "s" or "m/s".

    The unit is multiplied by so many `volumes`, which in a plane are areas: a density is
    `Unit(volumes=-1)`. A study may give any unit of that kind, and the key then holds it in SI.
    """

    unit: str | q.Dimension = q.NUMBER
    volumes: int = 0

    def __post_init__(self) -> None:
        try:
            self.dimension(3)
        except q.UnitError as error:
            raise ValueError(f"Unit({shortened(self.unit)}) {error}.") from None

    @staticmethod
    def _one(unit: str) -> q.Quantity:
        return q.quantity("1" if unit == "1" else f"1 {unit}")

    @property
    def is_in_hertz(self) -> bool:
        return isinstance(self.unit, str) and self._one(self.unit).is_in_hertz

    def dimension(self, axes: int) -> q.Dimension:
        own = self._one(self.unit).dimension if isinstance(self.unit, str) else self.unit
        return own.times(q.LENGTH, self.volumes * axes)
