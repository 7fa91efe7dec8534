"""What planning does only for a gas: the user's constants, and what files and parents imply."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from tgpe.catalog.run_store.ancestry import PARENT
from tgpe.catalog.run_store.rows import PROVENANCE, RESERVED
from tgpe.common import quantities as q
from tgpe.common.user_text import as_key
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments.gas.experiment import NOT_OF_A_GAS, GasExperiment
from tgpe.ensembles.systems.experiment import Experiment
from tgpe.ensembles.systems.gas.reading import (
    FORMULAS,
    as_numbers,
    constant_dimensions,
    dimension_of_key,
    names_used,
    refuse_former_constants,
)
from tgpe.solver.basis.box import ASPECTS, AXES, BOX_PARAMETERS

_FIELDS = GasExperiment.model_fields
_TAKEN = {*RESERVED, *PROVENANCE, "hbar", "ħ", "kb", "pi", "family_id", "initial_file", "time"}
# Whatever a child gives of a group, it takes none of it from its parent.
_GROUPS = (("atom", "mass"), ("interaction", "scattering_length"), ("potential", "potential_file"))


def constants_in(tables: Iterable[Mapping[Any, Any]]) -> list[str]:
    """The names in the tables' formulas that can only be the user's own, as first spelt."""
    names: dict[str, str] = {}
    for key, value in (item for table in tables for item in table.items()):
        if (key := as_key(str(key))) in FORMULAS:
            try:
                used = names_used(key, value if isinstance(value, list) else [value])
                refuse_former_constants(key, used)
            except ValueError as error:
                raise StudyError(str(error)) from None
            names = {name.lower(): name for name in used} | names
    taken = {*_TAKEN, *_FIELDS, *AXES, "t", *NOT_OF_A_GAS}
    return [name for key, name in names.items() if key not in taken and not key.startswith(PARENT)]


def refuse_unknown(typed: str, names: list[str]) -> None:
    key = as_key(typed)
    if key in (*AXES, "t"):
        raise StudyError(
            f"{typed} clashes with the coordinate {key}, as keys match in any case. Give it "
            f"another name{', such as temperature' * (key == 't')}."
        )
    if key in NOT_OF_A_GAS:
        raise StudyError(
            f"A gas takes no {key}: it has the single projector, and its constants follow "
            "interaction."
        )
    if key in _TAKEN or key.startswith(PARENT):
        raise StudyError(f"The name {typed} is taken: give your constant another.")
    raise StudyError(
        f"{shortened(typed)} is no parameter of a gas, and no formula uses it. "
        f"{suggestion(key, names)}"
    )


def lent_by(parent: Mapping[str, Any]) -> str:
    """What its children take over, as JSON. Null stands for what they must give themselves."""
    dimensions = constant_dimensions(parent.get("constant_units"))

    def typed(key: str) -> Any:
        dimension = dimensions.get(key) or dimension_of_key(key, parent["dimension"]) or q.NUMBER
        has_unit = parent["units"] == "SI" and dimension != q.NUMBER and key not in FORMULAS
        return f"{parent[key]!r} {dimension}" if has_unit else parent[key]

    keys = [
        "resolution",
        *BOX_PARAMETERS,
        "box_length",
        "interaction",
        "potential",
        "potential_file",
    ]
    keys += ["atom" if parent.get("atom") else "mass"] * (parent["units"] == "SI")
    used = {name.lower() for name in names_used("potential", [parent.get("potential")])}
    keys += [name for name in parent if name.lower() in used and name not in _FIELDS]
    lent = {key: typed(key) for key in keys if parent.get(key) is not None}
    lent["holds_vacuum"] = bool(parent["start"] == "wigner" or parent["holds_vacuum"])
    if _is_warm(parent):
        lent["accept"] = ["cutoff"]
    if used & ({"t", *_FIELDS} - {"mass", "box_length"}):
        lent["potential"] = None
    if parent.get("interaction_schedule"):
        lent["interaction"] = None
    return json.dumps(lent)


def _is_warm(run: Mapping[str, Any]) -> bool:
    is_damped = run["damping"] or run.get("damping_schedule")
    is_heated = is_damped and (run["temperature"] or run.get("temperature_schedule"))
    is_thermal = run["start"] == "thermal" and run["temperature"]
    return bool(is_heated or is_thermal or "cutoff" in run.get("accept", ()))


def with_lent(lent: str, values: Mapping[str, Any]) -> dict[str, Any]:
    own = {key.lower() for key in values}
    own.update(key for group in _GROUPS if own & {*group} for key in group)
    taken = {key: value for key, value in json.loads(lent).items() if key.lower() not in own}
    for key in (key for key, value in taken.items() if value is None):
        raise StudyError(
            f"The parent's {key} changes with time or with its other parameters, so this study "
            f"must give its own {key}. Time starts again at 0."
        )
    return taken | dict(values)


def sides_of(values: Mapping[str, Any]) -> tuple[float | None, bool]:
    """`box_length` as a number, and whether the study is in SI."""
    own = {key: values[key] for key in ("box_length", "atom", "mass", "units") if key in values}
    try:
        numbers = as_numbers(own, _FIELDS)
    except ValueError as error:
        raise StudyError(str(error)) from None
    return numbers.get("box_length"), numbers.get("units") == "SI"


def box_from_file(
    shape: tuple[int, ...], lengths: tuple[float, ...], values: Mapping[str, Any]
) -> dict[str, Any]:
    """Of a file that tells its `lengths`, in the study's units."""
    given, is_si = sides_of(values)
    if values.keys() & ASPECTS:
        along_x = values.get("aspect_x", 1)
        unit = lengths[0] / (along_x if isinstance(along_x, int | float) and along_x > 0 else 1)
    else:
        unit = next((x for x in lengths if math.isclose(x, given or 0, rel_tol=1e-5)), min(lengths))
    aspects = {key: side / unit for key, side in zip(ASPECTS, lengths, strict=False)}
    box = {"dimension": len(shape), "resolution": round(shape[0] * unit / lengths[0])}
    return box | aspects | {"box_length": f"{unit!r} m" if is_si else unit}


