"""One run on a worker: compute it, publish it, and send back only how it ended."""

import math
from importlib import metadata

import numpy as np
import xarray as xr

from tgpe.catalog.bookkeeping.checkpoints import Checkpoints, Maker, last_checkpoint_path
from tgpe.catalog.bookkeeping.failures import Failure
from tgpe.catalog.errors import CatalogError, UnstorableError
from tgpe.catalog.identity import Identity
from tgpe.catalog.run_store.ancestry import ancestry_from
from tgpe.catalog.run_store.extras import plain_attributes
from tgpe.catalog.run_store.fields import field_paths
from tgpe.catalog.run_store.rows import Row, make_row
from tgpe.catalog.run_store.stores import publish, read_row, store_path
from tgpe.catalog.storage.storage import Storage
from tgpe.common.user_code.tracebacks import described, users_traceback
from tgpe.ensembles.errors import StudyError
from tgpe.ensembles.planning.own_gases import own_gas
from tgpe.ensembles.planning.study import PlannedRun
from tgpe.ensembles.running.loop import Run
from tgpe.ensembles.running.supervision import Stopped, Supervision
from tgpe.ensembles.scheduling.outcome import Outcome, Success
from tgpe.ensembles.scheduling.provenance import provenance_of
from tgpe.solver.errors import ConvergenceError, DivergenceError, ParameterError


def checkpoints_of(planned: PlannedRun, storage: Storage) -> Checkpoints:
    experiment = planned.experiment
    maker = Maker(metadata.version("tgpe"), experiment.name, experiment.version, planned.source_id)
    return Checkpoints(storage, planned.run_id, maker)


def execute(planned: PlannedRun, url: str, supervision: Supervision | None = None) -> Outcome:
    supervision = supervision or Supervision()
    outcome = _attempt(planned, storage := Storage(url), supervision)
    if isinstance(outcome, Failure) and not storage.exists(store_path(planned.run_id)):
        for path in (*field_paths(storage, planned.run_id), last_checkpoint_path(planned.run_id)):
            storage.remove(path)
    if supervision.checkpoints:
        supervision.checkpoints.remove()
    return outcome


def _attempt(planned: PlannedRun, storage: Storage, supervision: Supervision) -> Outcome:
    if row := read_row(storage, planned.run_id):  # another driver, or a lost worker, was first
        return Success(row)
    identity = planned.experiment.identity(planned.seed, planned.realization)
    if identity.run_id != planned.run_id:
        raise StudyError(
            f"A worker has another version of the method {identity.experiment} than this machine. "
            "Install the same code on both."
        )
    try:
        return _publish(planned, identity, storage, supervision)
    except (Stopped, CatalogError):  # such as a full disk: no fault of the run
        raise
    except (ConvergenceError, DivergenceError, UnstorableError) as error:
        return Failure(planned.heading(), str(error))
    except ParameterError as error:
        return Failure(planned.heading(), str(error), planned.source_id and users_traceback(error))
    except BaseException as error:  # sys.exit too, which would take the worker with it
        return Failure(planned.heading(), *described(error))


def _publish(
    planned: PlannedRun, identity: Identity, storage: Storage, supervision: Supervision
) -> Success:
    experiment = planned.experiment
    rng = np.random.Generator(np.random.SFC64(int(identity.stream_id, 16)))
    parent = read_row(storage, planned.origin.parent_id) if planned.origin.parent_id else None
    place = storage, supervision, planned.run_id, planned.shorter or (), parent
    run = Run(experiment.model(), rng, *place)
    dataset = experiment.simulate(run)
    results = _scalar_results(dataset)
    for key in plain_attributes(dataset.attrs)[1]:
        run.warn(f"The attribute {key} is not stored: make it a number, a text, a list or a dict.")
    aspects, gas = run.model.box.aspects, own_gas(experiment, run) if planned.source_id else None
    run.model = gas or run.model
    time_step = run.time_step or experiment.time_step
    heading = planned.heading(ancestry_from(parent) if parent else None, gas, time_step=time_step)
    results = {name: x for name, x in results.items() if name not in experiment.restated_keys()}
    row = make_row(heading, results, provenance_of(planned, identity, run))
    # zarr 3 has no stable type for NumPy's text, and the row holds it anyway.
    texts = [name for name, value in results.items() if isinstance(value, str)]
    dataset = run.streamed.labelled(dataset).drop_vars(texts)
    for name, variable in dataset.variables.items():
        variable.attrs.setdefault("description", experiment.describe(str(name)))
    if existing := read_row(storage, planned.run_id):
        return Success(existing)
    publish(storage, dataset, row, run.streamed.entries, aspects)
    return Success(row, "" if run.has_resumed else _why_started_over(planned))


def _why_started_over(planned: PlannedRun) -> str:
    if planned.shorter is None:
        return ""
    cause = (
        "its last checkpoint is missing, damaged or of another release"
        if planned.shorter
        else "it lacks store_field, or has other records, snapshots, time_step or precision"
    )
    return f"It started over, with no usable checkpoint of the shorter run: {cause}."


def _scalar_results(dataset: xr.Dataset) -> Row:
    """An error that cannot be estimated is null. Any other NaN or infinity is a failure."""
    if not hasattr(dataset, "data_vars"):
        raise UnstorableError(
            f"simulate must return an xarray Dataset, not {type(dataset).__name__}."
        )
    results: Row = {}
    for name, variable in dataset.data_vars.items():
        if variable.ndim == 0:
            value = variable.to_numpy().item()
            if isinstance(value, float) and not math.isfinite(value):
                if not str(name).endswith("_error"):
                    raise DivergenceError(f"{name} came out as {value}: try a smaller time_step.")
                value = None
            results[str(name)] = value
    return results
