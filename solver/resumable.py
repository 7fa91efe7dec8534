"""Saving the part of an object that changes, as plain data, and putting it back."""

import copy
from typing import Any, ClassVar

Saved = dict[str, Any]


class Resumable:
    """An object built anew and given what was `saved` goes on exactly as the first would have."""

    __slots__ = ()
    changing: ClassVar[tuple[str, ...]] = ()

    def saved(self) -> Saved:
        return {name: copy.copy(getattr(self, name)) for name in self.changing}

    def restore(self, saved: Saved) -> None:
        for name in self.changing:
            if name in saved:
                setattr(self, name, copy.copy(saved[name]))
