"""A view's address: all that is needed to show it again."""

import math
import re
import shlex
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import urlencode

from tgpe.catalog.errors import CatalogError
from tgpe.common.quantities import UnitError, quantity
from tgpe.common.wording import shortened


class Address:
    """A key that is absent is empty."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = {key: str(x) for key, x in values.items() if x not in ("", None)}

    def __getitem__(self, key: str) -> str:
        return self.values.get(key, "")

    def changed(self, **changes: Any) -> "Address":
        return Address(self.values | changes)

    def link(self, **changes: Any) -> str:
        """Relative, so that it holds behind any proxy."""
        return "?" + urlencode(self.changed(**changes).values)

    def choice(self, key: str, choices: Collection[str]) -> str:
        return self[key] if self[key] in choices else ""

    def whole_number(self, key: str, largest: int) -> int:
        return min(int(self[key]), largest) if re.fullmatch(r"\d{1,9}", self[key], re.ASCII) else 0

    def number(self, key: str, unit: str = "") -> float | None:
        """Where there is a `unit`, "30 nK" will do too."""
        if not (text := self[key].strip()):
            return None
        try:
            found = quantity(text)
        except UnitError:
            found = None
        if (
            found is None
            or str(found.dimension) not in ("1", unit)
            or not math.isfinite(found.value)
        ):
            raise CatalogError(f"{shortened(text)} must be a number{f' in {unit}' * bool(unit)}.")
        return found.value


def typed_terms(line: str) -> list[str]:
    """As in a shell, but that blanks may stand around a relation or after a comma."""
    try:
        words = shlex.split(line)
    except ValueError:
        raise CatalogError("A quotation mark is not closed.") from None
    terms: list[str] = []
    for word in words:
        if terms and (terms[-1].endswith((*"<>=!,",)) or word.startswith((*"<>=!,",))):
            terms[-1] += word
        else:
            terms.append(word)
    return terms
