"""Columns and settings as a physicist writes them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tgpe.catalog.query.terms import NONE
from tgpe.solver.basis.box import box_in

_SYMBOLS = {
    "temperature": "T",
    "counterflow": "w",
    "coherence_length": "ξ",
    "sound_speed": "c",
    "kmax": "k_{max}",
    "time": "t",
    "energy": "H",
    "density": "ρ",
    "pressure": "p",
    "chemical_potential": "μ",
    "momentum": "P",
    "superfluid_density": "ρ_s",
    "correlation_length": "ℓ",
    "wavenumber": "k",
    "condensate": "|A₀|²",
    "first_mode": "|A₁|²",
    "normal_density": "ρ_n",
    "slowdown": "Δu/u",
    "barrier": "ΔF",
    "position": "z",
    "resolution": "N",
    "cutoff": "k_c",
    "local_density": "ρ(x)",
    "local_momentum": "J",
}
_NAMES = {
    "binder": "Binder ratio U",
    "k": "wavenumber k",
    "k2": "k²",
    "r": "distance r",
    "g1": "g₁(r)",
    "g2": "g₂(0)",
    "momentum_distribution": "n(k), the occupation of one mode",
    "total_momentum_distribution": "atoms per volume of k",
    "reduced_temperature": "T/T₀",
    "camera_x": "x",
    "camera_y": "y",
    "camera_wavenumber": "wavenumber k",
    "mode": "mode j",
    "occupation": "mean |A_k|² of one mode",
    "kelvin_amplitude": "Kelvin amplitude",
    "radius": "radius R/ξ",
    "mean_radius": "mean radius R/ξ",
    "initial_radius": "initial radius R/ξ",
    "radius_rate": "dR/dt",
    "length": "line length",
    "parallel": "shift along the counterflow",
    "perpendicular": "shift across the counterflow",
    "curve_time": "time t",
    "frequency": "angular frequency ω",
    "sound_wavenumber": "wavenumber k",
    "structure_factor": "S(k, ω)",
    "wall_time": "wall time (s)",
}
_OF_THE_FIELD = re.compile(
    r"((final|mean)_atoms|atoms_series|(?!cutoff|extra_energy$)\w*energy|\w*width_[xyz]"
    r"|column_density|momentum_distribution|g1)(_series)?"
)
_SETTINGS = {
    "resolution": "{}³",
    "projector": "{} projector",
    "dimension": "{}D",
    "hold": "{} held",
    "hold_at": "at {}",
    "initial_radius": "R = {}ξ",
    "study": "{}",
    "experiment": "{}",
}


def axis_label(column: str, *, is_ours: bool = True) -> str:
    """A user's own `radius` or `length` need not be what ours is, so it keeps its plain name."""
    name = column.removesuffix("_series")
    if name.startswith("parent_"):
        return f"parent's {axis_label(name.removeprefix('parent_'), is_ours=is_ours)}"
    words = name.replace("_", " ")
    return (_NAMES.get(name) or f"{words} {_SYMBOLS.get(name, '')}".strip()) if is_ours else words


def of_the_field(name: str, label: str) -> str:
    """For a warm gas, whose field is not the whole gas."""
    return f"{label} (field only)" if _OF_THE_FIELD.fullmatch(name) else label


def opening(label: str) -> str:
    """At the start of a sentence. A symbol keeps its case."""
    word = label.partition(" ")[0].rstrip("'")
    return (
        label[0].upper() + label[1:]
        if len(word) > 2 and word.isascii() and word.isalpha()
        else label
    )


def unit_of(variable: Any) -> str:
    unit = str(getattr(variable, "attrs", {}).get("units", "1"))
    return "" if unit == "1" else unit


def with_unit(label: str, unit: str) -> str:
    powers = unit.replace("^2", "²").replace("^3", "³")
    return f"{label} ({powers})" if unit else label


def value_text(value: Any, digits: int = 4) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e7:
        return f"{value:.0f}"
    if isinstance(value, float):
        return "n/a" if np.isnan(value) else f"{value:.{digits}g}"
    return "n/a" if value is None else str(value)


def setting_text(value: Any, digits: int = 4) -> str:
    """As a term takes it."""
    return NONE if value is None else value_text(value, digits)


def settings_text(settings: Mapping[str, Any], *, of_cubes: bool = True) -> str:
    """Such as "64³, T = 1, density held"."""
    parts, forms = [], _SETTINGS | ({} if of_cubes else {"resolution": "N = {}"})
    for name, value in settings.items():
        if name.startswith("parent_"):
            inherited = {name.removeprefix("parent_"): value}
            parts.append(f"parent's {settings_text(inherited, of_cubes=of_cubes)}")
            continue
        text = setting_text(value)
        if name in forms:
            parts.append(forms[name].format(text.replace("_", " ") if name == "hold" else text))
        else:
            parts.append(f"{_SYMBOLS.get(name, name.replace('_', ' '))} = {text}")
    return ", ".join(parts)


def run_title(row: Mapping[Any, Any], *columns: str) -> str:
    """The grid, these columns, and the projector if it is not the paper's."""
    names = ["resolution", *columns, *["projector"] * (row.get("projector") == "single")]
    settings = {name: row[name] for name in names if pd.notna(row.get(name))}
    if (box := box_in(row)) is None or box.is_cube:
        return settings_text(settings)
    del settings["resolution"]
    return ", ".join(filter(None, (str(box), settings_text(settings))))
