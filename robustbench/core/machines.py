"""The cores of this machine, and the way to a Dask cluster."""

import logging
import os
from typing import Any

from robustbench.core.errors import InputError

CONNECT_SECONDS = 10


def usable_cores() -> int:
    try:
        return len(os.sched_getaffinity(0))
    except AttributeError:  # Not every system can tie a process to some cores.
        return os.cpu_count() or 1


def connect(address: str) -> Any:
    """A `distributed.Client`."""
    try:
        from distributed import Client
    except ImportError:
        message = "--scheduler needs the extra `dask`: pip install 'dask[distributed]'"
        raise InputError(message) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None


def disconnect(client: Any) -> None:
    """Closing while it tries to reconnect would log a traceback that tells the user nothing."""
    log = logging.getLogger("distributed.client")
    log.disabled = True
    try:
        client.close()
    finally:
        log.disabled = False
