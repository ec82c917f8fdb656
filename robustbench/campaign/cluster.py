"""Making runs on a Dask cluster. Each of its threads supervises a worker process of ours."""

import pickle
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from robustbench.campaign import processes
from robustbench.campaign.job import CampaignJob
from robustbench.campaign.local import Finish, Lookup
from robustbench.campaign.record import Record
from robustbench.campaign.supervisor import Announce, Supervisor
from robustbench.core.errors import InputError
from robustbench.core.scheduler import Scheduler

_IDLE_SECONDS = 10.0

_idle: dict[Supervisor, tuple[str, threading.Timer]] = {}
"""On a Dask worker: the supervisors between runs, each with its campaign and its time-out."""
_idle_lock = threading.Lock()


class DaskWorkers:
    def __init__(self, address: str, announce: Announce) -> None:
        self._scheduler = Scheduler(address)
        self._client = self._scheduler.client
        self._address = address
        self._campaign = f"robustbench-{uuid.uuid4().hex}"
        self._futures: dict[Any, CampaignJob] = {}
        self._client.subscribe_topic(self._campaign, lambda event: announce(event[1]))
        if not self._client.nthreads():
            announce("The scheduler has no workers yet; waiting for them.")

    def preflight(self, jobs: list[CampaignJob]) -> None:
        future = self._client.submit(_preflight, pickle.dumps(jobs), self._campaign, pure=False)
        try:
            future.result()
        except InputError:
            raise
        except Exception as error:
            self._raise_if_lost(future, error)
            if isinstance(error, OSError):
                raise OSError(f"on a worker of {self._address}: {error}") from None
            raise InputError(
                f"the workers of {self._address} cannot make runs ({error!r}); "
                "they need the same version of robustbench as this machine"
            ) from None

    def execute(self, jobs: list[CampaignJob], lookup: Lookup, finish: Finish) -> None:
        from distributed import KilledWorker, as_completed

        # As bytes, because Dask would take the dataclasses apart in search of futures.
        self._futures = {
            self._client.submit(
                _run, pickle.dumps(job), self._campaign, pure=False, priority=-place
            ): job
            for place, job in enumerate(jobs)
        }
        for future in as_completed(list(self._futures), loop=self._client.loop):
            job = self._futures.pop(future)
            try:
                record = future.result()
            except KilledWorker:
                record = Record.of(job, "error", error="every Dask worker that took it died")
            except Exception as error:
                self._raise_if_lost(future, error)
                cause = f"on the Dask worker: {type(error).__name__}: {error}"
                record = Record.of(job, "error", error=cause)
            finish(job, record)
            future.release()

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be gone; idle workers time out in any case.
            if self._client.status == "running":
                self._client.cancel(list(self._futures))
                self._client.run(_close_idle, self._campaign, on_error="ignore")
        self._scheduler.close()

    def _raise_if_lost(self, future: Any, error: Exception) -> None:
        """A task may raise the same errors as a connection, but then its future says so."""
        if future.status != "error" and isinstance(error, CancelledError | OSError):
            message = f"lost the scheduler at {self._address}; the same command resumes"
            raise ConnectionError(message) from None


def _preflight(jobs: bytes, campaign: str) -> None:
    with _supervisor(campaign) as supervisor:
        supervisor.preflight(pickle.loads(jobs))


def _run(job: bytes, campaign: str) -> Record:
    with _supervisor(campaign) as supervisor:
        return supervisor.run(pickle.loads(job))


@contextmanager
def _supervisor(campaign: str) -> Iterator[Supervisor]:
    from distributed import get_worker

    processes.allow_children()
    host = get_worker()
    task = host.state.tasks[host.get_current_task()]

    def cancelled() -> bool:
        return task.state == "cancelled"  # Also when the command that submitted it has died.

    with _idle_lock:
        supervisor = next((s for s, (owner, _) in _idle.items() if owner == campaign), None)
        if supervisor:
            _idle.pop(supervisor)[1].cancel()
    supervisor = supervisor or Supervisor(lambda text: host.log_event(campaign, text), cancelled)
    supervisor.cancelled = cancelled
    try:
        yield supervisor
    except BaseException:
        supervisor.close()
        raise
    timer = threading.Timer(_IDLE_SECONDS, _close_if_idle, [supervisor])
    timer.daemon = True
    with _idle_lock:
        _idle[supervisor] = campaign, timer
    timer.start()


def _close_if_idle(supervisor: Supervisor) -> None:
    with _idle_lock:
        entry = _idle.pop(supervisor, None)
    if entry:
        entry[1].cancel()
        supervisor.close()


def _close_idle(campaign: str) -> None:
    for supervisor, (owner, _) in _idle.copy().items():
        if owner == campaign:
            _close_if_idle(supervisor)
