"""A fit carries the warnings of the runs that went into it."""

import re
from dataclasses import replace

import pandas as pd

from tgpe.analysis.fits.result import Fit
from tgpe.common.wording import count

_MOST_KINDS = 8


def with_warnings(fit: Fit, rows: pd.DataFrame) -> Fit:
    """They lead the notes, the commonest first, and the summary tells of them."""
    texts = [one for one in rows.get("warnings", []) if isinstance(one, str) and one.strip()]
    if not texts:
        return fit
    kinds: dict[str, list[str]] = {}  # warnings that differ only in their numbers are of one kind
    for text in texts:
        kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", text), []).append(text)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    notes = [
        f"{len(alike)} of {count(len(rows), 'run')} warned"
        f"{', for example' if len(set(alike)) > 1 else ''}: {alike[0]}"
        for alike in ranked[:_MOST_KINDS]
    ]
    if others := sum(map(len, ranked[_MOST_KINDS:])):
        notes.append(
            f"{count(others, 'more run')} warned of other things: see the column warnings."
        )
    summary = f"{fit.summary} {len(texts)} of {count(len(rows), 'run')} warned: see the notes."
    return replace(fit, notes=notes + fit.notes, summary=summary)
