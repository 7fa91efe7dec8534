"""What a look into a folder found."""

from typing import NamedTuple


class Listing(NamedTuple):
    """Paths are relative to the catalog. `unlisted` has the reason for each closed folder."""

    paths: list[str]
    unlisted: dict[str, str]
