"""Finding Concorde, and running it on a matrix of integers without trusting it to end."""

import contextlib
import ctypes
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from robustbench.core.arrays import Indices
from robustbench.core.errors import InputError, OracleError

VARIABLE = "ROBUSTBENCH_CONCORDE"
_ATTEMPTS = 5
_POLL_SECONDS = 0.1
_PR_SET_PDEATHSIG = 1


class _Failure(Exception):
    """One run gave no proven tour."""


def find_concorde() -> list[str]:
    """The command that runs Concorde. A program comes first, as it starts faster than Python."""
    named = os.environ.get(VARIABLE)
    program = shutil.which(os.path.expanduser(named or "concorde"))
    if program:
        return [os.path.abspath(program)]
    if named:
        raise InputError(f"{VARIABLE} is {named!r}, which is not an executable program")
    package = importlib.util.find_spec("concorde")
    for folder in (package and package.submodule_search_locations) or ():
        # An unrelated package has the same name.
        if Path(folder, "tsp.py").is_file():
            script = Path(__file__).with_name("pyconcorde_main.py")
            return [sys.executable, "-P", str(script), str(Path(folder).resolve().parent)]
    raise InputError(
        f"Concorde was not found: put the program `concorde` on the PATH, name it in {VARIABLE}, "
        "or install pyconcorde. The built-in oracle needs none of these."
    )


def optimal_order(
    command: list[str], weights: Indices, patience: float, deadline: float
) -> Indices | None:
    """The nodes of a shortest tour, or None if `deadline` comes first.

    A run that fails, or takes over `patience` seconds, is repeated with another seed and four
    times the patience.
    """
    for seed in range(1, _ATTEMPTS + 1):
        if time.monotonic() >= deadline:
            return None
        try:
            return _attempt(command, weights, seed, min(deadline, time.monotonic() + patience))
        except _Failure as failure:
            cause = str(failure)
        patience *= 4
    if time.monotonic() >= deadline:
        return None
    raise OracleError(f"Concorde failed {_ATTEMPTS} times on one problem; the last time {cause}")


def _attempt(command: list[str], weights: Indices, seed: int, deadline: float) -> Indices:
    with tempfile.TemporaryDirectory(prefix="robustbench-concorde-") as scratch:
        folder = Path(scratch)
        _write_problem(folder / "problem.tsp", weights)
        log = _run([*command, "-s", str(seed), "-o", "tour", "problem.tsp"], folder, deadline)
        # A tour file alone proves nothing: Concorde writes one before it searches.
        claim = re.search(r"Optimal Solution: (\d+)", log)
        if not claim:
            raise _Failure(f"it proved no tour optimal: {log[-200:].strip()!r}")
        order = _read_order(folder / "tour", len(weights))
    if weights[order, np.roll(order, 1)].sum(dtype=np.int64) != int(claim[1]):
        raise _Failure("its tour did not have the length that it reported")
    return order


def _write_problem(path: Path, weights: Indices) -> None:
    header = (
        f"NAME: problem\nTYPE: TSP\nDIMENSION: {len(weights)}\nEDGE_WEIGHT_TYPE: EXPLICIT\n"
        "EDGE_WEIGHT_FORMAT: FULL_MATRIX\nEDGE_WEIGHT_SECTION"
    )
    np.savetxt(path, weights, fmt="%d", header=header, footer="EOF", comments="")


def _read_order(path: Path, nodes: int) -> Indices:
    try:
        order = [int(word) for word in path.read_text().split()[1:]]
    except (OSError, ValueError):
        order = []
    if sorted(order) != list(range(nodes)):
        raise _Failure("it wrote no valid tour")
    return np.array(order, np.int32)


def _dying_with_us() -> Callable[[], object] | None:
    """On Linux, what has a child killed even if this process gets no chance to do it."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _run(command: list[str], folder: Path, deadline: float) -> str:
    """What the command printed."""
    log = folder / "log"
    with log.open("wb") as output:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                preexec_fn=_dying_with_us(),
            )
        except OSError as error:
            raise InputError(f"{command[0]} cannot be run: {error.strerror}") from None
        try:
            _wait(process, log, deadline)
        finally:
            _kill(process)
    text = log.read_text(errors="replace")
    if process.returncode:
        raise _Failure(f"it ended with code {process.returncode}: {text[-200:].strip()!r}")
    return text


def _wait(process: subprocess.Popen[bytes], log: Path, deadline: float) -> None:
    while (left := deadline - time.monotonic()) > 0:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(min(left, _POLL_SECONDS))
            return
        # After a crash Concorde sleeps for an hour, waiting for a debugger.
        if b"FATAL ERROR" in log.read_bytes():
            raise _Failure("it crashed")
    raise _Failure("it did not finish in time")


def _kill(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        # The program may be a wrapper around the real one.
        with contextlib.suppress(psutil.Error):
            _kill_family(psutil.Process(process.pid))
        process.kill()
    process.wait()


def _kill_family(process: psutil.Process) -> None:
    """Afterwards, none of them can start a process or write to the scratch folder."""
    process.suspend()
    _await_status(process, psutil.STATUS_STOPPED)
    for child in process.children():
        with contextlib.suppress(psutil.Error):
            _kill_family(child)
    process.kill()
    _await_status(process, psutil.STATUS_ZOMBIE)


def _await_status(process: psutil.Process, status: str) -> None:
    give_up = time.monotonic() + 1
    while process.status() not in (status, psutil.STATUS_ZOMBIE) and time.monotonic() < give_up:
        time.sleep(0.001)
