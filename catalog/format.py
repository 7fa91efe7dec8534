"""Creating a catalog, and recognising one."""

import json
import os

from tgpe.catalog.errors import CatalogError, OutageError
from tgpe.catalog.intake_file import intake_file
from tgpe.catalog.storage.storage import Storage

# A catalog has the lowest format that holds its runs, so that older releases can go on reading it.
CUBES, ANY_BOX = 1, 2
FORMAT = ANY_BOX
_MARKER = "format.json"
_INTAKE_FILE = "catalog.yaml"


def is_catalog(storage: Storage) -> bool:
    """Whether a catalog lies there. Refuses one that this release might misread."""
    return format_of(storage) is not None


def format_of(storage: Storage) -> int | None:
    try:
        version = int(json.loads(storage.read(_MARKER))["tgpe_catalog_format"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OutageError:
        raise
    except OSError as error:
        raise CatalogError(f"Cannot read {storage.url}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError):
        raise CatalogError(
            f"{storage.url}/{_MARKER} is damaged or is not tgpe's. In a catalog of this release "
            f'it reads {{"tgpe_catalog_format": {FORMAT}}}, or {CUBES} if it holds only cubes.'
        ) from None
    if version > FORMAT:
        raise CatalogError(
            f"The catalog {storage.url} has format {version}, and this tgpe reads formats up to "
            f"{FORMAT}. Upgrade tgpe."
        )
    return version


def raise_format(storage: Storage, version: int) -> None:
    if (format_of(storage) or 0) < version:
        storage.write(_MARKER, json.dumps({"tgpe_catalog_format": version}).encode())


def existing_catalog(location: str | os.PathLike[str]) -> Storage:
    if not is_catalog(storage := Storage(location)):
        raise CatalogError(
            f"There is no catalog at {storage.url}. `tgpe run STUDY` makes one, and --catalog "
            "names one that lies elsewhere."
        )
    return storage


def create_catalog(storage: Storage) -> None:
    """Make the catalog, or whatever it lacks."""
    # In this order, because another driver may be creating it too: it writes the marker first.
    has_intake_file = storage.exists(_INTAKE_FILE)
    if not is_catalog(storage):
        if has_intake_file:
            raise CatalogError(
                f"{storage.url} has a {_INTAKE_FILE} but no {_MARKER}, so it may belong to "
                "another program. Choose another --catalog, or move that file away."
            )
        raise_format(storage, CUBES)
    old = storage.read(_INTAKE_FILE) if has_intake_file else None
    if new := intake_file(old):
        storage.write(_INTAKE_FILE, new)
