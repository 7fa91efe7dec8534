"""Taking no code from the working folder by accident. It may be a bundle from anyone.

Python puts that folder first on the path of a new process, and some libraries read settings there.
"""

import contextlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from importlib import import_module
from importlib.machinery import PathFinder
from pathlib import Path

_SAFE_PATH = "PYTHONSAFEPATH"
_lock = threading.Lock()
_users_values: list[str | None] = []  # of that variable, once for each start under way


def ignore_settings_files() -> None:
    """For the `tgpe` command. These files can name programs to run, and pickles to load."""
    if Path(".numba_config.yaml").exists():
        os.environ.setdefault("NUMBA_CACHE_DIR", "")  # the variable wins, and empty is the default
    if Path("matplotlibrc").exists():
        with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
            import_module("matplotlib")


def own_safe_path() -> dict[str, str]:
    """The user's own setting, for a worker to put back once it has started."""
    with _lock:
        own = _users_values[0] if _users_values else os.environ.get(_SAFE_PATH)
    return {_SAFE_PATH: own or ""}


@contextlib.contextmanager
def safe_for_new_processes() -> Iterator[None]:
    """For those of multiprocessing, which first import from the working folder.

    Hold it only while one starts: a script that the user starts meanwhile loses its own folder.
    Starts may overlap and end in any order. The last one puts the user's setting back.
    """
    with _lock:
        _users_values.append(_users_values[0] if _users_values else os.environ.get(_SAFE_PATH))
        os.environ[_SAFE_PATH] = "1"
    try:
        yield
    finally:
        with _lock:
            own = _users_values.pop()
            if not _users_values:
                os.environ.pop(_SAFE_PATH, None)
                if own is not None:
                    os.environ[_SAFE_PATH] = own


@contextlib.contextmanager
def own_folders_last() -> Iterator[None]:
    """A new process takes over this one's path, on which the user's folder now comes last."""
    path, last = list(sys.path), _own_folders()
    sys.path.sort(key=lambda entry: entry in last)
    try:
        yield
    finally:
        sys.path.sort(key=lambda entry: path.index(entry) if entry in path else len(path))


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
