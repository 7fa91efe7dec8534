class FitError(ValueError):
    pass
