"""What a gas's run gives, and the units of each result."""

from collections.abc import Collection
from typing import Any

import numpy as np

from tgpe.common.quantities import NUMBER, TIME, Dimension
from tgpe.ensembles.records.variables import FIELD_RESULTS, Variables
from tgpe.ensembles.systems.gas.setup import Scales
from tgpe.solver.statistics.estimates import Estimate

_ALWAYS = {
    "initial_energy": "Of the start, with its imprint and the plain g. Energies are totals.",
    "initial_chemical_potential": "The start's μ. Of an `initial_state`, the mean of ℒ.",
    "ground_state_residual": "‖(ℒ − μ)ψ‖/‖ψ‖ of the ground state, over its energy scale.",
    "final_atoms": "The number of atoms at the end.",
    "final_energy": "The energy at the end.",
    "mean_atoms": "Averaged over the last three quarters of the run, as are all means.",
    "mean_energy": "The mean energy.",
    "energy_drift": "If it is conserved: its change, over the energy above the potential's bottom.",
    "equipartition_temperature": "In a steady bath: ⟨∫ψ*(ℒ − μ + iw∂)ψ⟩/𝒩. In equilibrium it is T.",
    "kmax": "The cutoff.",
    "crossing_time": "Roughly how long sound takes across the cloud's narrowest width.",
    "driven_until": "If the potential or a schedule changes after t = 0: roughly when that ends.",
}
_OF_VORTICES = {1: ("winding", "winding_square"), 2: ("vortex_count",), 3: ("vortex_length",)}
_CHOSEN = [f"vortex_{name}{end}" for name in ("smoothing", "threshold") for end in ("", "_series")]
_ON_REQUEST = ("winding", "vortex_count", "vortex_length", "condensate_fraction", "g1", *_CHOSEN)
_DIMENSIONS = {
    **{"spectra": ["k"], "g1": ["r"], "momentum_distribution": ["wavenumber"]},
    **{"vortices": ["vortex", "axis"], "structure_factor": ["frequency", "sound_wavenumber"]},
}
RESULTS = {
    **_ALWAYS,
    "atoms_series": "The atoms over `time`.",
    "energy_series": "The energy over `time`.",
    "kinetic_energy_series": "Its part ½∫|∇ψ|².",
    "potential_energy_series": "Its part ∫V|ψ|².",
    "interaction_energy_series": "Its part ½g∫|ψ|⁴.",
    "momentum_series": "The momentum along the last axis.",
    **{f"centre_{axis}_series": f"The mean {axis} of the atoms." for axis in "xyz"},
    **{f"width_{axis}_series": f"The standard deviation of their {axis}." for axis in "xyz"},
    "vortex_count": "`vortices` in 2D: their final number in the cloud, of both signs.",
    "vortex_count_series": "The same over `time`.",
    "vortex_position": "Of each `vortex`, with its `vortex_sign` and `vortex_time`.",
    "vortex_length": "`vortices` in 3D: the final length of all lines in the cloud.",
    "vortex_length_series": "The same over `time`.",
    "winding": "`winding`, or `vortices` in 1D: the final turns of the phase along the last axis. "
    "For a trapped cloud in 2D or 3D, around the z axis at the atoms' mean distance.",
    "winding_square": "Its square, whose mean over realizations is the variance.",
    "winding_series": "`winding` over `time`.",
    "vortex_smoothing": "Without `coarse_graining`: the length that was chosen to smooth the final "
    "ψ over, for vortices and windings.",
    "vortex_smoothing_series": "The same over `time`.",
    "vortex_threshold": "The density that the smoothed fluid had to exceed all around a vortex.",
    "vortex_threshold_series": "The same over `time`.",
    **{
        f"{part}_spectrum": f"`spectra`: the {part} energy over `curve_time` and shells `k`."
        for part in ("incompressible", "compressible", "quantum")
    },
    "momentum_distribution": "n(k), the mean atoms in one mode, over `wavenumber`.",
    "momentum_distribution_series": "n(k) over `curve_time`.",
    "g1": "The mean g₁ = Re∫ψ*(x)ψ(x + r)/∫|ψ|², over `r`.",
    "g1_series": "g₁ over `curve_time`.",
    "condensate_atoms": "`condensate`: the largest eigenvalue of the mean of ψ*(x)ψ(x′).",
    "condensate_fraction": "That, over the atoms.",
    "column_density": "∫|ψ|² along the last axis, over `curve_time`. In 1D the density itself.",
    "structure_factor": "S(k, ω) over `sound_wavenumber` and the angular `frequency`. Its integral "
    "over ω is ⟨|ρ_k|²⟩ over the atoms.",
    "snapshots": "ψ over `snapshot_time` and the axes of the box, if `snapshot_times` is set.",
    **FIELD_RESULTS,
}


def taken_names(record: Collection[str], dimension: int) -> set[str]:
    """Those of such a run's results, and of their dimensions."""
    names = {*RESULTS, "curve_time", "snapshot_time"} - {*_ON_REQUEST}
    names.update(name for wish in record for name in _DIMENSIONS.get(wish, ()))
    names.update(record)
    if "vortices" in record:
        names.update(_OF_VORTICES[dimension], _CHOSEN)
    if "winding" in record:
        names.update(_OF_VORTICES[1], _CHOSEN)
    if "condensate" in record:
        names.update(("condensate_atoms", "condensate_fraction"))
    return names | {f"{name}_error" for name in names}


class Results:
    """Collects `variables` from values in the solver's units."""

    def __init__(self, scales: Scales) -> None:
        self._scales = scales
        self.variables: Variables = {}

    def add(self, name: str, values: Any, unit: Dimension = NUMBER, *axes: str) -> None:
        scaled = values if unit == NUMBER else np.asarray(values) * self._scales.of(unit)
        self.variables[name] = axes, scaled, {"units": self._scales.unit(unit)}

    def add_axis(self, name: str, values: Any, unit: Dimension) -> None:
        self.add(name, values, unit, name)

    def add_times(self, name: str, times: Any, axis: str) -> None:
        """Rounded, so that a user can select by the time that they typed."""
        rounded = [float(f"{x:.10g}") for x in np.asarray(times) * self._scales.time]
        self.variables[name] = (axis,), np.array(rounded), {"units": self._scales.unit(TIME)}

    def add_mean(self, name: str, mean: Estimate, unit: Dimension = NUMBER) -> None:
        self.add(name, mean.value, unit)
        self.add(f"{name}_error", np.nan if (error := mean.error()) is None else error, unit)
