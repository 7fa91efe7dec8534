"""Saying where an experiment raised: in the user's own code, or at an absurd value."""

import math
import traceback
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS
from tgpe.ensembles.experiments.base import Experiment
from tgpe.ensembles.planning.source_hash import is_library_file
from tgpe.solver.errors import ParameterError

_OUR_FOLDERS = [
    str(resources.files(f"tgpe.{name}")) for name in ("catalog", "common", "ensembles", "solver")
]


def _is_users(frame: traceback.FrameSummary) -> bool:
    is_ours = any(Path(frame.filename).is_relative_to(folder) for folder in _OUR_FOLDERS)
    return not (is_ours or is_library_file(frame.filename))


def described(error: BaseException) -> tuple[str, str]:
    """One line that names the place, and the traceback from the user's first frame on."""
    report = traceback.TracebackException.from_exception(error)
    frames = list(report.stack)
    users = [frame for frame in frames if _is_users(frame)] or frames
    report.stack = traceback.StackSummary.from_list(frames[frames.index(users[0]) :])
    place = f"{Path(users[-1].filename).name}, line {users[-1].lineno}"
    line = f"{type(error).__name__}: {' '.join(str(error).split())[:1000]} ({place})"
    return line, "".join(report.format())


def extreme_setting(values: Mapping[str, Any]) -> str:
    """The likeliest cause of an absurd size: the number that is furthest from 1."""
    numbers = {k: v for k, v in values.items() if type(v) in (int, float) and v}
    name = max(numbers, key=lambda name: abs(math.log(abs(numbers[name]))))
    return f"{name} = {shortened(numbers[name])}"


def refusal_of(kind: type[Experiment], values: Mapping[str, Any], error: Exception) -> StudyError:
    """For an exception while a run is checked or costed."""
    if isinstance(error, ParameterError):
        return StudyError(str(error))
    if isinstance(error, ArithmeticError) and kind.name in EXPERIMENTS:
        return StudyError(
            f"{extreme_setting(values)} is beyond what can be computed. Is it a slip?"
        )
    line, trace = described(error)
    refusal = StudyError(f"The experiment {kind.name} cannot be planned: {line}")
    refusal.add_note(trace)
    return refusal
