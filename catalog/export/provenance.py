"""What a reader of published data must know: units, versions, warnings, and what to cite."""

import datetime
from collections import Counter
from importlib import metadata

from tgpe.catalog.index import tables
from tgpe.catalog.kinds import KIND_COLUMNS, kind_of
from tgpe.catalog.query.selection import Selection
from tgpe.common.wording import count

_BOX_UNITS = (
    "Runs in box units are dimensionless. The box is periodic, with sides of 2π. Where runs have a "
    "`dimension` and aspects, it has that many of the axes x, y and z, each side is 2π times its "
    "aspect, and flow is along the last axis. The field ψ is given at the points 2πj/N, where N "
    "is `resolution`. The density is |ψ|², and is 1 unless a "
    "run holds something else. At density 1, sound has the speed c (`sound_speed`) and the healing "
    "length is ξ (`coherence_length`). That fixes the unit of time, and ħ/2m = cξ/√2. Modes with "
    "|k| < `kmax` are kept. Energies and momenta are per volume Ω. `temperature` is an energy per "
    "volume too: k_B·T of one mode is `temperature`·Ω/`mode_count`."
)
_GAS = (
    "The box of a gas has the side `box_length`, around the origin. |ψ|² is atoms per volume, "
    "energies are totals, and `temperature` is that of one mode."
)
_OWN_GAS = (
    "The authors' own experiment builds its gas in its code, with ħ = m = k_B = 1. Its runs have "
    "no `coherence_length`, and their `sound_speed` is only a default."
)
_UNITS_OF_A_GAS = {
    "plain": 'Where `units` is "plain", ħ = m = k_B = 1.',
    "SI": 'Where `units` is "SI", so are all numbers.',
}
PAPER = "G. Krstulovic and M. Brachet, Phys. Rev. E 83, 066311 (2011)"
VERSION_COLUMNS = ("experiment", "method_version", "tgpe_version", "versions", "cpu")


def now() -> str:
    return f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M} UTC"


def writer() -> str:
    return f"tgpe {metadata.version('tgpe')}"


def tally(runs: Selection, *columns: str) -> list[tuple[tuple, int]]:
    """The combinations of these columns, the commonest first. Ours may have made way for a name."""
    table = runs.table
    names = [f"tgpe_{name}" if f"tgpe_{name}" in table.column_names else name for name in columns]
    cells = [
        tables.values_of(table[n]) if n in table.column_names else [None] * len(table)
        for n in names
    ]
    return Counter(zip(*cells, strict=True)).most_common()


def units_text(runs: Selection) -> str:
    """Only for the systems of units that these runs have."""
    of_gases = [text for units, text in _UNITS_OF_A_GAS.items() if units in runs.units_of_gases]
    parts = [_GAS, *of_gases] if of_gases else []
    columns = *KIND_COLUMNS, "coherence_length"
    rows = (dict(zip(columns, values, strict=True)) for values, _ in tally(runs, *columns))
    has_model = {row["coherence_length"] is not None for row in rows if not kind_of(row).is_gas}
    if False in has_model:
        parts.append(_OWN_GAS)
    if True in has_model:
        parts.append(_BOX_UNITS)
    return " ".join([*parts, "A name that ends in `_error` is one standard error."])


def version_lines(runs: Selection) -> list[str]:
    return [
        f"{count(number, 'run')} of {name} (method version {method}): tgpe {release}, {rest}; {cpu}"
        for (name, method, release, rest, cpu), number in tally(runs, *VERSION_COLUMNS)
    ]


def warning_lines(runs: Selection) -> list[str]:
    return [f"{count(n, 'run')}: {text}" for (text,), n in tally(runs, "warnings") if text]


def citation(runs: Selection) -> str:
    releases = " and ".join(sorted(str(release) for (release,), _ in tally(runs, "tgpe_version")))
    return f"The methods follow {PAPER}. The data were computed with tgpe {releases}."
