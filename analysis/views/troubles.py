"""What runs warned of, or failed by."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from tgpe.catalog.run_store.rows import Row


class Trouble(NamedTuple):
    """`text` is that of the first of these runs. The others' differ at most in their numbers."""

    text: str
    run_ids: list[str]


def troubles(run_ids: Iterable[str], texts: Iterable[object]) -> list[Trouble]:
    """The commonest first."""
    found: dict[str, Trouble] = {}
    for run_id, text in zip(run_ids, texts, strict=True):
        if text and isinstance(text, str):
            kind = re.sub(r"\d[\d.,e+-]*", "", text)
            found.setdefault(kind, Trouble(text, [])).run_ids.append(run_id)
    return sorted(found.values(), key=lambda one: -len(one.run_ids))


def warnings_of(rows: pd.DataFrame) -> list[Trouble]:
    return (
        troubles(rows["run_id"].tolist(), rows["warnings"].tolist()) if "warnings" in rows else []
    )


def failures_of(failures: Sequence[Row]) -> list[Trouble]:
    return troubles((row["run_id"] for row in failures), (row["reason"] for row in failures))
