"""What a store keeps of a dataset beside its arrays: its attributes, and names that zarr lacks."""

import json
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from tgpe.catalog.errors import UnstorableError
from tgpe.catalog.run_store.rows import EXTRAS, Row, encodable, free_name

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


def _from_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()


class Extras(NamedTuple):
    attributes: dict[str, Any]
    escaped: dict[str, str]

    @property
    def own_names(self) -> dict[str, str]:
        """The name that each escaped one stands for."""
        return {stored: name for name, stored in self.escaped.items()}

    def stored(self) -> Row:
        """As one text, so that none of it is taken for a column."""
        return {EXTRAS: json.dumps(self._asdict())} if any(self) else {}

    @classmethod
    def read(cls, text: str | None) -> "Extras":
        return cls(**json.loads(text)) if text else cls({}, {})

    def beside(self, row: Row) -> Row:
        """The row and the dataset's own attributes, which make way where they disagree with it."""
        merged = dict(row)
        for name, value in self.attributes.items():
            if merged.setdefault(name, value) != value:
                merged[free_name(name, merged, "dataset_")] = value
        return merged
