"""The catalog's named errors."""


class CatalogError(ValueError):
    """A catalog that cannot be opened, read or written, or a query that makes no sense."""


class UnstorableError(ValueError):
    """A name or value of a run that a catalog cannot hold. The message names it."""


class OutageError(CatalogError):
    """An object store that does not answer, or refuses. It says nothing about the data."""
