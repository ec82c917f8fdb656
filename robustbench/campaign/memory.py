"""A long-lived process's resident memory, in megabytes, one run at a time."""

import ctypes
import gc
from contextlib import suppress
from pathlib import Path

import psutil

MEGABYTE = 2**20


def resident(process: psutil.Process | None = None) -> float:
    try:
        return (process or psutil.Process()).memory_info().rss / MEGABYTE
    except psutil.Error:
        return 0.0


def reset_peak() -> bool:
    """Whether the system could do it. Linux can; elsewhere the peak is sampled from outside."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return False
    return True


def peak() -> float:
    """Since `reset_peak`."""
    for line in Path("/proc/self/status").read_text().splitlines():
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) / 1024
    return resident()


def release() -> None:
    """Hand freed memory back to the system, so that the next run is not charged for it."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):  # Only glibc has it, or needs it.
        ctypes.CDLL(None).malloc_trim(0)
