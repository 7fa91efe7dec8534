"""The dimensions of a gas's parameters, for reading a study and for labelling an axis."""

from tgpe.common import quantities as q

_DIMENSIONS = {
    **dict.fromkeys(("box_length", "scattering_length", "coarse_graining"), q.LENGTH),
    **dict.fromkeys(("duration", "record_interval", "time_step", "snapshot_times"), q.TIME),
    **dict.fromkeys(("chemical_potential", "potential"), q.ENERGY),
    **dict.fromkeys(("atoms", "damping", "imprint"), q.NUMBER),
    **{"mass": q.MASS, "transverse_frequency": q.RATE},
    **{"temperature": q.TEMPERATURE, "counterflow": q.SPEED},
}


def key_dimension(name: str, axes: int) -> q.Dimension | None:
    return q.ENERGY.times(q.LENGTH, axes) if name == "interaction" else _DIMENSIONS.get(name)


def constant_units(text: str | None) -> dict[str, str]:
    """The SI unit of each of the user's constants, from the column of that name."""
    pairs = (part.partition(":") for part in (text or "").split(",") if part)
    return {name.strip(): unit.strip() for name, _, unit in pairs}
