"""Feeding runs to a Dask client, a window at a time."""

import itertools
import uuid
from collections.abc import Generator, Sequence

from distributed import Client, Future, KilledWorker, as_completed, get_worker

from tgpe.catalog.errors import CatalogError
from tgpe.catalog.layout import is_catalog
from tgpe.catalog.storage import Storage
from tgpe.catalog.stores import Row
from tgpe.ensembles.progress import Progress
from tgpe.ensembles.study import Task
from tgpe.ensembles.worker import Stopped, execute, failure

# Enough to keep a large cluster busy, and few enough that the scheduler stays small.
_WINDOW = 2000


def dispatch(
    client: Client, tasks: Sequence[Task], url: str, progress: Progress
) -> Generator[Row, None, None]:
    """Yield each run's row as it ends. Closing the generator stops the rest."""
    topic = f"tgpe-{uuid.uuid4().hex}"
    client.subscribe_topic(topic, lambda event: progress.advanced(*event[1]))
    waiting = enumerate(tasks)
    submitted: dict[Future, Task] = {}
    ending = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for place, task in itertools.islice(waiting, count):
            key = f"{task.experiment.name}-{uuid.uuid4().hex}"
            progress.submitted(task)
            # As a callable, so that Dask does not search the task for keys of its own.
            future = client.submit(_Job(task, url, topic), key=key, priority=-place)
            submitted[future] = task
            ending.add(future)

    try:
        submit(_WINDOW)
        for future in ending:
            task = submitted.pop(future)
            row = _outcome(future, task)
            future.release()  # or Dask would compute it again if its worker died
            progress.finished(task, failed="reason" in row)
            yield row
            submit(1)
    finally:
        if client.status == "running":
            client.cancel(list(submitted))
            client.unsubscribe_topic(topic)


def _outcome(future: Future, task: Task) -> Row:
    try:
        return future.result()
    except KilledWorker:
        return failure(task, "It killed each worker that tried it, most likely for lack of memory.")
    except CatalogError:
        raise
    except Exception as error:
        return failure(task, f"{type(error).__name__}: {error}")


class _Job:
    def __init__(self, task: Task, url: str, topic: str) -> None:
        self._task, self._url, self._topic = task, url, topic

    def __call__(self) -> Row:
        if not is_catalog(Storage(self._url)):
            raise CatalogError(
                f"A worker cannot see the catalog {self._url}. Put it where all workers can."
            )
        try:
            return execute(self._task, self._url, self._heartbeat)
        except Stopped:
            return failure(self._task, "It was cancelled.")

    def _heartbeat(self, evaluations: int) -> None:
        worker = get_worker()
        state = worker.state.tasks.get(worker.get_current_task())
        if state is None or state.state == "cancelled":  # Dask cannot interrupt a thread
            raise Stopped
        worker.log_event(self._topic, (self._task.run_id, evaluations))
