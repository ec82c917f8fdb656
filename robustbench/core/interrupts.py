"""Ctrl-C and SIGTERM while compiled code or a foreign solver runs."""

import _signal
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Guard:
    action: Callable[[], object]
    received: int | None = None

    def __call__(self, number: int, _: object) -> None:
        self.received = number
        self.action()


@contextmanager
def on_ctrl_c(
    action: Callable[[], object], *, pass_on: bool = False, before_ending: bool = False
) -> Iterator[None]:
    """Call `action` in place of raising KeyboardInterrupt, which a C callback would swallow.

    Once the block has ended, an enclosing guard acts too. If there is none, `pass_on` raises the
    KeyboardInterrupt then. Nothing changes outside the main thread, or if the program has its own
    plans for the signal.

    SIGTERM counts as Ctrl-C inside `sigterm_as_ctrl_c`. Elsewhere it ends the process at once, or
    with `before_ending` only after `action` has been called and the block has ended.
    """
    # The module `signal` wraps `_signal` in enums, which would take a twentieth of a small solve.
    guard, replaced = _Guard(action), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            outer = _signal.getsignal(number)
            is_ours = outer is signal.default_int_handler or isinstance(outer, _Guard)
            if is_ours or (before_ending and number == signal.SIGTERM and outer == signal.SIG_DFL):
                replaced[int(number)] = _signal.signal(number, guard)
    try:
        yield
    finally:
        for each, outer in replaced.items():
            _signal.signal(each, outer)
    if guard.received and (pass_on or replaced[guard.received] is not signal.default_int_handler):
        signal.raise_signal(guard.received)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """For a command. Batch systems end a job with SIGTERM, and give it some seconds to save."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
