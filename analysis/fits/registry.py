"""The models of `tgpe fit`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import lmfit
import numpy as np
from pydantic import ValidationError

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius.fit import Arrhenius
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.bkt.fit import Bkt
from tgpe.analysis.fits.critical_point.fit import CriticalPoint
from tgpe.analysis.fits.data import Data, Source
from tgpe.analysis.fits.groups import Fits, Group, Labels, split
from tgpe.analysis.fits.kelvin.fit import Kelvin
from tgpe.analysis.fits.kelvin_spectrum.fit import KelvinSpectrum
from tgpe.analysis.fits.lifetime.fit import Lifetime
from tgpe.analysis.fits.low_temperature import LowTemperature
from tgpe.analysis.fits.mutual_friction import MutualFriction
from tgpe.analysis.fits.normal_density import NormalDensity
from tgpe.analysis.fits.oscillation.fit import Oscillation
from tgpe.analysis.fits.own.fit import OwnFit, OwnFormula, PowerLaw
from tgpe.analysis.fits.pooling import are_cubes
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.fits.run_warnings import with_warnings
from tgpe.analysis.fits.self_truncation.fit import SelfTruncation
from tgpe.analysis.fits.sound.fit import Sound
from tgpe.analysis.fits.specific_heat.fit import SpecificHeat
from tgpe.analysis.plotting.naming import names_of
from tgpe.common.user_text import as_key
from tgpe.common.validation import refused_value
from tgpe.common.wording import shortened, suggestion

MODELS: dict[str, type[FitModel]] = {
    Arrhenius.name: Arrhenius,
    Lifetime.name: Lifetime,
    SpecificHeat.name: SpecificHeat,
    CriticalPoint.name: CriticalPoint,
    Bkt.name: Bkt,
    NormalDensity.name: NormalDensity,
    LowTemperature.name: LowTemperature,
    Kelvin.name: Kelvin,
    KelvinSpectrum.name: KelvinSpectrum,
    MutualFriction.name: MutualFriction,
    SelfTruncation.name: SelfTruncation,
    Oscillation.name: Oscillation,
    Sound.name: Sound,
    PowerLaw.name: PowerLaw,
    OwnFormula.name: OwnFormula,
}


def model_named(name: str) -> type[FitModel]:
    kind = MODELS.get(as_key(name).replace("_", "-"))
    if kind is None:
        raise FitError(f"There is no fit model {name!r}. {suggestion(name, MODELS)}")
    return kind


def meant_model(model: Any, options: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and the options, where `model` may be a formula or an lmfit model."""
    if isinstance(model, str) and re.fullmatch(r"[\w\s-]*", model):
        is_named = as_key(model).replace("_", "-") in MODELS
        if is_named or "x" not in options or "x" not in re.findall(r"\w+", model):
            return model_named(model).name, dict(options)
    if not isinstance(model, str | lmfit.Model):
        raise FitError(
            f"Cannot fit {shortened(model)}. Give a name, a formula, or an lmfit model such as "
            "lmfit.Model(function)."
        )
    return OwnFormula.name, {**options, "formula": model}


def fit_model(
    name: str, source: Source, options: Mapping[str, Any], terms: Sequence[str] = ()
) -> Fit:
    return _fitted(*_prepared(name, source, options, terms))


def fit_groups(
    name: str, source: Source, options: Mapping[str, Any], terms: Sequence[str], by: Sequence[str]
) -> Fits:
    """A group that cannot be fitted does not cost the others."""
    model, data = _prepared(name, source, options, terms)
    groups = []
    for settings, part in split(data, by):
        try:
            fit = _fitted(model, part)
            groups.append(Group(settings, replace(fit, conditions=fit.conditions | settings)))
        except FitError as refusal:
            groups.append(Group(settings, str(refusal)))
    labels = None if data.runs is None else Labels.of(groups, names_of(data.runs.selection))
    if not (fits := Fits(model.name, groups, labels)):
        raise FitError(fits.refusals[0])
    return fits


def _prepared(
    name: str, source: Source, options: Mapping[str, Any], terms: Sequence[str]
) -> tuple[FitModel, Data]:
    kind = model_named(name)
    for key in () if issubclass(kind, OwnFit) else options.keys() - kind.model_fields.keys():
        hint = suggestion(key, kind.model_fields) if kind.model_fields else "It takes none."
        raise FitError(f"The fit {kind.name} has no option {key!r}. {hint}")
    try:
        model = kind.model_validate(options)
    except ValidationError as error:
        if (first := error.errors()[0])["type"] == "missing":
            meaning = kind.model_fields[key := str(first["loc"][0])].description
            raise FitError(f"The fit {kind.name} needs the option {key}. {meaning}") from None
        raise FitError(f"{refused_value(first)}.") from None
    data = Data(source, model.wanted_runs(), model.wanted_columns(), terms)
    return model.with_units_of(data), data


def _fitted(model: FitModel, data: Data) -> Fit:
    model.choose_rows(data)
    if model.needs_cube and not (cubes := are_cubes(data.rows)).all():
        cure = " Choose the others with the terms dimension=3 aspect_x=1 aspect_y=1 aspect_z=1."
        raise FitError(
            f"The fit {model.name} needs a cube, and {(~cubes).sum()} of these {cubes.size} runs "
            f"are in another box.{cure * bool(cubes.any())}"
        )
    model.agree(data)
    if not model.takes_families:
        data.require_no_siblings(model.name)
    with np.errstate(all="ignore"):  # too few data can overflow a curve; the notes say so
        return with_warnings(model.fit(data), data.rows)
