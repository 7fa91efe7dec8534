"""Columns and settings as a physicist writes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tgpe.solver.box import box_in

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
    "condensate_fraction": "|A₀|²/ρ",
    "condensate": "|A₀|²",
    "first_mode": "|A₁|²",
    "normal_density": "ρ_n",
    "slowdown": "Δv/u",
    "barrier": "ΔF",
    "position": "z",
    "resolution": "N",
    "cutoff": "k_c",
    "local_density": "ρ(x)",
    "local_momentum": "p(x)",
}
_NAMES = {
    "binder": "Binder ratio U",
    "k": "wavenumber k",
    "k2": "k²",
    "r": "distance r",
    "g1": "g₁(r)",
    "g2": "g₂(0)",
    "momentum_distribution": "n(k), the mean |A_k|² of one mode",
    "mode": "azimuthal mode n",
    "occupation": "mean |A_k|² of one mode",
    "kelvin_amplitude": "Kelvin amplitude A_n",
    "radius": "radius R/ξ",
    "mean_radius": "mean radius R/ξ",
    "initial_radius": "initial radius R/ξ",
    "radius_rate": "dR/dt",
    "length": "line length",
    "parallel": "shift along the counterflow",
    "perpendicular": "shift across the counterflow",
    "curve_time": "time t",
    "wall_time": "wall time (s)",
}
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


def axis_label(column: str) -> str:
    name = column.removesuffix("_series")
    if name.startswith("parent_"):
        return f"parent's {axis_label(name.removeprefix('parent_'))}"
    return _NAMES.get(name) or f"{name.replace('_', ' ')} {_SYMBOLS.get(name, '')}".strip()


def label_with_unit(label: str, variable: Any) -> str:
    unit = getattr(variable, "attrs", {}).get("units", "1")
    return label if unit == "1" else f"{label} ({unit})"


def value_text(value: Any, digits: int = 4) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, float):
        return "n/a" if np.isnan(value) else f"{value:.{digits}g}"
    return "n/a" if value is None else str(value)


def settings_text(settings: Mapping[str, Any], *, of_cubes: bool = True) -> str:
    """Such as "64³, T = 1, density held"."""
    parts, forms = [], _SETTINGS | ({} if of_cubes else {"resolution": "N = {}"})
    for name, value in settings.items():
        form = forms.get(name) or f"{_SYMBOLS.get(name, name.replace('_', ' '))} = {{}}"
        if name.startswith("parent_"):
            inherited = {name.removeprefix("parent_"): value}
            parts.append(f"parent's {settings_text(inherited, of_cubes=of_cubes)}")
            continue
        text = value_text(value)
        parts.append(form.format(text.replace("_", " ") if name == "hold" else text))
    return ", ".join(parts)


def run_title(row: Mapping[Any, Any], *columns: str) -> str:
    """The grid, these columns, and the projector if it is not the paper's."""
    names = ["resolution", *columns, *["projector"] * (row.get("projector") == "single")]
    settings = {name: row[name] for name in names if pd.notna(row.get(name))}
    if (box := box_in(row)) is None or box.is_cube:
        return settings_text(settings)
    del settings["resolution"]
    return ", ".join(filter(None, (str(box), settings_text(settings))))
