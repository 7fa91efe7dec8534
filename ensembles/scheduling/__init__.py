"""Many runs on Dask: the driver, its dispatch, and the workers' resources."""
