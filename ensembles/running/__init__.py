"""The loop that advances a run, its trackers and its checkpoints. No Dask."""
