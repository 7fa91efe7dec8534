"""From what a study names as a field (a file, an array or a stored run) to its content id."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tgpe.catalog.bookkeeping.inputs import field_id, input_path, read_input
from tgpe.catalog.catalog import Catalog
from tgpe.catalog.storage.storage import Storage
from tgpe.common.wording import shortened
from tgpe.ensembles.errors import StudyError
from tgpe.solver.model import MODEL_PARAMETERS


class InputFields:
    """Collects in `fields` the arrays that the driver must put where the workers can read them."""

    def __init__(self, folder: Path, storage: Storage) -> None:
        self.folder, self._storage = folder, storage
        self._resolved: dict[str | int, tuple[str, dict[str, Any]]] = {}
        self.fields: dict[str, NDArray] = {}

    def resolve(self, name: str, values: dict[str, Any]) -> dict[str, Any]:
        """`values`, with the content id for `name`, and the parameters that its source implies."""
        source = values[name]
        key = id(source) if isinstance(source, np.ndarray) else str(source)
        if key not in self._resolved:
            field, implied = (source, {}) if isinstance(key, int) else self._load(name, key)
            _check(name, field)
            self.fields[content_id := field_id(field)] = field
            self._resolved[key] = content_id, {"resolution": len(field)} | implied
        content_id, implied = self._resolved[key]
        grid = [key for key in ("resolution", "projector") if key in implied and key in values]
        if any(values[key] != implied[key] for key in grid):  # then kmax follows the new grid
            implied = {key: value for key, value in implied.items() if key != "kmax"}
        return implied | values | {name: content_id}

    def _load(self, name: str, source: str) -> tuple[NDArray, dict[str, Any]]:
        path = Path(os.path.expanduser(source))  # noqa: PTH111 (it raises nothing)
        for candidate in (self.folder / path, path):
            if os.path.isfile(candidate):  # noqa: PTH113 (a name may be too long)
                return _read_npy(name, candidate), {}
        if not re.fullmatch("[0-9a-f]{4,32}", source):
            raise StudyError(f"{name} = {shortened(source)} is neither a file nor the id of a run.")
        if self._storage.exists(input_path(source)):
            return read_input(self._storage, source), {}
        run = Catalog(self._storage.url).open(source)
        if "psi" not in run:
            raise StudyError(f"Run {source} stored no field: run it with store_field = true.")
        return run["psi"].to_numpy(), {key: run.attrs[key] for key in MODEL_PARAMETERS}


def _read_npy(name: str, path: Path) -> NDArray:
    try:
        field = np.load(path, allow_pickle=False)
        if not isinstance(field, np.ndarray):  # an .npz, which must hold just one array
            with field as archive:
                (field,) = archive.values()
    except Exception:  # NumPy raises many kinds of error for a file that is not its own
        raise StudyError(
            f"{name}: {path} does not hold one NumPy array. Write it with numpy.save(path, psi)."
        ) from None
    return field


def _check(name: str, field: NDArray) -> None:
    if field.ndim != 3 or len(set(field.shape)) != 1 or not field.size:
        raise StudyError(f"{name} has shape {field.shape}, but must be a cube ψ[x, y, z].")
    if field.dtype.kind not in "cfiu" or not np.isfinite(field).all() or not field.any():
        raise StudyError(f"{name} must hold finite numbers, and not only zeros.")
