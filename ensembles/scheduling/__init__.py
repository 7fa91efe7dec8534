"""Many runs on Dask: the driver, its dispatch, and what a worker does with each run."""
