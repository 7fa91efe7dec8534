"""One field: its model, states, steppers, samplers and measurements. Usable alone."""

from tgpe.solver.bogoliubov.modes import BogoliubovModes, bogoliubov_modes
from tgpe.solver.errors import ConvergenceError, DivergenceError, ParameterError
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.ground import ground_state
from tgpe.solver.initial_states.imprints import imprinted
from tgpe.solver.initial_states.newton import SteadyState
from tgpe.solver.initial_states.steady_vortices import steady_lattice, steady_ring
from tgpe.solver.initial_states.thermal import thermal_state
from tgpe.solver.initial_states.wigner import wigner_state
from tgpe.solver.measurements.fluid import energy_spectra
from tgpe.solver.measurements.g1 import g1
from tgpe.solver.measurements.g2 import g2
from tgpe.solver.measurements.momentum_distribution import correlation_length, momentum_distribution
from tgpe.solver.measurements.spectra import EnergySpectra
from tgpe.solver.measurements.superfluid_density import superfluid_density
from tgpe.solver.model import Model
from tgpe.solver.state import State
from tgpe.solver.steppers.hmc import HMC
from tgpe.solver.steppers.sgle import SGLE
from tgpe.solver.steppers.spgpe import SPGPE
from tgpe.solver.steppers.tgpe import TGPE
from tgpe.solver.totals import Totals, measure
from tgpe.solver.vortices.lines import VortexLine, vortex_length, vortex_lines
from tgpe.solver.vortices.points import point_vortices
from tgpe.solver.vortices.winding import winding_number

__all__ = [
    "HMC",
    "SGLE",
    "SPGPE",
    "TGPE",
    "BogoliubovModes",
    "ConvergenceError",
    "DivergenceError",
    "EnergySpectra",
    "Gas",
    "Model",
    "ParameterError",
    "State",
    "SteadyState",
    "Totals",
    "VortexLine",
    "bogoliubov_modes",
    "correlation_length",
    "energy_spectra",
    "g1",
    "g2",
    "ground_state",
    "imprinted",
    "measure",
    "momentum_distribution",
    "point_vortices",
    "steady_lattice",
    "steady_ring",
    "superfluid_density",
    "thermal_state",
    "vortex_length",
    "vortex_lines",
    "wigner_state",
    "winding_number",
]
