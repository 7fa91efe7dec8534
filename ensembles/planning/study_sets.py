"""From the names that a user gives to their studies. `paper` and `paper-quick` stand for many."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tgpe.catalog.storage.storage import Storage
from tgpe.common.study_names import PAPER, QUICK_PAPER, QUICK_PREFIX
from tgpe.common.wording import in_bytes, two_digits
from tgpe.ensembles.planning.chains import load_studies
from tgpe.ensembles.planning.plan import Plan, make_plan
from tgpe.ensembles.planning.rare_escapes import advice_on_long_waits
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.planning.study_file import QUICK_PAPER_FILE, shipped_studies
from tgpe.ensembles.planning.study_loading import StudySource, load_study

MOST_CORE_HOURS = 12
SETS = {
    PAPER: f"Every shipped study that fits this machine's memory and {MOST_CORE_HOURS} core-hours.",
    QUICK_PAPER: "Every figure of the paper at reduced size, in under a core-hour.",
}


def plan_studies(
    sources: Sequence[StudySource], storage: Storage, settings: Mapping[str, Any] | None
) -> tuple[list[Study], Plan, list[str]]:
    """The studies, their plan, and what the user should hear before it runs."""
    named = [source for source in sources if not _is_set(source)]
    studies = load_studies(named, storage, settings)
    advice = [
        f"{x.name}: {note}" if len(studies) > 1 else note for x in studies for note in x.notes
    ]
    advice += advice_on_long_waits(point for study in studies for point in study.points)
    sets = [source for source in sources if _is_set(source)]
    if QUICK_PAPER in sets:
        studies += _quick_studies(storage, settings or {})
    if PAPER not in sets:
        plan = make_plan(studies, storage)
        return studies, plan, [*advice, *plan.notes()]
    notes, shipped = [], shipped_studies()
    for name, path in shipped.items():
        if name in named:
            continue
        study = load_study(path, storage, settings)
        if reason := _why_too_large(study):
            notes.append(f"Left out {name}: {reason}. `tgpe run {name}` asks for it alone.")
        else:
            studies.append(study)
    plan = make_plan(studies, storage)
    cost = plan.estimate()
    summary = (
        f"{PAPER} takes {len(shipped) - len(notes)} of the {len(shipped)} shipped studies. What "
        f"is missing costs {cost['core-hours']} core-hours, and {cost['disk']} of disk."
    )
    return studies, plan, [summary, *notes, *advice, *plan.notes()]


def _is_set(source: StudySource) -> bool:
    return isinstance(source, str) and source in SETS and not Path(source).is_file()


def _quick_studies(storage: Storage, settings: Mapping[str, Any]) -> list[Study]:
    shipped, smaller = shipped_studies(), tomllib.loads(QUICK_PAPER_FILE.read_text("utf-8"))
    return [
        load_study(shipped[name], storage, {"name": QUICK_PREFIX + name, **own, **settings})
        for name, own in smaller.items()
    ]


def _why_too_large(study: Study) -> str | None:
    """By the whole study, so that the choice does not depend on what the catalog holds."""
    from distributed.system import MEMORY_LIMIT

    whole = make_plan([study], None)
    if whole.memory > MEMORY_LIMIT:
        needed, available = in_bytes(whole.memory), in_bytes(MEMORY_LIMIT)
        return f"it needs {needed} of memory, and this machine has {available}"
    if (hours := whole.core_hours(at_most=True)) > MOST_CORE_HOURS:
        return f"it takes {two_digits(hours)} core-hours, and the cap is {MOST_CORE_HOURS}"
    return None
