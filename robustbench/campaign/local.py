"""Making runs in worker processes on this machine."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from itertools import groupby

from robustbench.campaign.job import CampaignJob
from robustbench.campaign.record import Record
from robustbench.campaign.supervisor import Supervisor
from robustbench.core.text import Note

Finish = Callable[[CampaignJob, Record], object]
Lookup = Callable[[CampaignJob], Record | None]


class _Queue:
    """Keeps a worker on one instance, which it then loads once, for as long as there is choice."""

    def __init__(self, jobs: list[CampaignJob]) -> None:
        self._fresh = deque(deque(same) for _, same in groupby(jobs, lambda j: j.instance.checksum))
        self._begun: dict[Supervisor, deque[CampaignJob]] = {}
        self._lock = threading.Lock()

    def take(self, worker: Supervisor) -> CampaignJob | None:
        with self._lock:
            if not self._begun.get(worker) and self._fresh:
                self._begun[worker] = self._fresh.popleft()
            jobs = self._begun.get(worker) or max(self._begun.values(), key=len, default=None)
            return jobs.popleft() if jobs else None


class LocalWorkers:
    def __init__(self, count: int, announce: Note) -> None:
        self._stop = threading.Event()
        self._supervisors = [Supervisor(announce, self._stop.is_set) for _ in range(count)]
        # Ctrl-C reaches the main thread alone, so it cannot break into the storing of a run.
        self._threads = ThreadPoolExecutor(count)

    def preflight(self, jobs: list[CampaignJob]) -> None:
        self._threads.submit(self._supervisors[0].preflight, jobs).result()

    def execute(self, jobs: list[CampaignJob], lookup: Lookup, finish: Finish) -> None:
        """`lookup` finds the runs that another command has made in the meantime."""
        queue = _Queue(jobs)

        def work(supervisor: Supervisor) -> None:
            while not self._stop.is_set() and (job := queue.take(supervisor)):
                finish(job, lookup(job) or supervisor.run(job))

        busy = [self._threads.submit(work, each) for each in self._supervisors[: len(jobs)]]
        for future in wait(busy, return_when=FIRST_EXCEPTION).done:
            future.result()

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown()
        with ThreadPoolExecutor(len(self._supervisors)) as threads:
            list(threads.map(Supervisor.close, self._supervisors))
