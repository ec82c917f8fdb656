"""Concorde as the oracle for tours, in a process of its own."""

import contextlib
import ctypes
import importlib.util
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from itertools import permutations
from pathlib import Path

import numpy as np
import psutil

from robustbench.core.arrays import FREE, Floats, Indices
from robustbench.core.errors import InputError, OracleError
from robustbench.core.oracles import Answer, Query
from robustbench.problems.graph import Graph, complete_graph
from robustbench.problems.tsp.costs import Costs, check_size, reduce_costs

# --------------------------------------------------------------------------------------------------
# Finding Concorde, and running it on a matrix of integers without trusting it to end.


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


# --------------------------------------------------------------------------------------------------
# Concorde as LIN-O, as in the paper.


_FEWEST_NODES = 10
"""Below this Concorde takes only small weights, or crashes."""
_LARGEST_WEIGHT = 2**22
_LARGEST_LENGTH = 2**29


class ConcordeOracle:
    """Concorde solves a relaxation on integers, so the bound is valid but may not be tight.

    Costs are rounded down, very large ones are capped, and fixings become penalties.
    `patience` is the seconds after which a run is taken to hang, and is tried again for longer.
    """

    def __init__(self, graph: Graph, patience: float = 20.0) -> None:
        check_size(graph)
        self.graph, self.patience = graph, patience
        self.inexactness = 0.0
        """How far the latest tour's cost was above its bound; SD can converge no closer."""
        self._command = find_concorde()

    def minimize(self, query: Query) -> Answer:
        costs = reduce_costs(self.graph, query)
        edge_at = None if costs is None else _edges_between(self.graph, costs)
        if costs is None or edge_at is None:
            return Answer(None, math.inf)
        if self.graph.nodes < _FEWEST_NODES:
            tour, bound = _enumerate(edge_at, costs), math.inf
        else:
            tour, bound = self._solve(edge_at, costs, query.deadline)
        if tour is None:
            return Answer(None, bound)
        x = np.zeros(len(costs.cost), np.int8)
        x[tour] = 1
        length = float(np.asarray(query.cost)[tour].sum())
        self.inexactness = max(length - bound, 0.0)
        return Answer(x, min(bound, length))

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        reduce_costs(complete_graph(3), Query(np.ones(3), np.full(3, FREE, np.int8)))

    def _solve(
        self, edge_at: Indices, costs: Costs, deadline: float
    ) -> tuple[Indices | None, float]:
        """Raise the cap, and with it the penalties, until the optimal tour is untouched by it."""
        nodes, forced = self.graph.nodes, len(costs.forced)
        is_forced = (edge_at >= 0) & (costs.fixed[edge_at] == 1)
        lowest = float(costs.cost[costs.free].min(initial=0.0))
        lengths = np.where(edge_at >= 0, costs.cost[edge_at] - lowest, np.inf)
        lengths[is_forced] = 0.0
        best, bound = None, -math.inf
        for cap in _caps(lengths):
            toll = cap if forced else 0.0
            penalised = np.minimum(lengths, cap) + toll * ~is_forced
            weights, step = _round_down(penalised, costs.integral)
            order = optimal_order(self._command, weights, self.patience, deadline)
            if order is None:
                return best, bound
            legs = order, np.roll(order, 1)
            length = step * float(weights[legs].sum(dtype=np.int64))
            bound = max(bound, length + (nodes - forced) * (lowest - toll) + costs.constant)
            if np.isfinite(lengths[legs]).all() and is_forced[legs].sum() == forced:
                best = edge_at[legs]
                if lengths[legs].max() <= cap:
                    break
        return best, (math.inf if best is None else bound)


def _edges_between(graph: Graph, costs: Costs) -> Indices | None:
    """For each two nodes the forced edge, else the cheapest, else -1. None if two are forced."""
    edges = np.concatenate([costs.forced, costs.free[np.argsort(costs.cost[costs.free])]])
    low, high = np.sort(graph.edges[edges], axis=1).T
    _, first = np.unique(low.astype(np.int64) * graph.nodes + high, return_index=True)
    if np.count_nonzero(first < len(costs.forced)) < len(costs.forced):
        return None
    edge_at = np.full((graph.nodes, graph.nodes), -1, np.int32)
    edge_at[low[first], high[first]] = edge_at[high[first], low[first]] = edges[first]
    return edge_at


def _caps(lengths: Floats) -> list[float]:
    """Powers of two; a small one leaves more digits for the costs that matter.

    Under the last, breaking one fixing costs more than any tour that obeys them all.
    """
    positive = lengths[np.isfinite(lengths) & (lengths > 0)]
    if not positive.size:
        return [1.0]
    second_cheapest = np.partition(lengths, 1, axis=1)[:, 1]
    needed = second_cheapest[np.isfinite(second_cheapest)].max(initial=positive.min())
    longest = positive.max()
    caps = (min(16 * needed, longest), longest, 2 * len(lengths) * longest)
    return sorted({2.0 ** math.ceil(math.log2(cap)) for cap in caps})


def _round_down(lengths: Floats, integral: bool) -> tuple[Indices, float]:
    """Weights that Concorde can take, and their unit. A power of two keeps integers exact."""
    largest = min(_LARGEST_WEIGHT, _LARGEST_LENGTH // len(lengths))
    step = 2.0 ** math.ceil(math.log2(lengths.max() / largest))
    step = max(step, 1.0) if integral else step
    weights = np.floor(lengths / step).astype(np.int32)
    np.fill_diagonal(weights, 0)
    return weights, step


@cache
def _all_orders(nodes: int) -> Indices:
    return np.array([(0, *p) for p in permutations(range(1, nodes)) if p[0] < p[-1]], np.int32)


def _enumerate(edge_at: Indices, costs: Costs) -> Indices | None:
    orders = _all_orders(len(edge_at))
    tours = edge_at[orders, np.roll(orders, 1, axis=1)]
    tours = tours[(tours >= 0).all(axis=1)]
    tours = tours[(costs.fixed[tours] == 1).sum(axis=1) == len(costs.forced)]
    return tours[np.argmin(costs.cost[tours].sum(axis=1))] if len(tours) else None
