"""One run from its plan to its published store. No Dask."""
