"""The atoms that have been condensed, and their masses, which reach runs' ids and never change."""

import re
import string
import unicodedata

from tgpe.common.quantities import DALTON
from tgpe.common.wording import shortened, suggestion

# In daltons, from the Atomic Mass Evaluation.
_MASSES = {
    **{"H1": 1.00782503223, "He4": 4.00260325413, "Li7": 7.0160034366, "Na23": 22.989769282},
    **{"K39": 38.9637064864, "K41": 40.9618252579, "Ca40": 39.962590863, "Cr52": 51.94050623},
    **{"Sr84": 83.9134191, "Rb85": 84.9117897379, "Sr86": 85.9092606, "Rb87": 86.909180531},
    **{"Sr88": 87.9056125, "Cs133": 132.905451961, "Dy162": 161.9268056, "Dy164": 163.9291819},
    **{"Er166": 165.9302995, "Er168": 167.9323767, "Yb170": 169.9347664, "Yb174": 173.9388664},
}
_ODD_PROTONS = ("H", "Li", "Na", "K", "Rb", "Cs")  # of these elements
_MAGNETIC = ("Cr", "Dy", "Er")  # with moments of 6 to 10 Bohr magnetons


def _element(atom: str) -> str:
    return atom.rstrip(string.digits)


def _is_fermion(atom: str) -> bool:
    """Whether it has an odd number of neutrons, and is near an isotope that we know."""
    element = _element(atom)
    known = [int(one.removeprefix(element)) for one in _MASSES if _element(one) == element]
    nucleons = int(atom.removeprefix(element)[:9] or 0)
    neutrons_are_odd = bool(nucleons % 2) != (element in _ODD_PROTONS)
    return nucleons > 0 and neutrons_are_odd and any(abs(nucleons - one) < 4 for one in known)


def is_dipolar(atom: str) -> bool:
    return _element(atom) in _MAGNETIC


def atom_named(typed: object) -> str:
    """`87Rb`, `⁸⁷Rb` and `rb-87` are all `Rb87`."""
    text = unicodedata.normalize("NFKC", str(typed))
    name = re.sub("[^A-Za-z]", "", text).capitalize() + re.sub("[^0-9]", "", text)
    if _is_fermion(name):
        raise ValueError(
            f"{name} is a fermion, and this is a gas of bosons. For a condensate of tightly bound "
            "pairs, give their mass and their scattering_length in place of atom."
        )
    if name not in _MASSES:
        hint = suggestion(name, _MASSES)
        raise ValueError(f'There is no atom {shortened(typed)}. {hint} Or give mass = "87 u".')
    return name


def mass_of(atom: str) -> float:
    return _MASSES[atom] * DALTON
