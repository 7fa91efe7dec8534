"""The thermal equilibrium of the uniform fluid."""

from tgpe.ensembles.protocols.sample import Sampling
from tgpe.ensembles.systems.box_keys import BoxInBath


class Equilibrium(Sampling, BoxInBath):
    """Averages in the Gibbs ensemble at one temperature, with errors.

    The burn-in steers μ toward the held value. Then μ is frozen, so that fluctuations are those
    of the ensemble, and the samples are reweighted to the μ that meets the held value exactly.
    If a default length proves too short, the run goes on for longer.
    """

    name = "equilibrium"
    version = 2
