"""Workers on a Dask cluster."""

import pickle
import threading
import time
import uuid
import warnings
from concurrent.futures import CancelledError, Future

from robustbench.core.errors import InputError, OracleError
from robustbench.core.scheduler import CONNECT_SECONDS, Scheduler, checked_call, code_fingerprint
from robustbench.core.search.pool.subproblems import Report, Task
from robustbench.core.search.pool.workers import ProcessWorkers

TASKS_PER_SECOND = 16
"""Of full length. Most end sooner, and the scheduler can take about ten times as many."""
MOST_LOSSES = 5
"""If this many tasks in a row die with every worker that takes them, more would do the same."""
_GRACE_SECONDS = 2.0
"""At the end, a report that takes longer is done without; its subproblems stay open."""
_IDLE_SECONDS = 60.0
"""A Dask worker frees a search that has sent it no task for this long."""


class Cluster:
    """Each Dask worker builds the instance once, and frees it soon after the search has ended."""

    def __init__(self, workers: ProcessWorkers, address: str, time_limit: float) -> None:
        self._scheduler = Scheduler(address, min(CONNECT_SECONDS, time_limit + _GRACE_SECONDS))
        self._executor = self._scheduler.client.get_executor(pure=False)
        self._search, self._losses = uuid.uuid4().hex, 0
        # As a task, since Dask can repeat that when its workers are lost; scattered data it cannot.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._workers = self._scheduler.client.submit(bytes, pickle.dumps(workers), pure=False)

    @property
    def task_seconds(self) -> float:
        """One process hands out all tasks, so with more workers each gets longer ones."""
        return max(2.0, self._scheduler.threads / TASKS_PER_SECOND)

    def size(self) -> int:
        """Workers may come and go. While there is none, one task waits for the first."""
        self._scheduler.check()
        return max(self._scheduler.threads, 1)

    def submit(self, task: Task) -> "Future[bytes]":
        self._scheduler.check()
        name = f"{_run_on_worker.__name__}-{uuid.uuid4().hex}"  # Dask's dashboard shows it.
        return self._executor.submit(
            checked_call(_run_on_worker, self._search, task), self._workers, key=name
        )

    def report(self, done: "Future[bytes]") -> Report | None:
        from distributed import KilledWorker

        address = self._scheduler.address
        try:
            report = pickle.loads(done.result())
        except CancelledError:
            raise self._scheduler.lost() from None
        except KilledWorker:
            self._losses += 1
            if self._losses < MOST_LOSSES * self.size():
                return None
            raise ConnectionError(f"the workers of {address} keep dying") from None
        except OracleError:
            raise
        except (ImportError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"the workers of {address} cannot search ({error}); "
                f"they and the scheduler need robustbench {code_fingerprint()}, as on this machine"
            ) from None
        self._losses = 0
        return report

    def hurry(self) -> None:
        """A running task cannot be reached, but none runs for long."""

    def stop(self) -> float:
        return _GRACE_SECONDS

    def close(self) -> None:
        self._scheduler.close()


# The rest runs on a Dask worker. Dask drops spare copies of a task's result every few seconds,
# so workers that it kept would be built again and again, and forget all that they had learnt.
_workers_by_search: dict[str, ProcessWorkers] = {}
_last_used: dict[str, float] = {}
_lock = threading.Lock()


def _run_on_worker(search: str, task: Task, pickled_workers: bytes) -> bytes:
    with _lock:
        if search not in _workers_by_search:
            _workers_by_search[search] = pickle.loads(pickled_workers)
            threading.Thread(target=_free_when_idle, args=[search], daemon=True).start()
        workers, _last_used[search] = _workers_by_search[search], float("inf")
    try:
        return pickle.dumps(workers.run(task))
    finally:
        _last_used[search] = time.monotonic()


def _free_when_idle(search: str) -> None:
    while True:
        time.sleep(_IDLE_SECONDS / 4)
        with _lock:
            if time.monotonic() > _last_used[search] + _IDLE_SECONDS:
                del _workers_by_search[search], _last_used[search]
                return
