"""Ctrl-C while compiled code or a foreign solver runs."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class _Guard:
    action: Callable[[], object]
    pressed: bool = False

    def __call__(self, *_: object) -> None:
        self.pressed = True
        self.action()


@contextmanager
def on_ctrl_c(action: Callable[[], object], *, pass_on: bool = False) -> Iterator[None]:
    """Call `action` in place of raising KeyboardInterrupt, which a C callback would swallow.

    Once the block has ended, an enclosing guard acts too. If there is none, `pass_on` raises the
    KeyboardInterrupt then. Nothing changes outside the main thread, or if the program has its own
    plans for the signal.
    """
    outer, guard = signal.getsignal(signal.SIGINT), _Guard(action)
    is_ours = outer is signal.default_int_handler or isinstance(outer, _Guard)
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, guard)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, outer)
    if guard.pressed and (pass_on or isinstance(outer, _Guard)):
        signal.raise_signal(signal.SIGINT)
