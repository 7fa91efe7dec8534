"""A gas's parameters as the solver takes them, with ħ = m = k_B = 1."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from tgpe.common import quantities as q
from tgpe.common.formulas import Tree, names_in, substituted
from tgpe.common.quantities import Dimension, Quantity, UnitError
from tgpe.common.user_text import meant_name
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.records.results import Scales
from tgpe.ensembles.systems.gas.conditions import CONDITIONS
from tgpe.ensembles.systems.gas.reading import (
    FORMULAS,
    ONCE_CONSTANTS,
    SCHEDULES,
    constant_dimensions,
    dimension_of_key,
    formula_of,
)
from tgpe.solver.basis.box import AXES, BOX_PARAMETERS
from tgpe.solver.formulas.timeline import drives_in
from tgpe.solver.gas import Gas
from tgpe.solver.terms import OPTIONAL_KEYS
from tgpe.solver.terms.base import DENSITY

LARGEST = 1e18  # of a quantity in the solver's units, so that its powers stay finite
_OF_THE_RUN = ("duration", "record_interval", "time_step", "burn_in", "coarse_graining")
_OFTEN_MEANT = {"r": "the radius write sqrt(x**2 + …)", "s": 'a plain rate write "5 1/s"'}


def coupling(values: Mapping[str, Any], mass: float, hbar: float) -> float:
    """g from a scattering length. Each frozen axis is in the ground state of a harmonic trap."""
    g, frozen = 4 * math.pi * hbar**2 * values["scattering_length"] / mass, 3 - values["dimension"]
    if frozen:
        g /= (2 * math.pi * hbar / (mass * values["transverse_frequency"])) ** (frozen / 2)
    return g


def acts(key: str, values: Mapping[str, Any]) -> bool:
    """Whether a setting of the bath is other than 0 during the run. Its schedule comes first."""
    return (values.get(f"{key}_schedule") or values[key]) not in (0, "0")


def has_thermal_noise(values: Mapping[str, Any]) -> bool:
    """Whether a gas with these parameters is heated, by its start or by its bath."""
    is_thermal = values["start"] == "thermal" and values["temperature"] > 0
    return is_thermal or (acts("damping", values) and acts("temperature", values))


def lacks_chemical_potential(values: Mapping[str, Any]) -> bool:
    """Whether there is a bath, and it must take its μ from the start."""
    is_given = values["chemical_potential"] is not None or values["chemical_potential_schedule"]
    return acts("damping", values) and not is_given


class Setup:
    """`values` are all the parameters, with the user's constants. Each formula is read once."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values, self.axes = values, AXES[: values["dimension"]]
        self.scales = Scales.for_mass(values["mass"]) if values["units"] == "SI" else Scales()
        self.is_wigner = values["start"] == "wigner" or values["holds_vacuum"]
        self._own_dimensions = constant_dimensions(values["constant_units"])
        self._trees: dict[str, Tree] = {}
        for key, decades in self.decades():
            if decades > math.log10(LARGEST):
                raise ValueError(
                    f"{self.quoted(key)} is beyond what can be computed. Is it a slip?"
                )

    def decades(self) -> Iterator[tuple[str, float]]:
        """How far each number is from 1 in the solver's units. g is last: it may be derived."""
        if self.scales.is_si:
            yield "mass", abs(math.log10(self.values["mass"] / q.DALTON))
        keys = [key for key in self.values if key not in ("interaction", "record_interval")]
        for key in (*keys, "interaction"):
            has_size = key == "burn_in" or dimension_of_key(key, len(self.axes)) is not None
            if has_size and type(self.values[key]) in (int, float) and self[key]:
                yield key, abs(math.log10(abs(self[key])))

    def quoted(self, key: str) -> str:
        """A key and its value, for a message."""
        unit = self.scales.unit(self._dimension(key) or q.NUMBER)
        return f"{key} = {shortened(self.values[key])}" + ("" if unit == "1" else f" {unit}")

    def _dimension(self, key: str) -> Dimension | None:
        return self._own_dimensions.get(key) or dimension_of_key(key, len(self.axes))

    def __getitem__(self, key: str) -> Any:
        """A parameter's value in the solver's units. That of a formula is its tree."""
        if key in FORMULAS:
            return self.formula(key)
        value, dimension = self.values[key], self._dimension(key)
        if value is None or dimension is None:
            return value
        unit = self.scales.of(dimension)
        return [one / unit for one in value] if isinstance(value, tuple) else value / unit

    def formula(self, key: str) -> Tree:
        if key not in self._trees:
            self._trees[key] = self._tree(key)
        return self._trees[key]

    @cached_property
    def equation(self) -> Gas:
        """Without its `potential_file`."""
        names = ("resolution", "box_length", "interaction", "precision", *BOX_PARAMETERS)
        terms: dict[str, Any] = {key: self[key] for key in OPTIONAL_KEYS} | {
            "potential": self["potential"] or 0.0
        }
        kmax = self["kmax"] if "kmax" in self.values else None
        modes = {"basis": self["basis"] or "plane_waves", "cutoff_energy": self["cutoff_energy"]}
        return Gas(**{name: self[name] for name in names}, kmax=kmax, **modes, **terms)

    @property
    def held_atoms(self) -> float | None:
        """Those of the whole gas or of its field, whichever are given."""
        return self["atoms"] or self["field_atoms"]

    @cached_property
    def counted_at(self) -> float:
        """The T of the equilibrium that has its `atoms`, or 0 if the field has them all."""
        if not self["atoms"]:
            return 0.0
        if self["start"] == "thermal" and self["temperature"]:
            return self["temperature"]
        if not lacks_chemical_potential(self.values):
            return 0.0
        return float(substituted(self.schedules()["temperature"], {"t": 0.0}))

    def schedules(self) -> dict[str, Tree]:
        """For the SPGPE. μ is None where it is the start's."""
        given = ((name, self[key]) for key, name in SCHEDULES.items())
        return {name: self[name] if tree is None else tree for name, tree in given}

    def drives(self) -> tuple[Tree, ...]:
        """The parts of its terms that vary with time, and its schedules."""
        return tuple(drives_in([*self.equation.formulas, *(self[key] for key in SCHEDULES)]))

    def known(self, key: str) -> dict[str, Quantity]:
        """What the formula of that key may name, in the study's units."""
        is_si = self.scales.is_si
        known = {
            name: Quantity(value, self._dimension(name) or q.NUMBER)
            for name, value in self.values.items()
            if type(value) in (int, float) and name not in (*_OF_THE_RUN, *ONCE_CONSTANTS, "kmax")
        }
        known["hbar"] = known["ħ"] = Quantity(q.HBAR if is_si else 1.0, q.ENERGY.times(q.TIME))
        known["kB"] = Quantity(q.BOLTZMANN if is_si else 1.0, q.ENERGY.times(q.TEMPERATURE, -1))
        if is_si and not meant_name("h", known):  # the user's own h comes first
            known["h"] = Quantity(q.PLANCK, known["hbar"].dimension)
        variables = self._variables(key)
        if DENSITY in variables and (name := meant_name(DENSITY, known)):
            raise ValueError(
                f"In {key}, density is |ψ|², so it cannot also be a constant. Rename your constant "
                f"{name}, for example to n0."
            )
        if key.endswith("imprint"):
            known = {"i": Quantity(1j)} | known  # type: ignore[arg-type]
        return known | {name: Quantity(math.nan, unit) for name, unit in variables.items()}

    def _variables(self, key: str) -> dict[str, Dimension]:
        """What a formula may vary with."""
        units = dict.fromkeys(self.axes, q.LENGTH) | {"t": q.TIME}
        if key in OPTIONAL_KEYS:
            units[DENSITY] = Dimension(length=-len(self.axes))
            return {name: units[name] for name in OPTIONAL_KEYS[key].variables if name in units}
        if key in CONDITIONS:
            return {}
        names = ("t",) if key in SCHEDULES else self.axes if key.endswith("imprint") else units
        return {name: units[name] for name in names}

    def _tree(self, key: str) -> Tree:
        """A formula in the solver's x, y, z and t, or None. Its names and units are checked."""
        if (text := self.values[key]) is None:
            return None
        formula, known, used = formula_of(key, text), self.known(key), {}
        variables = self._variables(key)
        for name in formula.names:
            meant = name if name in known else meant_name(name, known.keys() - variables)
            if meant is None:
                raise ValueError(f"{key} uses {name}, {self._why_unknown(key, name, known)}")
            used[name] = known[meant]
            if key in OPTIONAL_KEYS:
                self._require_unscheduled(key, meant)
        wanted = dimension_of_key(key, len(self.axes)) or q.NUMBER
        if self.scales.is_si and (used or key not in OPTIONAL_KEYS):
            _require_dimension(key, text, used, wanted)
        trees: dict[str, Tree] = {
            name: _times(name, self.scales.of(one.dimension))
            if name in variables
            else one.value * 1.0
            for name, one in used.items()
        }
        tree = substituted(_times(formula.tree, 1 / self.scales.of(wanted)), trees)
        if not names_in(tree) and LARGEST < abs(tree) < math.inf:
            raise ValueError(
                f"{key} = {shortened(text)} is beyond what can be computed. Is it a slip?"
            )
        return tree if key in SCHEDULES else _switched_after_start(tree)

    def _require_unscheduled(self, key: str, name: str) -> None:
        """A term would keep the plain value, where its writer may mean the present one."""
        schedule = f"{'interaction' if name == 'scattering_length' else name}_schedule"
        if schedule in SCHEDULES and self.values[schedule]:
            raise ValueError(
                f"{key} uses {name}, which would not follow {schedule}. Write that change with t "
                f"into {key} too, with a constant of your own for the first value."
            )

    def _why_unknown(self, key: str, name: str, known: Mapping[str, Quantity]) -> str:
        if name.lower() in _OF_THE_RUN:
            return "but the gas cannot depend on how it is run. Give that a constant of its own."
        if name in (*AXES, "t"):
            return f"but here it can vary only with {', '.join(self._variables(key))}."
        if name == DENSITY:
            return (
                "which has no value. For a constant of that name, add density = … to the "
                f"parameters. It is |ψ|² only in {' and '.join(OPTIONAL_KEYS)}."
            )
        if name.lower() in (*AXES, "t"):
            return f"which is not the coordinate {name.lower()}, and is too like it for a constant."
        if key in OPTIONAL_KEYS and name.lower() in ("n", "rho", "ρ", "psi", "ψ"):
            return f"which has no value. For |ψ|² write density. For a constant, add {name} = …."
        if hint := _OFTEN_MEANT.get(name):
            return f"which has no value. For {hint}. For a constant, add {name} = …."
        if name.lower() == "kmax":
            return "but the gas cannot depend on its cutoff. Give that a constant of its own."
        if name.lower() in self.values:
            return "which has no number for a value in this study."
        return f"which has no value: add {name} = … to the parameters. {suggestion(name, known)}"


