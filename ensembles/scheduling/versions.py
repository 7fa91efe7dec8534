"""Refusing workers whose code would give other results than the driver's."""

from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.experiments import EXPERIMENTS

if TYPE_CHECKING:
    from distributed import Client

_ADVICE = "Install the same tgpe on this machine, the scheduler and the workers."
_installed = cache(metadata.version)


def release() -> dict[str, Any]:
    """The version of tgpe, and of each method."""
    methods = {f"the method {name}": kind.version for name, kind in EXPERIMENTS.items()}
    return {"tgpe": _installed("tgpe"), **methods}


def require_same(ours: dict[str, Any], theirs: dict[str, Any], who: str) -> None:
    for name, version in ours.items():
        if (other := theirs.get(name)) != version:
            has = "no version" if other is None else f"version {other}"
            raise StudyError(
                f"{who} has {has} of {name}, and this machine has {version}. {_ADVICE}"
            )


def _probe() -> Any:
    """A local function travels as code, so it also runs where tgpe is missing."""

    def their_release() -> dict[str, Any]:
        try:
            from tgpe.ensembles.scheduling.versions import release
        except ImportError:
            return {}
        return release()

    return their_release


def check_scheduler(client: "Client") -> None:
    """It unpickles the tasks."""
    require_same(release(), client.run_on_scheduler(_probe()), "The scheduler")


async def checked_workers(client: "Client", names: dict[str, str]) -> list[str]:
    """Those of these addresses that answered. A worker that has died meanwhile is no fault."""
    answers = await client.run(_probe(), workers=list(names), on_error="ignore")
    for address, theirs in answers.items():
        require_same(release(), theirs, f"The worker {names[address]}")
    return list(answers)
