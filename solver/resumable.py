"""Saving the part of an object that changes, as plain data, and putting it back."""

import copy
from typing import Any, ClassVar


class Resumable:
    """An object built anew and then given a `snapshot` goes on exactly as the first would have."""

    _changing: ClassVar[tuple[str, ...]] = ()

    def snapshot(self) -> dict[str, Any]:
        return {name: copy.copy(getattr(self, name)) for name in self._changing}

    def restore(self, snapshot: dict[str, Any]) -> None:
        for name, value in snapshot.items():
            setattr(self, name, copy.copy(value))
