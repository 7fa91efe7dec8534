"""Study files, experiments, and their fan-out on Dask."""
