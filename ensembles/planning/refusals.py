"""Saying why an experiment raised while it was planned."""

import math
from collections.abc import Mapping
from typing import Any

from tgpe.common.user_code.tracebacks import described
from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.systems.experiment import Experiment
from tgpe.solver.errors import ParameterError


def extreme_setting(values: Mapping[str, Any]) -> str:
    """The likeliest cause of an absurd size: the number that is furthest from 1."""
    numbers = {k: v for k, v in values.items() if type(v) in (int, float) and v}
    name = max(numbers, key=lambda name: abs(math.log(abs(numbers[name]))))
    return f"{name} = {shortened(numbers[name])}"


def refusal_of(kind: type[Experiment], values: Mapping[str, Any], error: Exception) -> StudyError:
    """For an exception while a run is checked or costed."""
    if isinstance(error, ParameterError):
        return StudyError(str(error))
    if isinstance(error, ArithmeticError) and kind in EXPERIMENTS.values():
        return StudyError(
            f"{extreme_setting(values)} is beyond what can be computed. Is it a slip?"
        )
    line, trace = described(error)
    refusal = StudyError(f"The experiment {kind.name} cannot be planned: {line}")
    refusal.add_note(trace)
    return refusal
