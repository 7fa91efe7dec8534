"""The names of the files that tgpe writes. It reads, moves and deletes no others."""

import re
from typing import NamedTuple

_ID = "[0-9a-f]{32}"
_ID_IN_ITS_FOLDER = r"([0-9a-f]{2})/\1[0-9a-f]{30}"


class Kind(NamedTuple):
    folder: str
    pattern: re.Pattern[str]

    def has(self, path: str) -> bool:
        return self.pattern.fullmatch(path) is not None


def _kind(folder: str, rest: str) -> Kind:
    return Kind(folder, re.compile(f"{folder}/(?:{rest})"))


RUNS = _kind("runs", rf"{_ID_IN_ITS_FOLDER}\.zarr\.zip")
FIELDS = _kind("fields", rf"{_ID_IN_ITS_FOLDER}/[^/]+-[0-9a-f]{{16}}\.zarr\.zip")
INDEX = _kind("index", r"rows-\d+-[0-9a-f]{12}\.parquet|0-columns\.parquet")
PLANS = _kind("studies", rf"{_ID}\.parquet")
DECLARATIONS = _kind("experiments", rf"{_ID}\.json")
FAILURES = _kind("failures", rf"{_ID}\.json")
RUNNING = _kind("running", rf"{_ID}\.json")
DETACHED = _kind("detached", rf"{_ID}\.json")
CHECKPOINTS = _kind("checkpoints", rf"{_ID}\.([01]|[0-9a-f]{{16}})")
INPUTS = _kind("inputs", rf"{_ID}\.npy")
CACHE = _kind("cache", rf"{_ID}\.npz")
SOURCES = _kind("sources", rf"{_ID}\.json")
LAST_CHECKPOINTS = _kind("last_checkpoints", _ID)
DERIVED = _kind("derived", rf"{_ID}\.json|{_ID}-\d+-[0-9a-f]{{12}}\.parquet")
DERIVED_ARRAYS = _kind("derived_arrays", rf"{_ID_IN_ITS_FOLDER}-{_ID}\.zarr\.zip")
KINDS = (
    *(RUNS, FIELDS, INDEX, PLANS, DECLARATIONS, FAILURES, RUNNING, CHECKPOINTS, INPUTS, CACHE),
    *(SOURCES, LAST_CHECKPOINTS, DERIVED, DERIVED_ARRAYS, DETACHED),
)

SUBFOLDER = re.compile(rf"(?:runs|fields|derived_arrays)/[0-9a-f]{{2}}|fields/{_ID_IN_ITS_FOLDER}")


def id_in(path: str) -> str:
    """The id that the name of one of these files starts with."""
    return path.rpartition("/")[2][:32]
