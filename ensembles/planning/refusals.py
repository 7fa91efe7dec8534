"""Saying why an experiment raised while it was planned."""

from collections.abc import Mapping
from typing import Any

from tgpe.common.user_code.tracebacks import described
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.systems.base import extreme_setting
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.errors import ParameterError


def refusal_of(
    kind: type[BaseExperiment], values: Mapping[str, Any], error: Exception
) -> StudyError:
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
