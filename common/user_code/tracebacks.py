"""Saying where the user's own code raised."""

import traceback
from importlib import resources
from pathlib import Path

from tgpe.common.user_code.source_hash import is_library_file

_OUR_FOLDERS = [
    str(resources.files(f"tgpe.{name}")) for name in ("catalog", "common", "ensembles", "solver")
]


def is_ours(frame: traceback.FrameSummary) -> bool:
    return any(Path(frame.filename).is_relative_to(folder) for folder in _OUR_FOLDERS)


def _is_users(frame: traceback.FrameSummary) -> bool:
    return not (is_ours(frame) or is_library_file(frame.filename))


def users_traceback(error: BaseException) -> str | None:
    """None if it did not pass through their code."""
    frames = traceback.extract_tb(error.__traceback__)
    return described(error)[1] if any(map(_is_users, frames)) else None


def described(error: BaseException) -> tuple[str, str]:
    """One line that names the place, and the traceback from the user's first frame on."""
    report = traceback.TracebackException.from_exception(error)
    frames = list(report.stack)
    users = [frame for frame in frames if _is_users(frame)] or frames
    report.stack = traceback.StackSummary.from_list(frames[frames.index(users[0]) :])
    place = f"{Path(users[-1].filename).name}, line {users[-1].lineno}"
    line = f"{type(error).__name__}: {' '.join(str(error).split())[:1000]} ({place})"
    return line, "".join(report.format())
