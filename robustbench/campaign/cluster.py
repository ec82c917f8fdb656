"""Making runs on a Dask cluster. Each of its threads supervises worker processes of ours.

Solvers and plug-ins are imported only in those processes. On Dask's own worker, one thread could
meet a module that another has only half imported.
"""

import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

from robustbench.campaign import processes
from robustbench.campaign.record import CampaignJob, Record
from robustbench.campaign.supervisor import Finish, Lookup, Supervisor
from robustbench.core.errors import InputError
from robustbench.core.scheduler import OtherCodeError, Scheduler, checked_call, code_fingerprint
from robustbench.core.text import Note

_IDLE_SECONDS = 10.0
_POLL_SECONDS = 0.5

_idle: dict[Supervisor, tuple[str, threading.Timer]] = {}
"""On a Dask worker: the supervisors between runs, each with its campaign and its time-out."""
_idle_lock = threading.Lock()


class DaskWorkers:
    def __init__(self, address: str, announce: Note) -> None:
        self._scheduler = Scheduler(address)
        self._client = self._scheduler.client
        self._campaign = f"robustbench-{uuid.uuid4().hex}"
        self._futures: dict[Any, CampaignJob] = {}
        self._client.subscribe_topic(self._campaign, lambda event: announce(event[1]))
        if not self._scheduler.threads:
            announce("The scheduler has no workers yet; waiting for them.")

    def preflight(self, jobs: list[CampaignJob]) -> None:
        future = self._client.submit(checked_call(_preflight, jobs, self._campaign), pure=False)
        try:
            self._result(future)
        except (InputError, _Lost):
            raise
        except OSError as error:
            raise OSError(f"on a worker of {self._scheduler.address}: {error}") from None
        except Exception as error:
            raise self._other_code(repr(error)) from None

    def execute(self, jobs: list[CampaignJob], lookup: Lookup, finish: Finish) -> None:
        from distributed import KilledWorker

        done: SimpleQueue[Any] = SimpleQueue()
        for place, job in enumerate(jobs):
            call = checked_call(_run, job, self._campaign)
            future = self._client.submit(call, key=f"run-{uuid.uuid4().hex}", priority=-place)
            future.add_done_callback(done.put)
            self._futures[future] = job
        while self._futures:
            job = self._futures.pop(future := self._next(done))
            try:
                record = self._result(future)
            except (InputError, _Lost):
                raise
            except KilledWorker:
                record = Record.of(job, "error", error="every Dask worker that took it died")
            except Exception as error:
                cause = f"on the Dask worker: {type(error).__name__}: {error}"
                record = Record.of(job, "error", error=cause)
            finish(job, record)
            future.release()

    def close(self) -> None:
        def farewell() -> None:
            with suppress(Exception):  # The cluster may be gone; idle workers time out in any case.
                if self._client.status == "running":
                    self._client.cancel(list(self._futures))
                    self._client.run(_close_idle, self._campaign, on_error="ignore")

        self._scheduler.close(farewell)

    def _next(self, done: "SimpleQueue[Any]") -> Any:
        while True:
            with suppress(Empty):
                return done.get(timeout=_POLL_SECONDS)
            try:
                self._scheduler.check()
            except ConnectionError:
                raise _Lost(self._scheduler) from None

    def _result(self, future: Any) -> Any:
        try:
            return self._scheduler.ask(future.result)
        except OtherCodeError as error:
            raise self._other_code(str(error)) from None
        except (CancelledError, OSError):
            # A task may raise the same errors as a connection, but then its future says so.
            if future.status == "error":
                raise
            raise _Lost(self._scheduler) from None

    def _other_code(self, cause: str) -> InputError:
        return InputError(
            f"the workers of {self._scheduler.address} cannot make runs ({cause}); "
            f"they need the same code as this machine, robustbench {code_fingerprint()}"
        )


class _Lost(ConnectionError):
    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__(f"{scheduler.lost()}; the same command resumes")


def _preflight(jobs: list[CampaignJob], campaign: str) -> None:
    with _supervisor(campaign) as supervisor:
        supervisor.preflight(jobs)


def _run(job: CampaignJob, campaign: str) -> Record:
    with _supervisor(campaign) as supervisor:
        return supervisor.run(job)


@contextmanager
def _supervisor(campaign: str) -> Iterator[Supervisor]:
    from distributed import get_worker

    processes.allow_children()
    host = get_worker()
    running = host.state.tasks[host.get_current_task()]

    def cancelled() -> bool:
        return running.state == "cancelled"  # Also when the command that submitted it has died.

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
