"""The catalog's named error."""


class CatalogError(ValueError):
    """A catalog that cannot be opened, read or written, or a query that makes no sense."""
