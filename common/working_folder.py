"""Taking no code from the working folder by accident. It may be a bundle from anyone.

Python puts that folder first on the path of a new process, and some libraries read settings there.
"""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

_SAFE_PATH = "PYTHONSAFEPATH"


def ignore_settings_files() -> None:
    """For the `tgpe` command. These files can name programs to run, and pickles to load."""
    if Path(".numba_config.yaml").exists():
        os.environ.setdefault("NUMBA_CACHE_DIR", "")  # the variable wins, and empty is the default
    if Path("matplotlibrc").exists():
        with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
            import_module("matplotlib")


def own_safe_path() -> dict[str, str]:
    """The user's own setting, for a worker to put back once it has started."""
    return {_SAFE_PATH: os.environ.get(_SAFE_PATH, "")}


@contextlib.contextmanager
def safe_for_new_processes() -> Iterator[None]:
    """For those of multiprocessing, which first import from the working folder, and then take over
    this process's path. On that, a script's or a notebook's folder now comes last."""
    variable, path = os.environ.get(_SAFE_PATH), list(sys.path)
    os.environ[_SAFE_PATH] = "1"
    last = _own_folders()
    sys.path.sort(key=lambda entry: entry in last)
    try:
        yield
    finally:
        sys.path.sort(key=lambda entry: path.index(entry) if entry in path else len(path))
        if variable is None:
            os.environ.pop(_SAFE_PATH, None)
        else:
            os.environ[_SAFE_PATH] = variable


def _own_folders() -> list[str]:
    """The entries of the path that are the working folder or the script's.

    None if this process runs on a module of theirs that hides another: workers must do the same.
    """
    script = getattr(sys.modules["__main__"], "__file__", None)
    folders = {Path().resolve(), Path(script).resolve().parent if script else None}
    own = [entry for entry in sys.path if Path(entry).resolve() in folders]
    others, places = [x for x in sys.path if x not in own], [str(Path(x).absolute()) for x in own]
    for name, module in list(sys.modules.items()) if own else ():
        origin = getattr(getattr(module, "__spec__", None), "origin", None) or ""
        if name.isidentifier() and name != "__main__" and origin.startswith(tuple(places)):
            spec = PathFinder.find_spec(name, places)
            if spec and spec.origin == origin and PathFinder.find_spec(name, others):
                return []
    return own
