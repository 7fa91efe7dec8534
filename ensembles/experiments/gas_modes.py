"""The Bogoliubov–de Gennes modes of a gas."""

from tgpe.catalog.kinds import Protocol
from tgpe.ensembles.systems.gas.stationary import StationaryGas


class GasModes(StationaryGas):
    """The modes of the stationary state that is nearest to the imprinted start."""

    name = "gas_modes"
    protocol_name = Protocol.MODES
