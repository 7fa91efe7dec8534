"""The models of `tgpe fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from tgpe.analysis.errors import FitError
from tgpe.analysis.fits.arrhenius.fit import Arrhenius
from tgpe.analysis.fits.base import FitModel
from tgpe.analysis.fits.critical_point.fit import CriticalPoint
from tgpe.analysis.fits.data import Data, Source
from tgpe.analysis.fits.kelvin.fit import Kelvin
from tgpe.analysis.fits.kelvin_spectrum.fit import KelvinSpectrum
from tgpe.analysis.fits.low_temperature import LowTemperature
from tgpe.analysis.fits.mutual_friction import MutualFriction
from tgpe.analysis.fits.normal_density import NormalDensity
from tgpe.analysis.fits.result import Fit
from tgpe.analysis.fits.self_truncation.fit import SelfTruncation
from tgpe.analysis.fits.specific_heat.fit import SpecificHeat
from tgpe.common.user_text import as_key
from tgpe.common.validation import refused_value
from tgpe.common.wording import suggestion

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
        raise FitError(f"{refused_value(error.errors()[0])}.") from None
    data = Data(source, kind.experiment, kind.columns, terms)
    model = model.with_units_of(data)
    model.choose_rows(data)
    data.require_agreement(kind.varies)
    with np.errstate(all="ignore"):  # too few data can overflow a curve; the notes say so
        return model.fit(data)
