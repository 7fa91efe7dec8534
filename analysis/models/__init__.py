"""The models of `tgpe fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from tgpe.analysis.data import Data, Source
from tgpe.analysis.errors import FitError
from tgpe.analysis.models.arrhenius import Arrhenius
from tgpe.analysis.models.base import FitModel
from tgpe.analysis.models.critical_point import CriticalPoint
from tgpe.analysis.models.kelvin import Kelvin
from tgpe.analysis.models.kelvin_spectrum import KelvinSpectrum
from tgpe.analysis.models.low_temperature import LowTemperature
from tgpe.analysis.models.mutual_friction import MutualFriction
from tgpe.analysis.models.normal_density import NormalDensity
from tgpe.analysis.models.self_truncation import SelfTruncation
from tgpe.analysis.models.specific_heat import SpecificHeat
from tgpe.analysis.result import Fit
from tgpe.catalog.text import as_key, suggestion

MODELS: dict[str, type[FitModel]] = {
    Arrhenius.name: Arrhenius,
    SpecificHeat.name: SpecificHeat,
    CriticalPoint.name: CriticalPoint,
    NormalDensity.name: NormalDensity,
    LowTemperature.name: LowTemperature,
    Kelvin.name: Kelvin,
    KelvinSpectrum.name: KelvinSpectrum,
    MutualFriction.name: MutualFriction,
    SelfTruncation.name: SelfTruncation,
}


def model_named(name: str) -> type[FitModel]:
    kind = MODELS.get(as_key(name).replace("_", "-"))
    if kind is None:
        raise FitError(f"There is no fit model {name!r}. {suggestion(name, MODELS)}")
    return kind


def fit_model(
    name: str, source: Source, options: Mapping[str, Any], terms: Sequence[str] = ()
) -> Fit:
    kind = model_named(name)
    for key in options.keys() - kind.model_fields.keys():
        hint = suggestion(key, kind.model_fields) if kind.model_fields else "It takes none."
        raise FitError(f"The fit {kind.name} has no option {key!r}. {hint}")
    try:
        model = kind.model_validate(options)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].replace("Input should", "it must")
        raise FitError(
            f"{first['loc'][0]} = {first['input']!r} is not allowed: {problem}."
        ) from None
    with np.errstate(all="ignore"):  # too few data can overflow a curve; the notes say so
        return model.fit(Data(source, kind.experiment, kind.columns, terms))
