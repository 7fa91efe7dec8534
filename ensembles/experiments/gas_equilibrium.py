"""The thermal equilibrium of a gas."""

from tgpe.ensembles.protocols.sample import Sampling
from tgpe.ensembles.systems.gas.keys import GasKeys


class GasEquilibrium(Sampling, GasKeys):
    """Averages in the Gibbs ensemble of any gas, with errors."""

    name = "gas_equilibrium"
