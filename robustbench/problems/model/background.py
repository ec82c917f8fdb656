"""Threads for SCIP to run in.

They are used again, because SCIP numbers each thread that it meets and crashes after 256. And they
are daemons, unlike an executor's, so that the program can end while SCIP is still in a long LP.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Callable
from queue import SimpleQueue

_Inbox = SimpleQueue[tuple[Callable[[], None], threading.Event]]
_idle: dict[int, list[_Inbox]] = defaultdict(list)
"""By process, since a forked child has none of its parent's threads."""


def in_background(job: Callable[[], None]) -> threading.Event:
    """Start `job`, which must not raise. The event is set once it has returned."""
    try:
        inbox = _idle[os.getpid()].pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name="SCIP", daemon=True).start()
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
