"""Threads for SCIP and HiGHS to run in.

They are used again, because SCIP numbers each thread that it meets and crashes after 256. And they
are daemons, unlike an executor's, so that the program can end while a solver is in a long LP.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Callable
from queue import SimpleQueue

_POLL_SECONDS = 0.02
_PATIENCE_SECONDS = 1.0
_Inbox = SimpleQueue[tuple[Callable[[], None], threading.Event]]
_idle: dict[int, list[_Inbox]] = defaultdict(list)
"""By process, since a forked child has none of its parent's threads."""


def run_in_background(
    job: Callable[[], None], must_stop: Callable[[], bool], stop: Callable[[], None]
) -> bool:
    """Wait for `job`, so that this thread can see the clock and Ctrl-C whatever the job does.

    A solver cannot be stopped at every point. If it does not heed `stop` soon, it is left to end
    on its own, and the result is False.
    """
    done = in_background(job)
    try:
        while not done.wait(_POLL_SECONDS) and not must_stop():
            pass
    finally:
        if not done.is_set():
            stop()
    return done.wait(_PATIENCE_SECONDS)


def in_background(job: Callable[[], None]) -> threading.Event:
    """Start `job`, which must not raise. The event is set once it has returned."""
    try:
        inbox = _idle[os.getpid()].pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="MILP solver", daemon=True).start()
    done = threading.Event()
    inbox.put((job, done))
    return done


def _serve(inbox: _Inbox) -> None:
    while True:
        job, done = inbox.get()
        job()
        del job  # It holds the model.
        _idle[os.getpid()].append(inbox)
        done.set()
