"""The named error of fits."""


class FitError(ValueError):
    """Data or options with which a fit cannot be made."""
