"""A cluster file: a few keys of its own, and options for dask-jobqueue or dask-kubernetes."""

import copy
import datetime
import inspect
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from tgpe.common.user_text import as_key
from tgpe.common.validation import WholeNumber, checked, plain_keys
from tgpe.common.wording import shortened, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.toml_file import read_toml

KINDS = ("slurm", "pbs", "sge", "lsf", "htcondor", "kubernetes")
_OWN_KEYS = ("kind", "maximum_jobs", "patience")
_PATIENCE = 120.0  # seconds that a reason to give up must last
# They take Python objects, or are the driver's business.
_NO_OPTIONS = {"self", "loop", "asynchronous", "n_workers", "scheduler", "job_cls", "scheduler_cls"}

Count = Annotated[WholeNumber, Field(1, ge=1, lt=10**9, description="a whole number, 1 or more")]
Truth = Annotated[bool | None, Field(None, description="true or false")]


def seconds_in(text: Any) -> float | None:
    """Of a time with its unit, such as "90 min" or "1h30m"."""
    import pandas as pd

    if not (isinstance(text, str) and re.fullmatch(r"(\s*[\d.]+\s*[a-zA-Z]+)+\s*", text)):
        return None
    try:
        return pd.Timedelta(re.sub(r"d\b|d(?=\d)", "D", text.lower())).total_seconds()
    except (ValueError, OverflowError):
        return None


class _OwnKeys(BaseModel):
    maximum_jobs: Count
    patience: Annotated[float, BeforeValidator(seconds_in)] = Field(
        0, description='a time with its unit, such as "10 min"'
    )


def _times_as_text(options: dict[str, Any]) -> dict[str, Any]:
    """TOML reads 01:30:00 as a time of day."""
    return {key: x.isoformat() if isinstance(x, datetime.time) else x for key, x in options.items()}


class ClusterFile:
    def __init__(self, source: Path | Mapping[str, Any]) -> None:
        self.name = str(source) if isinstance(source, Path) else "cluster"
        if isinstance(source, Path):
            if not os.path.exists(path := source.expanduser()):  # noqa: PTH110 (it raises nothing)
                raise StudyError(
                    f"{shortened(self.name)} is neither a cluster file nor an address like "
                    "tcp://HOST:8786."
                )
            source = read_toml(path, 'Its lines read like kind = "slurm".')
        self.options = plain_keys(source, StudyError)
        if len(self.options) == 1 and isinstance(table := next(iter(source.values())), dict):
            heading = next(iter(self.options))  # all under [cluster] or [slurm]
            self.options = {"kind": heading} if heading in KINDS else {}
            self.options |= plain_keys(table, StudyError)
        if "kind" not in self.options:
            raise self.error(f'Add a line kind = "…", with one of: {", ".join(KINDS)}.')
        self.kind = as_key(str(self.options.pop("kind")))
        if self.kind not in KINDS:
            raise self.error(f"There is no kind {self.kind!r}. {suggestion(self.kind, KINDS)}")
        self.options = _times_as_text(self.options)
        self.tidy(_OwnKeys)
        self.maximum_jobs: int = self.options.pop("maximum_jobs", 1)
        self.patience: float = self.options.pop("patience", _PATIENCE)

    def error(self, message: str) -> StudyError:
        return StudyError(f"{self.name}: {message}")

    def with_options(self, name: str, options: dict[str, Any]) -> "ClusterFile":
        other = copy.copy(self)
        other.name, other.options = name, _times_as_text(options)
        return other

    def require_options_of(self, *classes: type, also: Collection[str] = ()) -> None:
        valid = {*also} | {
            name
            for kind in classes
            for name, parameter in inspect.signature(kind).parameters.items()
            if parameter.kind is not parameter.VAR_KEYWORD and name not in _NO_OPTIONS
        }
        for key in sorted(self.options.keys() - valid):
            hint = suggestion(key, [*_OWN_KEYS, *sorted(valid)])
            if key in ("n_workers", "workers", "jobs"):
                hint = "The number of jobs follows the work left, up to maximum_jobs."
            raise self.error(f"A {self.kind} cluster has no option {key!r}. {hint}")

    def tidy(self, types: type[BaseModel]) -> None:
        """Check the options that `types` declares, and give them those types."""
        try:
            typed = checked(types, self.options, StudyError)
        except StudyError as refusal:
            raise self.error(str(refusal)) from None
        self.options |= {key: getattr(typed, key) for key in typed.model_fields_set}
