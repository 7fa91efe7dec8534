"""Loading the studies of one command, of which some may continue others, in any order."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import cycle
from typing import Any

from tgpe.catalog.storage.storage import Storage
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.parents import Parent, Parents
from tgpe.ensembles.planning.study import Study
from tgpe.ensembles.planning.study_loading import StudySource, load_study, study_name


def load_studies(
    sources: Sequence[StudySource], storage: Storage, settings: Mapping[str, Any] | None
) -> list[Study]:
    """Parents come before their children."""
    loaded: dict[int, Study] = {}
    under_way: set[int] = set()

    def load(place: int) -> Study:
        if place not in loaded:
            under_way.add(place)
            try:
                loaded[place] = load_study(sources[place], storage, settings, parents)
            finally:
                under_way.remove(place)
        return loaded[place]

    def beside(name: str) -> list[Parent]:
        places = [place for place, own in enumerate(names()) if own == name]
        if not under_way.isdisjoint(places):
            raise StudyError(
                f"The study {name} would continue itself. Give each a name of its own."
            )
        return [parent for place in places for parent in runs_of(place).values()]

    @cache
    def runs_of(place: int) -> dict[str, Parent]:
        study = load(place)
        pairs = zip(study.runs(), cycle(study.settings_for_children), strict=False)
        return {run.run_id: Parent(run.run_id, settings) for run, settings in pairs}

    def run_beside(run_id: str) -> Parent | None:
        for place in sorted(set(range(len(sources))) - under_way):
            # It may continue the one that asks. A true fault shows when its turn comes.
            with contextlib.suppress(StudyError):
                if run_id in runs_of(place):
                    return runs_of(place)[run_id]
        return None

    def names() -> list[str]:
        return [
            loaded[place].name if place in loaded else study_name(source, settings)
            for place, source in enumerate(sources)
        ]

    parents = Parents(storage, beside, names, run_beside)
    for place in range(len(sources)):
        load(place)
    return list(loaded.values())
