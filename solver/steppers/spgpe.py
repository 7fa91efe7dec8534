"""The stochastic projected Gross–Pitaevskii equation."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tgpe.common.formulas import Tree, names_in
from tgpe.solver.equation import Equation
from tgpe.solver.errors import DivergenceError, ParameterError
from tgpe.solver.formulas.trees import tree_of
from tgpe.solver.gas import gas_of
from tgpe.solver.state import State, checked_state
from tgpe.solver.steppers.dynamics import Dynamics
from tgpe.solver.steppers.runge_kutta import SETTINGS
from tgpe.solver.steppers.updates import DENSITY_TIME


class SPGPE(Dynamics):
    """ħdψ = P{−i(L − μ)ψ dt − γ(L − μ + iħw∂)ψ dt − ½ħΓψ dt + dW}, where ⟨dW*(x)dW(x′)⟩ is
    2ħγθδ(x − x′)dt.

    L = ε + U and Γ are those of the state's equation, and ∂ is along the last axis. θ is the
    thermal energy of a mode: T for a `Gas`, and T·volume/𝒩 for a `Model`. γ is `damping` and w
    `counterflow`. Each of them, T, μ and a gas's g is a number, or a formula in t and the gas's
    constants. Without noise the scheme is of eighth order. Without damping, `method` may be any of
    the TGPE's.

    The automatic step follows the density, the terms and the schedules. It grows for a smooth
    field as far as the error estimate allows, and is halved where that estimate is too large.
    A given `time_step` is never exceeded. Steps shrink alike to land on the end of an
    advance, on the multiples of `land_every`, on the times `land_on`, and wherever a formula jumps
    or bends in time. They also shrink to follow a short pulse.
    """

    __slots__ = ()

    def __init__(
        self,
        state: State,
        *,
        temperature: Any = 0.0,
        chemical_potential: Any = None,
        damping: Any = 0.0,
        counterflow: Any = 0.0,
        interaction: Any = None,
        method: str = "dop853",
        time_step: float | None = None,
        rng: np.random.Generator | int | None = None,
        land_every: float | None = None,
        land_on: Iterable[float] = (),
    ) -> None:
        equation = checked_state(state).model
        if chemical_potential is None and damping != 0:
            raise ParameterError("With damping, the SPGPE needs the bath's chemical_potential.")
        if interaction is None:
            interaction = equation.settings.get("interaction", equation.interaction)
        elif interaction != gas_of(equation, "The SPGPE's interaction").settings["interaction"]:
            equation = equation.changed(interaction=interaction)
        given = interaction, chemical_potential or 0, damping, temperature, counterflow
        constants = equation.settings.get("constants", {})
        trees = {
            name: tree_of(name, x, "t", constants) for name, x in zip(SETTINGS, given, strict=True)
        }
        _require_possible(equation, trees, method)
        stepping = method, time_step, np.random.default_rng(rng), land_every, land_on
        super().__init__(state, equation, list(trees.values()), *stepping)

    @property
    def settings(self) -> dict[str, float]:
        """g, μ, γ, T and w at the present time, by the names of their arguments."""
        return self._integrator.settings_at(self.time)

    @property
    def atom_time(self) -> float:
        """Not public. The integral of the atoms over all steps so far."""
        return self._sums[DENSITY_TIME] * self._equation.volume

    def divergence(self) -> DivergenceError:
        cause = (
            "Can the gas grow without bound, as with attraction, or with μ > 0 and no repulsion?"
        )
        if self._time_step > self._default_step:
            times = self._time_step / self._default_step
            cause = f"time_step is {times:.3g} times the automatic one: leave it out."
        return DivergenceError(f"The field blew up. {cause}")


def _require_possible(equation: Equation, settings: Mapping[str, Tree], method: str) -> None:
    is_damped = settings["damping"] != 0
    if is_damped and method in ("adams", "rk4"):
        raise ParameterError(f"method = {method!r} is for a run with no damping. Leave it out.")
    if method == "adams" and names_in(settings["chemical_potential"]):
        raise ParameterError(
            "method = 'adams' needs a constant chemical_potential. With no damping that only turns "
            "the phase, so give a number."
        )
    if is_damped and settings["counterflow"] != 0:
        equation.require_general("A counterflow")
        equation.require_plane_waves("A counterflow")
    if is_damped and settings["temperature"] != 0 and not equation.basis.is_dealiased:
        raise ParameterError(
            "Noise fills every mode, and this kmax would alias them. Leave kmax out, and raise "
            "the resolution instead."
        )
