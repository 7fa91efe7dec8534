"""What a run checks of itself. A check is a record that may warn, or fail the run by name."""

from tgpe.ensembles.checks.absorption import Absorption
from tgpe.ensembles.checks.aliasing import Aliasing
from tgpe.ensembles.checks.box import BoxHolds
from tgpe.ensembles.checks.conservation import Conservation
from tgpe.ensembles.checks.cutoff import CutoffResolves
from tgpe.ensembles.checks.equipartition import Equipartition
from tgpe.ensembles.records.record import Check


def checks_for(in_box_units: bool) -> tuple[type[Check], ...]:
    """Those of a run in time. In box units the grid and the box are part of the model."""
    of_the_grid = () if in_box_units else (Absorption, CutoffResolves, BoxHolds, Aliasing)
    return Conservation, Equipartition, *of_the_grid
