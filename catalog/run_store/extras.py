"""What a store keeps of a dataset beside its arrays: its attributes, and names that zarr lacks."""

import json
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.run_store.rows import EXTRAS, Row, encodable, free_name

if TYPE_CHECKING:
    import xarray as xr

# To zarr and netCDF these separate groups.
_ESCAPES = str.maketrans({"/": "%2F", "\\": "%5C"})


def escaped_names(names: Iterable[Hashable]) -> dict[str, str]:
    """What to store in place of names such as `dE/dt`."""
    names, escaped = list(names), {}
    for name in names:
        is_text = isinstance(name, str) and name == encodable(name) and "\0" not in name
        if not isinstance(name, str) or not is_text or name.strip(". ") in ("", "zarr.json"):
            raise UnstorableError(f"Its result {name!r} needs another name, such as 'energy'.")
        if (stored := name.translate(_ESCAPES)) != name:
            escaped[name] = free_name(stored, list(map(str, names)), "_")
    return escaped


def plain_attributes(attributes: dict[Any, Any]) -> tuple[dict[str, Any], list[str]]:
    """Those that can be stored, and the names of the others."""
    plain, refused = {}, []
    for name, value in attributes.items():
        try:
            plain[str(name)] = json.loads(json.dumps(value, default=_from_numpy))
        except (TypeError, ValueError):
            refused.append(str(name))
    return plain, refused


def without_non_finite(dataset: "xr.Dataset") -> tuple["xr.Dataset", dict[str, dict[str, Any]]]:
    """JSON has no NaN, so such attributes become text. It also gives the originals."""
    originals: dict[str, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        own = {
            k: v for k, v in variable.attrs.items() if not isinstance(v, str) and k != "_FillValue"
        }
        for key, value in plain_attributes(own)[0].items():
            try:
                json.dumps(value, allow_nan=False)
            except ValueError:
                originals.setdefault(str(name), {})[key] = value
    dataset = dataset.copy() if originals else dataset
    for name, attributes in originals.items():
        dataset.variables[name].attrs |= {key: json.dumps(x) for key, x in attributes.items()}
    return dataset, originals


def _from_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()


class Extras(NamedTuple):
    attributes: dict[str, Any]
    escaped: dict[str, str]
    not_finite: dict[str, dict[str, Any]]  # attributes, by variable

    @property
    def own_names(self) -> dict[str, str]:
        """The name that each escaped one stands for."""
        return {stored: name for name, stored in self.escaped.items()}

    def stored(self) -> Row:
        """As one text, so that none of it is taken for a column."""
        return {EXTRAS: json.dumps(self._asdict())} if any(self) else {}

    @classmethod
    def read(cls, text: str | None) -> "Extras":
        return cls(**{name: {} for name in cls._fields} | json.loads(text or "{}"))

    def beside(self, row: Row) -> Row:
        """The row and the dataset's own attributes, which make way where they disagree with it."""
        merged = dict(row)
        for name, value in self.attributes.items():
            if merged.setdefault(name, value) != value:
                merged[free_name(name, merged, "dataset_")] = value
        return merged
