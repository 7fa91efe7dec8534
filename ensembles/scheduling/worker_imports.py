"""Importing this does what a worker would do in its first run, before the workers are forked."""

import gc
import os
from importlib import import_module

gc.disable()
for _name in ("tgpe.ensembles.scheduling.run_task", "dask.array", "pint", "zarr"):
    import_module(_name)
import_module("numba.core.registry").cpu_target.target_context.refresh()
# Or an experiment that draws from NumPy's global generator would repeat itself on every worker.
os.register_at_fork(after_in_child=import_module("numpy.random").seed)
gc.freeze()
gc.enable()
