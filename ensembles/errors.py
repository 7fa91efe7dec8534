"""The named error of studies."""


class StudyError(ValueError):
    """A study that cannot be run as written. Nothing has been computed."""