def _times(tree: Tree, factor: float) -> Tree:
    return tree if factor == 1 else ("multiply", tree, factor)


def _switched_after_start(tree: Tree) -> Tree:
    """heaviside(t) is ½ at t = 0, but the start is to be prepared before it switches."""
    if not isinstance(tree, tuple):
        return tree
    tree = (tree[0], *map(_switched_after_start, tree[1:]))
    is_heaviside = tree[0] == "step" and tree[2:] == (0.0, 0.5)
    if is_heaviside and names_in(tree) == {"t"} and substituted(tree[1], {"t": 0.0}) == 0:
        return *tree[:3], substituted(tree, {"t": -1e-100})
    return tree


def _require_dimension(
    key: str, text: str, used: Mapping[str, Quantity], wanted: Dimension
) -> None:
    try:
        found = q.dimension_of(formula_of(key, text).tree, used)
    except UnitError as error:
        raise ValueError(f"{key} = {shortened(text)} {error}.") from None
    if found not in (None, wanted):
        cure = "Is a factor missing, or a constant's unit?"
        if {found, wanted} == {q.ENERGY, q.TEMPERATURE}:
            cure = "Multiply it by kB." if wanted == q.ENERGY else "Divide it by kB."
        raise ValueError(
            f"{key} = {shortened(text)} is {q.described(found or q.NUMBER)}, but must be "
            f"{q.described(wanted)}. {cure}"
        )
