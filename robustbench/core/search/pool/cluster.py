"""Workers on a Dask cluster."""

import pickle
import time
import warnings
from concurrent.futures import CancelledError, Future

from robustbench._version import __version__
from robustbench.core.errors import InputError
from robustbench.core.machines import connect, disconnect
from robustbench.core.search.pool.crew import Workshop
from robustbench.core.search.pool.messages import Order, Report

ORDERS_PER_SECOND = 16
"""Of full length. Most end sooner, and the scheduler can take about ten times as many."""
MOST_LOSSES = 5
"""If this many orders in a row die with every worker that takes them, more would do the same."""
_GRACE_SECONDS = 2.0
"""At the end, a report that takes longer is done without; its subproblems stay open."""


class Cluster:
    """Each Dask worker gets the instance once, and frees it when this client has gone."""

    def __init__(self, workshop: Workshop, address: str) -> None:
        self._address, self._client = address, connect(address)
        self._executor = self._client.get_executor(pure=False)
        self._size, self._counted_at, self._losses = 0, -float("inf"), 0
        # As a task, since Dask can repeat that when its workers are lost; scattered data it cannot.
        # As bytes, here and below, since Dask would take containers apart in search of futures.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._workshop = self._client.submit(
                _open_workshop, pickle.dumps(workshop), __version__, pure=False
            )

    @property
    def order_seconds(self) -> float:
        """One process hands out all orders, so with more workers each gets longer ones."""
        return max(2.0, self._size / ORDERS_PER_SECOND)

    def size(self) -> int:
        """Workers may come and go. While there is none, one order waits for the first."""
        if time.monotonic() > self._counted_at + 1.0:
            self._require_scheduler()
            try:
                self._size = sum(self._client.nthreads().values())
            except (OSError, CancelledError):
                raise self._lost() from None
            self._counted_at = time.monotonic()
        return max(self._size, 1)

    def submit(self, order: Order) -> "Future[bytes]":
        self._require_scheduler()
        return self._executor.submit(_carry_out, self._workshop, pickle.dumps(order))

    def report(self, done: "Future[bytes]") -> Report | None:
        from distributed import KilledWorker

        try:
            report = pickle.loads(done.result())
        except CancelledError:
            raise self._lost() from None
        except KilledWorker:
            self._losses += 1
            if self._losses < MOST_LOSSES * self.size():
                return None
            raise ConnectionError(f"the workers of {self._address} keep dying") from None
        except (ImportError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"the workers of {self._address} cannot search ({error}); "
                f"they and the scheduler need robustbench {__version__}, as on this machine"
            ) from None
        self._losses = 0
        return report

    def hurry(self) -> None:
        """A running task cannot be reached, but none runs for long."""

    def stop(self) -> float:
        return _GRACE_SECONDS

    def close(self) -> None:
        disconnect(self._client)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the scheduler at {self._address}")


def _open_workshop(workshop: bytes, version: str) -> Workshop:
    if version != __version__:
        raise ImportError(f"they have robustbench {__version__}")
    return pickle.loads(workshop)


def _carry_out(workshop: Workshop, order: bytes) -> bytes:
    return pickle.dumps(workshop.run(pickle.loads(order)))
