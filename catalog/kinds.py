"""What kind of run an experiment makes. Readers go by this, and never by its name."""

from enum import StrEnum, auto


class System(StrEnum):
    """What a run's keys and numbers mean."""

    BOX = auto()  # the paper's units, in a box of side 2π with its corner at the origin
    GAS = auto()  # ħ = m = 1 or SI, as `units` says, in a box of `box_length` around the origin


class Protocol(StrEnum):
    """What a run does with its system."""

    EVOLVE = auto()  # its results belong to the end of its `duration`
    SAMPLE = auto()  # they are means over an equilibrium
    ESCAPE = auto()
    RATE = auto()
    SADDLE = auto()
    OTHER = auto()
