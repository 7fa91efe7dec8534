"""What can be told of a gas before it runs: whether its formulas hold, its scales and its cost."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.common import quantities as q
from tgpe.common.formulas import Tree, names_in, value_of
from tgpe.ensembles.records.record import transforms
from tgpe.ensembles.systems.gas.counting import planned_counting
from tgpe.ensembles.systems.gas.ensemble import SAMPLES
from tgpe.ensembles.systems.gas.reading import SCHEDULES
from tgpe.ensembles.systems.gas.setup import Setup, lacks_chemical_potential
from tgpe.ensembles.systems.gas.sloshing import may_slosh
from tgpe.solver.basis.box import Box
from tgpe.solver.centre_of_mass import inner_potential
from tgpe.solver.formulas.lattices import require_coarse_waves
from tgpe.solver.formulas.sharp_potentials import require_smooth_motion
from tgpe.solver.gas import Gas
from tgpe.solver.initial_states.local_density import EquationOfState
from tgpe.solver.steppers.bounds import (
    Rates,
    cheapest_step,
    density_rates,
    has_plain_repulsion,
    stable_step,
    warm_shift,
)
from tgpe.solver.steppers.hmc import typical_evaluations
from tgpe.solver.steppers.schemes import EVALUATIONS
from tgpe.solver.whole_gas.transition import ideal_transition

_MOST_POINTS, _FEW_POINTS, _TIMES = 300_000, 4096, 1025
_GROUND_EVALUATIONS, _RELAXING_EVALUATIONS = 500, 2000
_TRANSFORMS_OF_A_TRAJECTORY = 3  # for the totals that a thermal start tests and tunes by
_SMOOTH_SHARE = 0.8  # of the longest stable step, that a cold gas typically takes
_SPANS = 16
OF_THE_ENSEMBLE = ("condensate", "momentum_distribution", "g1", "column_density")


def _points(box: Box, most: int) -> dict[str, NDArray]:
    """Every so many of the grid's, with its centre and its corner."""
    stride = math.ceil((box.points / most) ** (1 / box.dimension) - 1e-9)
    lines = [
        np.r_[x[0], x[len(x) // 2 % stride :: stride]][stride == 1 :]
        for x in box.positions().values()
    ]
    return dict(zip(box.axes, np.ix_(*lines), strict=True))


def _has_pole(tree: Tree, times: NDArray) -> bool:
    """Whether it divides by something that passes zero between the times."""
    if not isinstance(tree, tuple) or tree[0] == "where":  # it may well avoid the pole
        return False
    is_power = tree[0] == "power" and isinstance(tree[2], float) and tree[2] < 0
    below = tree[2] if tree[0] == "divide" else tree[1] if is_power else None
    is_pole = names_in(below) == {"t"} and np.ptp(np.sign(value_of(below, {"t": times}))) > 1
    return bool(is_pole) or any(_has_pole(part, times) for part in tree[1:])


@lru_cache(maxsize=64)
def _sampled(key: str, tree: Tree, box: Box, duration: float) -> tuple[NDArray, float, float]:
    """Sorted values at t = 0, and the least and the greatest of all times."""
    names, times = names_in(tree), np.linspace(0, duration, _TIMES)
    few = times[:: 16 if names - {"t"} else 1].reshape(-1, *[1] * box.dimension)
    with np.errstate(all="ignore"):
        first = np.sort(value_of(tree, _points(box, _MOST_POINTS) | {"t": times[0]}), axis=None)
        later = value_of(tree, _points(box, _FEW_POINTS) | {"t": few})
        if _has_pole(tree, times) or not (np.isfinite(first).all() and np.isfinite(later).all()):
            where = " somewhere" if names else ""
            if names - {"t"}:
                where += " in the box"
            if "t" in names:
                where += " during the run"
            raise ValueError(
                f"{key} is not finite{where}. Look for a division by "
                "zero, an overflow, or a root or logarithm of a negative number."
            )
    both = np.append(first, later).real
    return first[:: 1 + first.size // _FEW_POINTS].real, float(both.min()), float(both.max())


@lru_cache(maxsize=256)
def _require_smooth_motion(potential: Tree, box: Box, duration: float) -> None:
    for share in (0.0, 0.382, 1.0):
        require_smooth_motion(potential, box, share * duration)


@lru_cache(maxsize=4096)  # planning asks several times, and many sweeps leave the gas as it is
def _cloud(
    atoms: float | None, chemical_potential: float | None, **settings: Any
) -> tuple[float, float, bool]:
    """Its rough μ and peak density, and whether it surely has no atoms."""
    local = EquationOfState(Gas(**settings))
    cloud = local.cloud(atoms, chemical_potential)
    may_be_soliton = local.attracts and not local.is_self_bound
    is_too_low = cloud.chemical_potential <= local.least_chemical_potential
    return *cloud, atoms is None and is_too_low and not may_be_soliton


class Estimate:
    """In the solver's units. It knows nothing of the files that a run reads."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self.gas = setup, setup.equation
        gas, trees = self.gas, setup.schedules()

        def sampled(key: str, tree: Tree) -> tuple[NDArray, float, float]:
            return _sampled(key, tree or 0.0, gas.box, setup["duration"])

        sampled("imprint", setup["imprint"])
        first, self._bottom, self._top = sampled("potential", gas.potential)
        require_coarse_waves(gas.potential, gas.basis)
        self._first_bottom, self._height = float(first[0]), self._top - self._bottom
        if gas.trap:  # its modes have the trap's energy in them
            felt = (
                inner_potential(gas.potential, gas.dimension)
                if may_slosh(setup, gas)
                else gas.potential
            )
            rest = ("subtract", felt, gas.trap.tree) if gas.trap.has_rest else 0.0
            self._height = float(np.ptp(sampled("potential", rest)[1:]))
        if "t" in names_in(gas.potential) and setup["duration"]:
            _require_smooth_motion(gas.potential, gas.box, setup["duration"])
        self._chemical_potential, self._density = setup["chemical_potential"], math.inf
        has_no_atoms = self._chemical_potential is not None and self._chemical_potential <= first[0]
        if counting := planned_counting(setup):
            self._chemical_potential = counting.guide.gas.chemical_potential
            self._density, has_no_atoms = counting.guide.gas.field_atoms / gas.volume, False
        elif setup.held_atoms or not (self._chemical_potential is None or has_plain_repulsion(gas)):
            settings = gas.settings | {"constants": None, "potential_table": None}
            found = _cloud(setup.held_atoms, self._chemical_potential, **settings)
            self._chemical_potential, self._density, has_no_atoms = found
        if has_no_atoms and self._needs_ground():
            raise ValueError(
                "chemical_potential is not above the bottom of the potential, or for a droplet "
                "above the μ of its bulk, so the ground state has no atoms. Raise it, or take "
                'start = "thermal" or "empty".'
            )
        if trees["chemical_potential"] is None:
            trees["chemical_potential"] = self._chemical_potential
        self._ranges = {name: sampled(key, trees[name])[1:] for key, name in SCHEDULES.items()}
        for name in ("temperature", "damping"):
            if self._ranges[name][0] < 0:
                raise ValueError(
                    f"{name}_schedule falls below 0 during the run. Limit it with maximum(…, 0)."
                )

    def _needs_ground(self) -> bool:
        setup = self._setup
        is_hot = setup["start"] == "thermal" and setup["temperature"] and not setup["relax"]
        return not (is_hot or setup["start"] == "empty" or setup["initial_state"])

    def _most(self, name: str) -> float:
        return max(map(abs, self._ranges[name]))

    @property
    def is_damped(self) -> bool:
        return self._most("damping") > 0

    @property
    def temperature(self) -> float:
        """The highest that acts."""
        first = self._setup["temperature"] * (self._setup["start"] == "thermal")
        return max(first, self._most("temperature") * self.is_damped)

    @property
    def depth(self) -> float:
        """The highest μ above the potential's bottom, which is about g|ψ|² there."""
        depths = (
            []
            if self._chemical_potential is None
            else [self._chemical_potential - self._first_bottom]
        )
        if self.is_damped:
            depths.append(self._ranges["chemical_potential"][1] - self._bottom)
        return max(depths, default=0.0)

    @cached_property
    def rates(self) -> Rates:
        """The highest of the whole run."""
        return self._rates_at(self.depth)

    def _rates_at(self, depth: float) -> Rates:
        gas, kinetic = self.gas, self.gas.kmax**2 / 2
        heat = self.temperature * gas.mode_count / gas.volume
        own, loss = self._density_rates
        shift = max(own, warm_shift(self._most("interaction"), depth, heat, kinetic))
        bath = max(0.0, self._bottom - self._ranges["chemical_potential"][0])
        bath += self._most("counterflow") * gas.kmax
        is_noisy = self.is_damped and self._most("temperature") > 0
        return Rates(kinetic, self._height, shift, bath, *self._ranges["damping"], is_noisy, loss)

    @cached_property
    def _density_rates(self) -> tuple[float, float]:
        """Of any terms but plain repulsion, as if the cloud were everywhere at its peak."""
        if has_plain_repulsion(self.gas):
            return 0.0, 0.0
        gas, density = self.gas, self._density if self._density < math.inf else 0.0
        times = np.linspace(0, self._setup["duration"], 5 if gas.is_driven else 1)
        places, most = _points(gas.box, _FEW_POINTS), max(self.depth, gas.kmax**2 / 2)
        empty, full = (density_rates(gas, n, times, places) for n in (0.0, density))
        # Where a term varies, the atoms avoid its heights, and a resolved gas stays below `most`.
        return min(full[0], most), min(full[1], empty[1] + most)

    @property
    def stays_in_equilibrium(self) -> bool:
        """Whether it has a thermal start, and nothing in its keys drives it out of that."""
        setup, gas = self._setup, self.gas
        is_thermal = setup["start"] == "thermal" and setup["temperature"] > 0
        is_stirred = setup["counterflow"] and not gas.is_uniform
        is_changed = gas.is_lossy or is_stirred or any(setup[key] is not None for key in SCHEDULES)
        is_steady = not (setup["duration"] and (gas.is_driven or is_changed))
        return is_thermal and is_steady and setup["imprint"] is None and not setup["relax"]

    @property
    def samples_ensemble(self) -> bool:
        """With held atoms, only some records need that."""
        setup = self._setup
        is_needed = not setup.held_atoms or {*setup["record"]} & {*OF_THE_ENSEMBLE}
        return self.stays_in_equilibrium and bool(is_needed)

    def evaluations(self) -> float:
        """Of the start and of the steps, without the records."""
        setup, start = self._setup, float(_GROUND_EVALUATIONS)
        start += _RELAXING_EVALUATIONS * setup["relax"]
        if setup.counted_at or (setup["start"] == "thermal" and setup["temperature"]):
            moves = typical_evaluations(self.gas, self.rates.potential + self.rates.interaction)
            moves /= 2 if self.gas.oscillator else 1  # there the step tunes to well over the first
            moves += transforms(_TRANSFORMS_OF_A_TRAJECTORY, self.gas)
            count = setup["burn_in"] * (1.8 if setup.counted_at else 1)
            start += moves * (count + 1.2 * SAMPLES * self.samples_ensemble)
        per_record = np.mean([self._evaluations_between_records(x) for x in self._depths()])
        return start + float(per_record) * setup["duration"] / setup["record_interval"]

    def evaluations_per_time(self) -> float:
        """In a warm bath, with no records to land on."""
        scheme, step = cheapest_step(self.rates)
        return EVALUATIONS[scheme] / (self._setup["time_step"] or step)

    def _depths(self) -> list[float]:
        """At several times if the bath's μ moves, since a quench is short of its peak for long."""
        mu = self._setup.schedules()["chemical_potential"]
        if not (self.is_damped and names_in(mu)):
            return [self.depth]
        times = self._setup["duration"] * (np.arange(_SPANS) + 0.5) / _SPANS
        with np.errstate(all="ignore"):
            return list(value_of(mu, {"t": times}) - self._bottom)

    def _evaluations_between_records(self, depth: float) -> float:
        setup, rates = self._setup, self._rates_at(depth)
        scheme, step = cheapest_step(rates, setup["method"])
        is_rough = self.temperature or setup.is_wigner or setup["initial_state"]
        if scheme == "dop853" and not is_rough:
            step = max(step, _SMOOTH_SHARE * stable_step(rates))
        steps = np.ceil(setup["record_interval"] / (setup["time_step"] or step) - 1e-9)
        return max(1.0, steps) * EVALUATIONS[scheme]

    def figures(self) -> Iterator[tuple[str, float, q.Dimension]]:
        """For the dry run."""
        depth, heat, cutoff = self.depth, self.temperature, self.gas.kmax
        if depth > 0 and self._most("interaction"):
            yield "healing length", 1 / math.sqrt(2 * depth), q.LENGTH
            yield "healing length × kmax", cutoff / math.sqrt(2 * depth), q.NUMBER
        if heat:
            above = cutoff**2 / 2 + (-depth if self.gas.oscillator else abs(depth))
            yield "thermal wavelength", math.sqrt(2 * math.pi / heat), q.LENGTH
            yield "atoms in a mode at the cutoff", heat / max(above, 1e-300), q.NUMBER
        if counting := planned_counting(self._setup):
            count = counting.guide.gas
            yield "the field's share of the atoms", count.field_atoms / count.atoms, q.NUMBER
            if transition := ideal_transition(counting.census, count.atoms):
                yield "T over the ideal transition", self._setup.counted_at / transition, q.NUMBER

    def idle_keys(self) -> list[str]:
        """Those of a bath that are given, if there is none."""
        setup = self._setup
        keys = [key for key, name in SCHEDULES.items() if name != "interaction"]
        if setup["start"] != "thermal":
            keys = ["temperature", *([] if setup["relax"] else ["counterflow"]), *keys]
        return [] if self.is_damped else [key for key in keys if setup.values[key]]

    def cautions(self) -> Iterator[str]:
        rates = self.rates
        if idle := self.idle_keys():
            yield f"The runs with no damping have no bath, so there {idle[0]} has no effect."
        if (counting := planned_counting(setup := self._setup)) and (note := counting.note()):
            yield note
        if (
            setup["atoms"]
            and lacks_chemical_potential(setup.values)
            and names_in(setup["temperature_schedule"])
        ):
            yield (
                "The bath keeps the μ of the start, so the atoms change with its temperature. "
                "total_atoms tells how many there are at the end."
            )
        if setup["duration"] and rates.potential > 10 * (rates.kinetic + 2 * rates.interaction):
            least = (
                "ten times k_B·T or more"
                if self.temperature
                else "a few times what the atoms can reach"
            )
            yield (
                "The highest V in the box makes the steps over ten times shorter. Limit it, as "
                f"in minimum(…, ceiling), to {least}."
            )
