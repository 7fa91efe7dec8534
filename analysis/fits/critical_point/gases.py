"""The runs of a uniform gas, as chains of one fluid in several boxes."""

import numpy as np
from numpy.typing import NDArray

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.critical_point.reweighting import Chain, Mixture
from tgpe.analysis.fits.data import Data
from tgpe.analysis.fits.uniform_gases import boltzmann, is_si, volumes
from tgpe.solver.basis.box import ASPECTS


def keep_cubes(data: Data) -> None:
    others = (data.numbers("dimension") != 3) | np.any([data.numbers(x) != 1 for x in ASPECTS], 0)
    data.drop(others, "are in no cube")


def stretches(data: Data) -> NDArray:
    """Each run's side, over that at which its modes per volume are those of the largest grid.

    At one kmax these differ by a few percent, as the modes are few, and so would T_λ.
    """
    modes = data.numbers("mode_count")
    spacings = (volumes(data) / modes) ** (1 / 3)
    return spacings / spacings[modes.argmax()]


def require_one_cutoff(data: Data, tolerance: float) -> None:
    if (spread := np.ptp(stretch := stretches(data))) <= tolerance:
        return
    sides = dict(zip(data.numbers("resolution"), data.numbers("box_length") / stretch, strict=True))
    typed = '"{:.6g} m"' if is_si(data) else "{:.6g}"
    listed = ", ".join(f"{typed.format(sides[n])} at resolution {n:g}" for n in sorted(sides))
    raise FitError(
        f"The cutoff, as the cube root of the modes per volume, differs by {100 * spread:.2g}% "
        f"between these runs, and so does their T_λ. Take box_length = {listed}, at one density."
    )


def mixture_of(data: Data, stretch: float) -> Mixture:
    """Of one grid, in a box that is smaller by the `stretch`. Energies are in units of k_B.

    A gas whose side shrinks by s has the same weights at s·T and s²·μ, with s times the energy and
    1/s times the atoms. Reweighting then brings μ back.
    """
    first, unit, chains = data.rows.iloc[0], boltzmann(data), []
    modes = int(first["mode_count"])
    level = first["hold_at"] / unit if data.conditions["hold"] == "chemical_potential" else 0.0
    for run in data.datasets():
        energy, atoms, condensate = (
            run[f"{name}_series"].to_numpy() for name in ("energy", "atoms", "condensate")
        )
        series = energy * stretch / (unit * modes), atoms / (stretch * modes), condensate
        chains.append(Chain(run.attrs["temperature"] * stretch, level * stretch**2, *series, None))
    return Mixture(chains, modes, level)
