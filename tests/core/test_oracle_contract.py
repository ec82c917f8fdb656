"""What the search promises to oracles that trim, run out of time or cannot finish."""

import signal
import time

import numpy as np
import pytest
from small_problems import cube, obeying

from robustbench import Limits, Query, Scenarios
from robustbench.core.compiled.jit import kernel
from robustbench.core.compiled.state import State
from robustbench.core.node.oracles import CompiledOracle
from robustbench.core.node.state import NONE, Watch, clock_reader, make_watch, out_of_time, tick
from robustbench.core.oracles import Answer
from robustbench.core.search.pool.coordinator import branch_and_bound
from robustbench.core.settings import PAPER, PLUS


class Supersets:
    """Answers with the solutions of "at least three ones", and as many needless ones as it may."""

    def minimize(self, query):
        allowed = obeying(cube(7)[cube(7).sum(axis=1) >= 3], query.fixed)[::-1]
        if not len(allowed):
            return Answer(None, np.inf)
        costs = allowed @ query.cost
        return Answer(allowed[0 if query.threshold == np.inf else costs.argmin()], costs.min())

    def trimmed(self, x):
        return (x * (x.cumsum() <= 3)).astype(np.int8)


@pytest.mark.parametrize("settings", [PAPER, PLUS])
@pytest.mark.parametrize("time_limit", [0, 60])
def test_every_incumbent_is_trimmed(settings, time_limit):
    costs = np.random.default_rng(0).integers(1, 9, (4, 7)) * [1, 0, 0, 1, 0, 0, 1]
    scenarios, solutions = Scenarios(costs), cube(7)[cube(7).sum(axis=1) == 3]
    result = branch_and_bound(Supersets(), scenarios, settings, Limits(time_limit))
    values = set(map(scenarios.worst_case, solutions))
    assert result.x.sum() == 3
    assert {point.objective for point in result.history} <= values
    assert time_limit == 0 or result.objective == min(values)


@pytest.mark.parametrize(("has_bound", "least"), [(False, 5 - 2), (True, 5 + 2)])
def test_a_first_call_that_is_cut_short_leaves_a_finite_bound(has_bound, least):
    class Slow:
        """The only solution is (1, 1)."""

        def minimize(self, query):
            return Answer(None, query.cost.sum() if has_bound else -np.inf)

    scenarios = Scenarios([[4, -2], [1, 2]], [5, 0])
    result = branch_and_bound(Slow(), scenarios, PLUS, Limits(0))
    assert (result.status, result.x, result.bound) == ("time_limit", None, least)


class Nothing(State):
    unused: int


@kernel
def wait(_, node):
    while not out_of_time(node.watch):
        pass
    node.candidate_size, node.minimum = NONE, 1.5
    return 1


class Endless(CompiledOracle):
    state_type = Nothing
    kernels = {"minimize": wait}

    def make_state(self, callbacks):
        return Nothing()


def test_a_compiled_oracle_sees_the_deadline():
    result = branch_and_bound(Endless(2), Scenarios([[1, 2]]), PLUS, Limits(0.01))
    assert (result.status, result.bound) == ("time_limit", 1.5)
    query = Query(np.ones(2), np.full(2, -1, np.int8), deadline=time.monotonic() + 0.01)
    assert Endless(2).minimize(query) == (None, 1.5)


def test_a_compiled_oracle_sees_ctrl_c():
    def press_once(_):
        while presses:
            signal.raise_signal(presses.pop())

    presses, limits = [signal.SIGINT], Limits(progress=press_once)
    assert branch_and_bound(Endless(2), Scenarios([[1, 2]]), PLUS, limits).status == "interrupted"


def test_the_compiled_clock_is_that_of_time_monotonic(monkeypatch):
    read, clock = clock_reader("QueryPerformanceCounter()")
    for watch in (make_watch(), Watch(read=read, clock=clock)):
        before = time.monotonic()
        tick(watch)
        assert before - 1e-6 <= watch.now <= time.monotonic() + 1e-6
    monkeypatch.setattr(time, "CLOCK_UPTIME_RAW", 8, raising=False)
    assert clock_reader("mach_absolute_time()")[1] == 8
