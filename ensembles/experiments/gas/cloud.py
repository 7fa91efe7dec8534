"""What is measured on a gas at every record."""

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.gas import Gas
from tgpe.solver.measurements.cutoff import Tail
from tgpe.solver.totals import Totals

ENERGIES = ("kinetic_energy", "potential_energy", "interaction_energy")


class CloudGauge:
    """It takes a Wigner start's half atoms off, by the rules of symmetric ordering."""

    def __init__(self, gas: Gas, vacuum: float) -> None:
        self._gas, self._vacuum, self.background = gas, vacuum, vacuum * gas.mode_count

    def totals(self, raw: Totals, time: float, interaction: float) -> dict[str, float]:
        gas, background = self._gas, self.background
        totals = {name: getattr(raw, name) for name in ("atoms", "momentum", *ENERGIES)}
        if background:
            extra = background * gas.volume
            totals["atoms"] -= extra
            totals["kinetic_energy"] -= extra * gas.modes.mean_k2 / 2
            totals["potential_energy"] -= extra * float(gas.felt_potential(time).mean())
            totals["interaction_energy"] -= interaction * background * (2 * raw.atoms - extra)
        totals["bottom"], totals["top"] = gas.evaluator().potential_range(time)
        return totals | {"energy": sum(totals[name] for name in ENERGIES)}

    def shape(self, amplitudes: NDArray, density: NDArray) -> dict[str, float]:
        """`edge_x` is the density on the faces across x, over the highest of any such plane.

        `rim_x` is likewise the mean over the fifth of the box that is nearest to those faces.
        `halo_x` is the share by which the width would grow if the faces' density filled the box.
        """
        whole, tail = float(density.sum(dtype=float)), Tail.of(self._gas, amplitudes)
        found = {"inner_tail": tail.inner, "outer_tail": tail.outer}
        for place, (axis, x) in enumerate(self._gas.box.positions().items()):
            others = tuple(n for n in range(density.ndim) if n != place)
            line = density.sum(axis=others, dtype=float) / (whole or np.nan)
            centre = float((line[1:] * x[1:]).sum())  # the first point is on both faces
            found[f"centre_{axis}"] = centre
            found[f"width_{axis}"] = float(np.sqrt(np.maximum((line * x**2).sum() - centre**2, 0)))
            noise = self.background * density.size / x.size / (whole or np.nan)
            found[f"edge_{axis}"] = float((line[0] - noise) / line.max())
            spread = 2 * found[f"width_{axis}"] ** 2
            found[f"halo_{axis}"] = float(line[0] * (x**2).sum() / (spread or np.nan))
            found[f"rim_{axis}"] = float(line[abs(x) > -0.8 * x[0]].mean() / line.max())
        return found
