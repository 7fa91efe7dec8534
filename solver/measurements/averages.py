"""Reading one state, or many of one equation to average over."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from tgpe.solver.errors import ParameterError
from tgpe.solver.state import State
from tgpe.solver.statistics.estimates import Estimate

States = State | Iterable[State]
Mean = Callable[[NDArray], Estimate]


def samples_of(states: States) -> tuple[State, Iterator[NDArray]]:
    """The first state, and the amplitudes of all. None is kept, so a generator may give them."""
    rest = iter(states if isinstance(states, Iterable) else [states])
    if not isinstance(first := next(rest, None), State):
        raise ParameterError("Give a State, or a list of them. State.from_field makes one.")

    def checked(state: State) -> State:
        if not isinstance(state, State) or state.model.fingerprint != first.model.fingerprint:
            raise ParameterError("These are not all states of one model: measure them apart.")
        if not (state.amplitudes.any() and np.isfinite(state.amplitudes).all()):
            raise ParameterError("The field must hold finite numbers, and not only zeros.")
        return state.unfolded()

    return checked(first), (checked(state).amplitudes for state in chain([first], rest))
