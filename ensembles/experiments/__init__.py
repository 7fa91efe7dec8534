"""The experiments that a study can name."""

from tgpe.ensembles.experiments.equilibrium import Equilibrium
from tgpe.ensembles.experiments.escape import Escape
from tgpe.ensembles.experiments.escape_rate import EscapeRate
from tgpe.ensembles.experiments.evolve import Evolve
from tgpe.ensembles.experiments.gas import GasExperiment
from tgpe.ensembles.experiments.gas_equilibrium import GasEquilibrium
from tgpe.ensembles.experiments.gas_escape import GasEscape
from tgpe.ensembles.experiments.gas_escape_rate import GasEscapeRate
from tgpe.ensembles.experiments.gas_modes import GasModes
from tgpe.ensembles.experiments.gas_saddle import GasSaddle
from tgpe.ensembles.experiments.lattice import Lattice
from tgpe.ensembles.experiments.microcanonical import Microcanonical
from tgpe.ensembles.experiments.ring import Ring
from tgpe.ensembles.experiments.saddle import Saddle
from tgpe.ensembles.experiments.self_truncation import SelfTruncation
from tgpe.ensembles.experiments.taylor_green import TaylorGreen
from tgpe.ensembles.systems.experiment import BaseExperiment

EXPERIMENTS: dict[str, type[BaseExperiment]] = {
    Equilibrium.name: Equilibrium,
    Escape.name: Escape,
    EscapeRate.name: EscapeRate,
    Microcanonical.name: Microcanonical,
    Evolve.name: Evolve,
    GasExperiment.name: GasExperiment,
    GasEquilibrium.name: GasEquilibrium,
    GasEscape.name: GasEscape,
    GasEscapeRate.name: GasEscapeRate,
    GasSaddle.name: GasSaddle,
    GasModes.name: GasModes,
    Saddle.name: Saddle,
    Ring.name: Ring,
    Lattice.name: Lattice,
    TaylorGreen.name: TaylorGreen,
    SelfTruncation.name: SelfTruncation,
}
