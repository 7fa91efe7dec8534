"""What a page is made from, and what it gives back."""

import logging
from dataclasses import dataclass, field
from typing import Any

from tgpe.analysis.errors import FitError
from tgpe.analysis.web.dashboard.address import Address
from tgpe.catalog.errors import CatalogError


@dataclass
class Page:
    """`values` go to the template `name`. `address` has every choice that was made for the user,
    so that none changes as runs land."""

    name: str
    title: str
    address: Address
    values: dict[str, Any] = field(default_factory=dict)


def problem_text(error: Exception) -> str:
    """A mistake of ours goes to the server's log, and must not take the page down."""
    if isinstance(error, CatalogError | FitError):
        return str(error)
    logging.getLogger(__name__).error("Cannot show a page.", exc_info=error)
    return f"This cannot be shown ({type(error).__name__}: {error})."