def require_same_box(name: str, lengths: tuple[float, ...], point: GasExperiment) -> None:
    own = [point.box_length * aspect for aspect in point.model().box.aspects]
    if len(own) != len(lengths) or not np.allclose(own, lengths, rtol=1e-5, atol=0):
        theirs, ours = (" × ".join(f"{side:.6g}" for side in sides) for sides in (lengths, own))
        raise StudyError(
            f"{name} fills a box of {theirs}, and the study's is {ours}. Leave box_length and the "
            "aspects out. If the file has both end points of each side, add ?ends=both to its name."
        )


def cautions_on(points: Iterable[Experiment]) -> list[str]:
    gases = [point for point in points if isinstance(point, GasExperiment)]
    estimates = [point.estimate() for point in gases]
    idle = [estimate.idle_keys() for estimate in estimates]
    # A sweep may well compare runs with and without a bath, or a thermal start with a cold one.
    is_used = (
        x.is_damped or (x.temperature and not keys) for x, keys in zip(estimates, idle, strict=True)
    )
    if any(idle) and not any(is_used):
        raise StudyError(
            f"With no damping there is no bath, so {max(idle)[0]} would have no effect. Give "
            'damping, or take start = "thermal" with a plain temperature, or leave it out.'
        )
    return list(dict.fromkeys(text for estimate in estimates for text in estimate.cautions()))


def figures_of(points: Iterable[Experiment]) -> dict[str, str]:
    """For the dry run: each figure's range over the gases."""
    found: dict[tuple[str, str], list[float]] = {}
    for point in (point for point in points if isinstance(point, GasExperiment)):
        scales = point.setup().scales
        for label, value, dimension in point.estimate().figures():
            in_microns = scales.is_si and dimension == q.LENGTH
            shown = value * scales.of(dimension) * (1e6 if in_microns else 1)
            found.setdefault((label, " µm" * in_microns), []).append(shown)
    rows: dict[str, str] = {}
    for (label, unit), values in found.items():
        ends = dict.fromkeys(
            f"{float(f'{x:.3g}'):g}" if x % 1 else f"{x:g}" for x in (min(values), max(values))
        )
        rows[label] = "; ".join(filter(None, (rows.get(label), " to ".join(ends) + unit)))
    return rows
