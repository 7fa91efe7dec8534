"""The lattice of straight vortices in a warm fluid with counterflow."""

from typing import TYPE_CHECKING, ClassVar

from tgpe.common.quantities import NUMBER
from tgpe.ensembles.protocols.warm_vortices import FOLLOWING_RESULTS, WarmVortices, shared_steady
from tgpe.ensembles.records.motion import add_rate
from tgpe.ensembles.running.loop import Run
from tgpe.solver.initial_states.steady_vortices import steady_lattice
from tgpe.solver.theory.rings import lattice_self_velocity
from tgpe.solver.vortices.following import LatticeFollower

if TYPE_CHECKING:
    import xarray as xr


class Lattice(WarmVortices):
    """Four straight lines of alternating sign times a thermal state, under the TGPE.

    Mutual friction drags the lines along the counterflow and pushes the two signs apart across
    it. Velocities are fitted from `settling_time` to the end, or until lines reconnect.
    """

    name = "lattice"
    version = 2
    results: ClassVar = {
        "parallel_velocity": "Mean velocity of the lines along z: α′w in the usual theory.",
        "perpendicular_velocity": "Mean of sign × velocity along y: −α_f·w in the usual theory.",
        "self_induced_velocity": "The part of `parallel_velocity` that the sheared lattice causes.",
        "parallel_series": "The mean shift along z over `time`.",
        "perpendicular_series": "The mean of sign × shift along y over `time`.",
        **FOLLOWING_RESULTS,
    }

    def simulate(self, run: Run) -> "xr.Dataset":
        lattice = LatticeFollower(run.model)
        origin = lattice.positions

        def shifts() -> dict:
            across, along = (lattice.positions - origin).T
            return {"parallel": along.mean(), "perpendicular": (lattice.signs * across).mean()}

        cold = shared_steady(run, steady_lattice)
        times, series, part, out = self.follow(run, cold.state, lattice, shifts)
        for name, values in series.items():
            out.add(f"{name}_series", values, NUMBER, "time")
            if part:
                add_rate(out, f"{name}_velocity", times[part], values[part])
        if part:
            shear = float(series["perpendicular"][part].mean())
            out.add("self_induced_velocity", lattice_self_velocity(run.model, shear))
        return out.dataset()
