"""The frequency and damping of a mode, from a time series."""
