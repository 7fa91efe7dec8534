"""Feeding runs to a Dask client, a window at a time."""

import itertools
import uuid
from collections.abc import Generator, Sequence

from distributed import Client, Future, KilledWorker, as_completed

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import Row
from tgpe.ensembles.jobs import Job, SaveOnTermination
from tgpe.ensembles.progress import Progress
from tgpe.ensembles.study import Task
from tgpe.ensembles.worker import checkpoints_of, failure

# Enough to keep a large cluster busy, and few enough that the scheduler stays small.
_WINDOW = 2000


def dispatch(
    client: Client,
    tasks: Sequence[Task],
    storage: Storage,
    progress: Progress,
    checkpoint_interval: float,
) -> Generator[Row, None, None]:
    """Yield each run's row as it ends. Closing the generator stops the rest."""
    topic = f"tgpe-{uuid.uuid4().hex}"
    client.subscribe_topic(topic, lambda event: progress.advanced(*event[1]))
    client.register_plugin(SaveOnTermination())
    waiting = enumerate(tasks)
    submitted: dict[Future, tuple[int, Task]] = {}
    ending = as_completed(loop=client.loop)
    saves_at_last_loss: dict[str, int] = {}

    def submit(place: int, task: Task) -> None:
        progress.submitted(task)
        job = Job(task, storage.url, topic, checkpoint_interval)
        key = f"{task.experiment.name}-{uuid.uuid4().hex}"
        submitted[future := client.submit(job, key=key, priority=-place)] = place, task
        ending.add(future)

    def deserves_another_try(task: Task) -> bool:
        """Dask gives a task up after four lost workers. A walltime is not the run's fault, so
        it is set aside only if it loses four more without saving any progress."""
        checkpoints = checkpoints_of(task, storage)
        checkpoints.load()
        before = saves_at_last_loss.get(task.run_id)
        saves_at_last_loss[task.run_id] = checkpoints.count
        return checkpoints.count != before

    try:
        for entry in itertools.islice(waiting, _WINDOW):
            submit(*entry)
        for future in ending:
            place, task = submitted.pop(future)
            row = _outcome(future, task)
            future.release()  # or Dask would compute it again if its worker died
            if row is None and deserves_another_try(task):
                submit(place, task)
                continue
            row = row or failure(task, "It killed each worker that tried it, likely by its memory.")
            progress.finished(task, failed="reason" in row)
            yield row
            for entry in itertools.islice(waiting, 1):
                submit(*entry)
    finally:
        if client.status == "running":
            client.cancel(list(submitted))
            client.unsubscribe_topic(topic)


def _outcome(future: Future, task: Task) -> Row | None:
    """None if the task lost too many workers."""
    try:
        return future.result()
    except KilledWorker:
        return None
    except CatalogError:
        raise
    except Exception as error:
        return failure(task, f"{type(error).__name__}: {error}")
