"""The pieces of physics that an equation is made of, one to a file."""

from tgpe.solver.terms.base import Key, Term
from tgpe.solver.terms.extra_energy import ExtraEnergy
from tgpe.solver.terms.loss import Loss

# A gas has one of these if one of its keys is given.
OPTIONAL_TERMS: tuple[type[Term], ...] = (ExtraEnergy, Loss)
OPTIONAL_KEYS: dict[str, Key] = {
    name: key for kind in OPTIONAL_TERMS for name, key in kind.keys.items()
}
OPTIONAL_ENERGIES = [x.name for x in OPTIONAL_TERMS if x.energy_density is not Term.energy_density]
