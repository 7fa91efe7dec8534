"""The fragments of 0.1.0, where experiments shared their columns and could retype them."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from tgpe.catalog.index import tables
from tgpe.catalog.run_store.rows import PROVENANCE, RESERVED, Row
from tgpe.catalog.run_store.stores import read_row
from tgpe.catalog.storage.storage import Storage

_WAS_NO_TEXT = r"^(-?[\d.]+(e[-+]?\d+)?|true|false)$"
_MOST_TRIES = 3


class OldFragments:
    """Reads one store of each experiment, and not all, to see what its types were."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._examples: dict[str, Row] = {}

    def intact_parts(self, fragment: pa.Table) -> Iterator[pa.Table]:
        """A table for each experiment whose rows kept their types. The rest must be read anew."""
        for experiment in fragment["experiment"].unique().drop_null().to_pylist():
            part = fragment.filter(pc.equal(fragment["experiment"], experiment))
            example, columns = self._example(experiment, part), {}
            for name, column in zip(part.column_names, part.columns, strict=True):
                if column.null_count < len(part):
                    columns[name] = column
                elif name in example:
                    columns[name] = pa.chunked_array([pa.nulls(len(part))])
            if all(_is_intact(name, columns[name], example.get(name)) for name in columns):
                yield pa.table(columns)

    def _example(self, experiment: str, part: pa.Table) -> Row:
        for run_id in part["run_id"][:_MOST_TRIES].to_pylist():
            if not self._examples.get(experiment):
                self._examples[experiment] = read_row(self._storage, run_id) or {}
        return self._examples[experiment]


def _is_intact(name: str, column: pa.ChunkedArray, example: object) -> bool:
    if example is not None and column.type not in (tables.column_of([example]).type, pa.null()):
        return False
    if column.type != pa.string() or name in RESERVED or name in PROVENANCE:
        return True
    return not pc.any(pc.match_substring_regex(column, _WAS_NO_TEXT)).as_py()
