"""Applying a user's function to each run, on Dask workers."""
