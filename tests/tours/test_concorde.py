"""The real Concorde where there is one. Stand-ins only ever fail."""

import math
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from internals import Graph, Tour, build, complete_graph
from small_tours import awkward_costs, graphs_with_tours, obeying, some_fixings

from robustbench import InputError, OracleError, Query
from robustbench.core.arrays import FREE
from robustbench.core.search.pool.coordinator import branch_and_bound, relax
from robustbench.core.settings import PLUS, Settings
from robustbench.problems.tsp.concorde import VARIABLE, ConcordeOracle, find_concorde
from robustbench.problems.tsp.oracle import TourOracle

GRAPH = complete_graph(10)
COST, UNFIXED = np.arange(45.0), np.full(45, FREE, np.int8)
posix = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts")


@pytest.fixture
def real():
    try:
        find_concorde()
    except InputError:
        pytest.skip(f"needs Concorde: set {VARIABLE}, or install pyconcorde")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Installs a shell script as Concorde. Afterwards no process or file of its may remain."""
    scratch, program, pids = tmp_path / "scratch", tmp_path / "not concorde", tmp_path / "pids"
    scratch.mkdir()
    pids.touch()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setenv(VARIABLE, str(program))
    monkeypatch.setenv("PIDS", str(pids))

    def install(script):
        program.write_text(f'#!/bin/sh\necho $$ >> "$PIDS"\ntouch litter\n{script}\n')
        program.chmod(0o755)
        return pids

    yield install
    wait_until(lambda: not any(map(is_running, pids.read_text().split())))
    assert not list(scratch.iterdir())


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("seed", range(24))
def test_real_concorde_gives_valid_bounds_and_good_tours(seed, real):
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(10, 20))
    sparse = Graph(nodes, rng.integers(nodes, size=(5 * nodes, 2)))
    graph = sparse if seed % 2 else complete_graph(nodes)
    query = Query(awkward_costs(rng, len(graph.edges)), some_fixings(rng, len(graph.edges)))
    best, optimum = TourOracle(graph).minimize(query)
    x, bound = ConcordeOracle(graph).minimize(query)
    if best is None:
        assert (x, bound) == (None, math.inf)
        return
    assert Tour(graph).is_feasible(x) and len(obeying(x[None], query.fixed))
    assert bound <= optimum + 1e-14 * abs(query.cost) @ best
    assert query.cost @ x - bound <= 1e-2 * np.ptp(query.cost) + 1e-14 * abs(optimum)


def test_real_concorde_is_not_blinded_by_prohibitive_costs(real):
    rng = np.random.default_rng(0)
    query = Query(np.where(rng.random(45) < 0.1, 1e9, rng.random(45)), UNFIXED)
    optimum = TourOracle(GRAPH).minimize(query).bound
    assert optimum - 1e-4 <= ConcordeOracle(GRAPH).minimize(query).bound <= optimum


def test_real_concorde_is_exact_on_integers(real):
    query = Query(np.random.default_rng(0).integers(-99, 99, 45).astype(float), UNFIXED.copy())
    query.fixed[[3, 20]] = 1
    assert ConcordeOracle(GRAPH).minimize(query).bound == TourOracle(GRAPH).minimize(query).bound


@pytest.mark.parametrize(("method", "settings"), [(relax, Settings()), (branch_and_bound, PLUS)])
def test_real_concorde_drives_sd_to_the_same_bound(method, settings, real):
    instance = build("tsp-n11-m5-b2-d1")
    ours, theirs = (
        method(oracle(instance.problem.graph), instance.uncertainty, settings)
        for oracle in (TourOracle, ConcordeOracle)
    )
    assert theirs.status == "optimal"
    assert theirs.bound == pytest.approx(ours.bound, rel=1e-4)


@given(graphs_with_tours(), st.integers(0, 2**32))
def test_tiny_problems_are_solved_without_running_anything(problem, seed):
    (graph, tours), rng = problem, np.random.default_rng(seed)
    query = Query(awkward_costs(rng, len(graph.edges)), some_fixings(rng, len(graph.edges)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(VARIABLE, sys.executable)
        x, bound = ConcordeOracle(graph).minimize(query)
    allowed = obeying(tours, query.fixed)
    assert bound == pytest.approx(
        (allowed @ query.cost).min(initial=math.inf), rel=1e-12, abs=1e-20
    )
    assert (allowed == x).all(axis=1).any() if len(allowed) else x is None


def test_says_how_to_get_concorde(monkeypatch, tmp_path):
    monkeypatch.delenv(VARIABLE, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "concorde", None)
    with pytest.raises(InputError, match="PATH.*ROBUSTBENCH_CONCORDE.*pyconcorde"):
        ConcordeOracle(GRAPH)


def test_a_wrong_setting_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv(VARIABLE, str(tmp_path))
    with pytest.raises(InputError, match="not an executable program"):
        ConcordeOracle(GRAPH)


@posix
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("echo broken; exit 3", "code 3: 'broken'"),
        ("echo 10 0 1 2 3 4 5 6 7 8 9 > tour", "proved no tour optimal"),
        ("echo Optimal Solution: 1.00", "no valid tour"),
        ("echo Optimal Solution: 1.00; echo 10 0 1 1 3 4 5 6 7 8 9 > tour", "no valid tour"),
        ("echo Optimal Solution: 1.00; echo 10 0 1 2 3 4 5 6 7 8 9 > tour", "length"),
        ("echo FATAL ERROR - received signal; exec sleep 3600", "crashed"),
    ],
)
def test_a_failure_is_an_error_with_its_cause(script, cause, stand_in):
    stand_in(script)
    with pytest.raises(OracleError, match=cause):
        ConcordeOracle(GRAPH).minimize(Query(COST, UNFIXED))


@posix
def test_a_hang_ends_at_the_deadline(stand_in):
    stand_in('sleep 3600 & echo $! >> "$PIDS"; wait')
    query = Query(COST, UNFIXED, deadline=time.monotonic() + 1)
    assert ConcordeOracle(GRAPH).minimize(query) == (None, -math.inf)


@posix
def test_a_hang_ends_without_a_deadline_too(stand_in):
    stand_in("exec sleep 3600")
    with pytest.raises(OracleError, match="did not finish"):
        ConcordeOracle(GRAPH, patience=0.001).minimize(Query(COST, UNFIXED))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux offers this")
def test_concorde_dies_with_a_killed_parent(stand_in, tmp_path, monkeypatch):
    pids = stand_in("exec sleep 3600")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = (
        "import numpy, robustbench.problems.tsp.concorde as c;"
        "c.optimal_order(c.find_concorde(), numpy.ones((10, 10), int), 3600, float('inf'))"
    )
    with subprocess.Popen([sys.executable, "-c", script]) as parent:
        try:
            wait_until(pids.read_text)
        finally:
            parent.kill()
    wait_until(lambda: not is_running(pids.read_text()))
