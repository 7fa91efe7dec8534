"""Going on for longer where a default length proves too short to reach equilibrium."""

from collections.abc import Callable, Iterable

from tgpe.ensembles.records.results import Results
from tgpe.ensembles.running.loop import Run
from tgpe.solver.errors import ConvergenceError

FACTORS = (1, 3, 9)

LENGTHENING_RESULTS = {
    "lengthening": "1, or 3 or 9 if a default length was too short, and the run went on for so "
    "many times as long.",
}


def too_short_warning(parameter: str) -> str:
    return f"Too short to have equilibrated: raise {parameter}."


def lengthened(
    run: Run, measure: Callable[[int], Results], defaults: Iterable[str], other_cure: str
) -> Results:
    """Call `measure` with ever larger factors, until it warns of none of the `defaults`.

    Those are the lengths that the user left out. Each call goes on from the state of the last.
    """
    cures = {too_short_warning(name): name for name in defaults}
    earlier = len(run.warnings)
    for factor in FACTORS:
        del run.warnings[earlier:]  # they were about samples that are now dropped
        out = measure(factor)
        too_short = [cures[text] for text in run.warnings[earlier:] if text in cures]
        if not too_short:
            out.add("lengthening", factor)
            return out
    raise ConvergenceError(
        f"No equilibrium was reached in {FACTORS[-1]} times the default {too_short[0]}. "
        f"Set {too_short[0]} to {10 * FACTORS[-1]} times its default or more. {other_cure}".strip()
    )
