"""Finding a study file, and reading it."""

import os
from importlib import resources
from pathlib import Path
from typing import Any

from tgpe.common.study_names import PAPER, QUICK_PAPER
from tgpe.common.validation import plain_keys
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.toml_file import read_toml

_FOLDER = Path(str(resources.files("tgpe.ensembles") / "studies"))
QUICK_PAPER_FILE = _FOLDER / "sets" / f"{QUICK_PAPER}.toml"


def shipped_studies() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in _FOLDER.glob("*.toml")))


def find_study(source: str | os.PathLike[str]) -> Path:
    """A file, or else the shipped study of that name."""
    path, shipped = Path(source).expanduser(), shipped_studies()
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (a name may be too long)
        return path
    if str(source) in shipped:
        return shipped[str(source)]
    hint = suggestion(str(source), [*shipped, PAPER, QUICK_PAPER])
    raise StudyError(f"{shortened(str(source))} is neither a file nor a shipped study. {hint}")


def read_study(path: Path) -> dict[str, Any]:
    return plain_keys(read_toml(path, "`tgpe studies escape-times` prints an example."), StudyError)
