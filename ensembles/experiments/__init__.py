"""The experiments that a study can name."""

from tgpe.ensembles.experiment import Experiment
from tgpe.ensembles.experiments.equilibrium import Equilibrium
from tgpe.ensembles.experiments.escape import Escape
from tgpe.ensembles.experiments.evolve import Evolve
from tgpe.ensembles.experiments.microcanonical import Microcanonical

EXPERIMENTS: dict[str, type[Experiment]] = {
    Equilibrium.name: Equilibrium,
    Escape.name: Escape,
    Microcanonical.name: Microcanonical,
    Evolve.name: Evolve,
}
