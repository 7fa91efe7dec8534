"""A cluster file: two keys of its own, and options for dask-jobqueue or dask-kubernetes."""

import datetime
import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from tgpe.catalog.text import as_key, as_truth, suggestion
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.study_file import plain_keys, read_toml

KINDS = ("slurm", "pbs", "sge", "lsf", "htcondor", "kubernetes")
_OWN_KEYS = ("kind", "maximum_jobs")
# They take Python objects, or are the driver's business.
_NO_OPTIONS = {"self", "loop", "asynchronous", "n_workers", "scheduler", "job_cls", "scheduler_cls"}


class ClusterFile:
    def __init__(self, source: Path | Mapping[str, Any]) -> None:
        self.name = str(source) if isinstance(source, Path) else "cluster"
        if isinstance(source, Path):
            if not (path := source.expanduser()).exists():
                raise StudyError(
                    f"{self.name!r} is neither a cluster file nor an address like tcp://HOST:8786."
                )
            source = read_toml(path, 'Its lines read like kind = "slurm".')
        self.options = plain_keys(source)
        if len(self.options) == 1 and isinstance(table := next(iter(source.values())), dict):
            heading = next(iter(self.options))  # all under [cluster] or [slurm]
            self.options = ({"kind": heading} if heading in KINDS else {}) | plain_keys(table)
        if "kind" not in self.options:
            raise self.error(f'Add a line kind = "…", with one of: {", ".join(KINDS)}.')
        self.kind = as_key(str(self.options.pop("kind")))
        if self.kind not in KINDS:
            raise self.error(f"There is no kind {self.kind!r}. {suggestion(self.kind, KINDS)}")
        self.tidy_counts(["maximum_jobs"])
        self.maximum_jobs: int = self.options.pop("maximum_jobs", 1)
        for key, value in self.options.items():
            if isinstance(value, datetime.time):  # TOML reads 01:30:00 as a time of day
                self.options[key] = value.isoformat()

    def error(self, message: str) -> StudyError:
        return StudyError(f"{self.name}: {message}")

    def require_options_of(self, *classes: type) -> None:
        valid = {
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

    def tidy_counts(self, keys: Collection[str]) -> None:
        for key in self.options.keys() & keys:
            value = self.options[key]
            number = int(value) if isinstance(value, str) and value.strip().isdecimal() else value
            if type(number) not in (int, float) or not 1 <= number < 1e9 or number % 1:
                raise self.error(f"{key} = {value!r} must be a whole number, 1 or more.")
            self.options[key] = int(number)

    def tidy_truths(self, keys: Collection[str]) -> None:
        """The text "false" would count as true."""
        for key in self.options.keys() & keys:
            if isinstance(value := self.options[key], str | int):
                self.options[key] = as_truth(str(value))
                if self.options[key] is None:
                    raise self.error(f"{key} = {value!r} must be true or false.")
