"""A fit carries the warnings of the runs that went into it."""

import re
from dataclasses import replace

import pandas as pd

from tgpe.analysis.fits.result import Fit
from tgpe.common.wording import count

_MOST_KINDS = 8


def with_warnings(fit: Fit, rows: pd.DataFrame) -> Fit:
    """They lead the notes, and the summary tells of them."""
    if not (warned := len(_texts(rows))):
        return fit
    summary = f"{fit.summary} {warned} of {count(len(rows), 'run')} warned: see the notes."
    return replace(fit, notes=warning_notes(rows, "run") + fit.notes, summary=summary)


def warning_notes(rows: pd.DataFrame, noun: str) -> list[str]:
    """One for each kind of warning, the commonest first. Within a kind only numbers differ."""
    kinds: dict[str, list[str]] = {}
    for text in _texts(rows):
        kinds.setdefault(re.sub(r"\d[\d.,e+-]*", "", text), []).append(text)
    ranked = sorted(kinds.values(), key=len, reverse=True)
    notes = [
        f"{len(alike)} of {count(len(rows), noun)} warned"
        f"{', for example' if len(set(alike)) > 1 else ''}: {alike[0]}"
        for alike in ranked[:_MOST_KINDS]
    ]
    if others := sum(map(len, ranked[_MOST_KINDS:])):
        notes.append(f"{others} more warned of other things: see the column warnings.")
    return notes


def _texts(rows: pd.DataFrame) -> list[str]:
    return [one for one in rows.get("warnings", []) if isinstance(one, str) and one.strip()]
