"""An experiment with the keys of box units whose own code builds a `Gas`: its cost and its row."""

from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.systems.experiment import BaseExperiment
from tgpe.solver.equation import Equation
from tgpe.solver.gas import ON_BUILT, Gas


class _Built(BaseException):
    """It carries the gas, and passes the user's `except Exception`."""


def _stop_at(gas: Gas) -> None:
    raise _Built(gas)


def planned_equation(point: BaseExperiment) -> Equation:
    """Its `model()`, unless `simulate` builds a gas before it uses the run for more than that."""
    model = point.model()
    if isinstance(model, Gas) or not _names_gas(type(point)):
        return model
    run: Any = SimpleNamespace(model=model, rng=np.random.default_rng(0), warn=str)
    token = ON_BUILT.set(_stop_at)
    try:
        point.simulate(run)
    except _Built as built:
        return built.args[0]
    except Exception:  # it went on to step, or has a fault that its run will report
        return model
    finally:
        ON_BUILT.reset(token)
    return model


def own_gas(point: BaseExperiment, run: Run) -> Gas | None:
    """The gas that a finished run was about, if its keys are those of box units."""
    if point.system_type.has_own_lengths:
        return None
    equation = run.advanced or (
        run.model if isinstance(run.model, Gas) else planned_equation(point)
    )
    return equation if isinstance(equation, Gas) else None


@lru_cache(maxsize=64)  # planning asks once for each point
def _names_gas(kind: type) -> bool:
    """Whether the user's methods do, or the functions that they call."""
    classes = (one for one in kind.__mro__ if not one.__module__.startswith(("tgpe.", "pydantic.")))
    pending, seen = [x for one in classes for x in vars(one).values()], set()
    while pending:
        function = getattr(found := pending.pop(), "fget", getattr(found, "__func__", found))
        if isinstance(function, FunctionType) and function not in seen:
            seen.add(function)
            names = set(_names(function.__code__))
            named = [function.__globals__.get(name) for name in names]
            if "Gas" in names or any(one is Gas for one in named):
                return True
            pending += [x for x in named if isinstance(x, FunctionType) and _is_users(x)]
    return False


def _is_users(function: FunctionType) -> bool:
    return not (function.__module__ or "").startswith("tgpe.")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from _names(part)


def as_it_ran(point: BaseExperiment, gas: Gas) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its parameters, without the defaults that only box units have, and the gas's own columns."""
    parameters, fields = point.parameters(), type(point).model_fields
    for name in ("kmax", "coherence_length"):
        if vars(point)[name] is None and fields[name].default is None:
            del parameters[name]
    return parameters | {"projector": gas.projector}, {"kmax": gas.kmax}
