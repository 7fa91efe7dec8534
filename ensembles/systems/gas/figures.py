"""What the dry run says of a study's gases: their scales, and what was chosen for them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from tgpe.common import quantities as q
from tgpe.ensembles.systems.gas.estimate import Estimate
from tgpe.ensembles.systems.gas.setup import Setup

# In SI: the factor to the unit that is shown, and that unit.
_SHOWN = {q.LENGTH: (1e6, " µm"), q.ENERGY: (1e9 / q.BOLTZMANN, " nK × k_B")}


def figures_of(gases: Iterable[tuple[Setup, Estimate]]) -> dict[str, str]:
    """Each is one value, or the least and the greatest."""
    found: dict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
    for setup, estimate in gases:
        for label, values, dimension in (*estimate.figures(), *_choices(setup)):
            factor, unit = _SHOWN.get(dimension, (1, "")) if setup.scales.is_si else (1, "")
            if isinstance(values, str):
                found[label, ""].append((0, values))
                continue
            factor *= setup.scales.of(dimension)
            numbers = [x * factor for x in (values if isinstance(values, tuple) else [values])]
            text = " × ".join(f"{float(f'{x:.3g}'):g}" if x % 1 else f"{x:g}" for x in numbers)
            found[label, unit].append((sum(numbers), text))
    rows: dict[str, str] = {}
    for (label, unit), entries in found.items():
        ends = dict.fromkeys(text for _, text in (min(entries), max(entries)))
        joined = (" and " if label == "chosen basis" else " to ").join(ends)
        rows[label] = "; ".join(filter(None, (rows.get(label), joined + unit)))
    return rows


def _choices(setup: Setup) -> Iterator[tuple[str, str | float | tuple, q.Dimension]]:
    gas, names = setup.equation, (setup["automatic_keys"] or "").split(",")
    if "basis" in names:
        yield "chosen basis", setup["basis"], q.NUMBER
    if "cutoff_energy" in names:
        yield "chosen cutoff_energy", setup["cutoff_energy"], q.ENERGY
    if "resolution" in names:
        yield "chosen grid", gas.shape, q.NUMBER
    if "box_length" in names:
        yield "chosen box", gas.lengths, q.LENGTH
    if "damping" in names:
        yield "damping by theory", setup["damping"], q.NUMBER
