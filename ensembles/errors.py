"""The named error of studies."""


class StudyError(ValueError):
    """A study that cannot be run as written, or on that cluster. Finished runs are kept."""
