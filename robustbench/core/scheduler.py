"""The way to a Dask cluster, on which no call waits without end.

Dask's own calls have no time-out, so a scheduler that stalls would hold up the time limit and
Ctrl-C. Here they run on a background thread, and the caller waits only as long as it wants to.
"""

import hashlib
import logging
import pickle
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from robustbench._version import __version__
from robustbench.core.errors import InputError

CONNECT_SECONDS = 10.0
SILENT_SECONDS = 120.0
"""A scheduler that has not answered for this long counts as lost."""
_HEARTBEAT_SECONDS = _CLOSE_SECONDS = 1.0

Value = TypeVar("Value")


class Scheduler:
    """A connection. Of `client`, call only what returns at once, such as `submit`, directly."""

    def __init__(self, address: str, connect_seconds: float = CONNECT_SECONDS) -> None:
        try:
            from distributed import Client
        except ImportError:
            message = "--scheduler needs the extra `dask`: pip install 'dask[distributed]'"
            raise InputError(message) from None

        def connect() -> tuple[Any, int]:
            client = Client(address, timeout=connect_seconds, set_as_default=False)
            return client, sum(client.nthreads().values())

        self.address = address
        try:
            self.client, self.threads = _in_background(connect).result(connect_seconds + 0.5)
        except (OSError, ValueError, TypeError) as error:
            cause = str(error) or "it is silent"
            raise InputError(f"no Dask scheduler answers at {address!r}: {cause}") from None
        self._heard_at, self._is_closed = time.monotonic(), threading.Event()
        self._heartbeat = _in_background(self._count_threads)

    def check(self) -> None:
        """Raise ConnectionError if the scheduler is gone, or has been silent for too long."""
        is_silent = time.monotonic() > self._heard_at + SILENT_SECONDS
        if self.client.status != "running" or self._heartbeat.done() or is_silent:
            raise self.lost()

    def lost(self) -> ConnectionError:
        return ConnectionError(f"lost the scheduler at {self.address}")

    def ask(self, call: Callable[[], Value]) -> Value:
        """Make a call that may block, and give up as `check` does. Ctrl-C ends the wait."""
        answer = _in_background(call)
        while not wait([answer], _HEARTBEAT_SECONDS).done:
            self.check()
        return answer.result()

    def close(self, farewell: Callable[[], object] = lambda: None) -> None:
        """Call `farewell` and disconnect. Neither is waited for if the scheduler is silent."""

        def close() -> None:
            try:
                farewell()
            finally:
                self.client.close()

        self._is_closed.set()
        # Closing while it tries to reconnect would log a traceback that tells the user nothing.
        log = logging.getLogger("distributed.client")
        log.disabled = True
        closed = _in_background(close)
        closed.add_done_callback(lambda _: setattr(log, "disabled", False))
        wait([closed], _CLOSE_SECONDS)

    def _count_threads(self) -> None:
        """Keep `threads` up to date, since workers come and go. It ends with the connection."""
        try:
            while not self._is_closed.wait(_HEARTBEAT_SECONDS):
                self.threads = sum(self.client.nthreads().values())
                self._heard_at = time.monotonic()
        except (OSError, CancelledError):
            return


def _in_background(call: Callable[[], Value]) -> "Future[Value]":
    """An executor would not do: the program cannot end while one of its threads is stuck."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class OtherCodeError(RuntimeError):
    """A worker's robustbench is not the one that sent it a task."""


def checked_call(function: Callable[..., Value], *arguments: Any) -> Callable[..., Value]:
    """What to submit for `function(*arguments)`, on a worker that must have the same code.

    It travels as bytes, which are opened only after that check, and which Dask cannot take apart
    in search of futures. Any arguments of `submit` are passed to the function after these.
    """
    return partial(run_task, code_fingerprint(), pickle.dumps(partial(function, *arguments)))


def run_task(fingerprint: str, call: bytes, *arguments: Any) -> Any:
    if fingerprint != code_fingerprint():
        raise OtherCodeError(f"they have robustbench {code_fingerprint()}")
    return pickle.loads(call)(*arguments)


@cache
def code_fingerprint() -> str:
    """The version and a hash of the source, since the version alone stays the same for months."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        # Reading as text makes the line ends of Windows the same as all others.
        digest.update(f"{name}\0{(package / name).read_text(encoding='utf-8')}\0".encode())
    return f"{__version__}+{digest.hexdigest()[:12]}"
