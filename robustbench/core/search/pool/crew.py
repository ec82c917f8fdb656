"""Workers on other threads."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, Protocol

from robustbench.core.search.assembly import Job, compile_kernels
from robustbench.core.search.pool.messages import Best, Order, Report
from robustbench.core.search.pool.worker import Worker


class Crew(Protocol):
    """Whoever carries out orders side by side."""

    @property
    def order_seconds(self) -> float:
        """How long an order should take: long beside its messages, and short beside a solve."""

    def size(self) -> int: ...

    def submit(self, order: Order) -> "Future[Any]": ...

    def report(self, done: "Future[Any]") -> Report | None:
        """None if the order was lost with its worker."""

    def hurry(self) -> None:
        """Say that some workers are idle, so that others may hand subproblems back early."""

    def stop(self) -> float:
        """Ask for all reports at once, and return the seconds for which to wait for them."""

    def close(self) -> None: ...


class Workshop:
    """The workers of one process. It makes as many as there are threads that call `run`."""

    def __init__(self, new_job: Callable[[], Job], gap: float) -> None:
        self._new_job, self._gap = new_job, gap
        self._workers: list[Worker] = []
        self._bests: dict[Worker, Best] = {}
        self._mine = threading.local()
        self._hiring = threading.Lock()
        """Threads are set up in turn, since one might see a module that another is importing."""
        self._stopped = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Workshop, (self._new_job, self._gap)

    def run(self, order: Order) -> Report:
        deadline = time.monotonic() + order.seconds
        if "worker" not in vars(self._mine):
            with self._hiring:
                self._mine.worker = self._hire(deadline)
        return self._mine.worker.run(order._replace(seconds=deadline - time.monotonic()))

    def _hire(self, deadline: float) -> Worker:
        job = self._new_job()
        compile_kernels(job, lambda _: None)
        worker = Worker(job, self._gap, deadline)
        worker.on_report = partial(self._exchange_incumbents, worker)
        self._workers.append(worker)
        # Threads add to these without a lock. A lost observation only makes a guess rougher.
        worker.search.pseudo_costs = self._workers[0].search.pseudo_costs
        if self._stopped:
            worker.stop()
        return worker

    def _exchange_incumbents(self, worker: Worker) -> None:
        self._bests[worker] = worker.best()
        worker.adopt(min(self._bests.copy().values(), key=lambda best: best.objective))

    def hurry(self) -> None:
        for worker in self._workers:
            worker.hurry()

    def stop(self) -> None:
        self._stopped = True
        for worker in self._workers:
            worker.stop()

    def close(self) -> None:
        for worker in self._workers:
            worker.callbacks.release()


class Threads:
    """The compiled search does not hold the GIL, so these run at once."""

    order_seconds = 2.0

    def __init__(self, workshop: Workshop, count: int) -> None:
        self._workshop, self._count = workshop, count
        self._threads = ThreadPoolExecutor(self._count)

    def size(self) -> int:
        return self._count

    def submit(self, order: Order) -> "Future[Report]":
        return self._threads.submit(self._workshop.run, order)

    def report(self, done: "Future[Report]") -> Report:
        return done.result()

    def hurry(self) -> None:
        self._workshop.hurry()

    def stop(self) -> float:
        self._workshop.stop()
        return threading.TIMEOUT_MAX

    def close(self) -> None:
        self._workshop.stop()
        self._threads.shutdown()
        self._workshop.close()
