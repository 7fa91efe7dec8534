"""The kept modes, and the ways between them and a grid."""

from typing import TypeAlias

from tgpe.solver.basis.oscillator import Oscillator
from tgpe.solver.basis.plane_waves import PlaneWaves

Basis: TypeAlias = PlaneWaves | Oscillator
