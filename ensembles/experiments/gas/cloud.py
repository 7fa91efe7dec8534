"""What is measured on a gas at every record, and the warnings that follow from it."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from tgpe.common.formulas import value_of
from tgpe.solver.diagnostics.totals import occupations
from tgpe.solver.gas.model import Gas, GasTotals

ENERGIES = ("kinetic_energy", "potential_energy", "interaction_energy")
_OUTER_SHELL = 0.85  # of kmax
_TOUCHING, _UNRESOLVED = 1e-3, 1e-4


class CloudGauge:
    """It takes a Wigner start's half atoms off, by the rules of symmetric ordering."""

    def __init__(self, gas: Gas, vacuum: float) -> None:
        self._gas, self._vacuum, self.background = gas, vacuum, vacuum * gas.mode_count
        self._outer = np.flatnonzero(gas.modes.k2 > (_OUTER_SHELL * gas.kmax) ** 2)

    def totals(self, raw: GasTotals, time: float, interaction: float) -> dict[str, float]:
        gas, background, totals = self._gas, self.background, vars(raw).copy()
        if background:
            extra = background * gas.volume
            totals["atoms"] -= extra
            totals["kinetic_energy"] -= extra * gas.modes.mean_k2 / 2
            totals["potential_energy"] -= extra * float(gas.potential_at(time).mean())
            totals["interaction_energy"] -= interaction * background * (2 * raw.atoms - extra)
        return totals | {"energy": sum(totals[name] for name in ENERGIES)}

    def shape(self, amplitudes: NDArray, density: NDArray) -> dict[str, float]:
        """`edge_x` is the density on the faces across x, over the highest of any such plane."""
        whole = float(density.sum(dtype=float))
        outer = occupations(amplitudes[self._outer]).sum(dtype=float) * density.size
        found = {"outer": outer / whole if whole > 0 else 0.0}
        for place, (axis, x) in enumerate(self._gas.box.positions().items()):
            others = tuple(n for n in range(density.ndim) if n != place)
            line = density.sum(axis=others, dtype=float) / (whole or np.nan)
            centre = float((line[1:] * x[1:]).sum())  # the first point is on both faces
            found[f"centre_{axis}"] = centre
            found[f"width_{axis}"] = float(np.sqrt(np.maximum((line * x**2).sum() - centre**2, 0)))
            noise = self.background * density.size / x.size / (whole or np.nan)
            found[f"edge_{axis}"] = float((line[0] - noise) / line.max())
        return found

    def _is_cut_off(self, axis: str, time: float) -> bool:
        """Whether the potential's formula goes on beyond the faces otherwise than the box does."""
        gas, places = self._gas, self._gas.coordinates | {"t": np.float64(time)}
        face = gas.lengths[gas.box.axes.index(axis)] / 2
        with np.errstate(all="ignore"):
            beyond, within = (
                value_of(gas.potential, places | {axis: np.float64(side + 2 * gas.box.spacing)})
                for side in (face, -face)
            )
        low, high = gas.force.range_at(time)
        return bool(np.max(abs(beyond - within)) > 1e-4 * (high - low) > 0)

    def cautions(
        self, series: Mapping[str, NDArray], late: slice, end: float, *, is_noisy: bool
    ) -> Iterator[str]:
        gas = self._gas
        for axis in gas.box.axes:
            edge = np.nan_to_num(series[f"edge_{axis}"], nan=1.0)
            was_clear = edge[0] < _TOUCHING and not (is_noisy and gas.dimension == 1)
            touches = (edge[late].mean() if is_noisy else edge.max()) > _TOUCHING
            if touches and (was_clear or self._is_cut_off(axis, 0)):
                yield (
                    f"The cloud touches the box along {axis}, where it meets its periodic image, "
                    "so the results depend on the box. "
                    + "Raise box_length."
                    + " A thermal cloud, though, fills any box." * is_noisy
                )
                break
            if touches and self._is_cut_off(axis, end):
                yield (
                    f"The potential has come to touch the box along {axis}, where the gas is "
                    "periodic and its formula is not. Raise box_length, or make it periodic."
                )
                break
        shift = 2 * abs(series["interaction_energy"]) / np.maximum(series["atoms"], 1e-300)
        if shift[late].mean() > gas.kmax**2 / 2:
            yield "The healing length is not resolved: it is below 1/kmax. Raise resolution."
        elif not is_noisy and (outer := series["outer"].max()) > _UNRESOLVED:
            yield (
                f"The field is not resolved: up to {outer:.1e} of its atoms are in the modes next "
                "to the cutoff. Raise resolution."
            )
