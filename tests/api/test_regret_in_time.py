"""A regret answers within its time limit, and keeps the scenarios' optima."""

import time

import numpy as np
import pytest

import robustbench as rb

COSTS = np.random.default_rng(0).integers(1, 50, (12, 8))
CLOCK = time.monotonic


def regret(x):
    return (COSTS @ x - np.sort(COSTS)[:, :3].sum(axis=1)).max()


class Slow:
    """The cheapest three items. The clock jumps past the limit after so many scenarios."""

    def __init__(self, monkeypatch, most=4):
        self.solved = []
        monkeypatch.setattr(time, "monotonic", lambda: CLOCK() + 2000 * (len(self.solved) >= most))

    def __call__(self, cost):
        self.solved += np.flatnonzero((cost == COSTS).all(axis=1)).tolist()
        return set(np.argsort(cost)[:3].tolist())


def test_short_calls_give_a_solution_and_add_up(monkeypatch, tmp_path, capsys):
    keywords = {"criterion": "regret", "time_limit": 1000, "checkpoint": tmp_path / "saved"}
    for first in (0, 4, 8):
        result = rb.solve(oracle := Slow(monkeypatch), COSTS, **keywords)
        assert oracle.solved == list(range(first, first + 4))
        assert (result.status, result.bound) == ("time_limit", 0)
        assert result.objective >= regret(result.x)
        assert ("at most" in capsys.readouterr().err) == (first < 8)  # The last call knows all.
    result = rb.solve(Slow(monkeypatch, most=np.inf), COSTS, **keywords)
    assert result.status == "optimal"
    assert result.objective == rb.solve(rb.Selection(8, 3), COSTS, criterion="regret").objective


@pytest.mark.parametrize("change", ["costs", "damage"])
def test_optima_that_do_not_fit_are_not_used(change, monkeypatch, tmp_path):
    keywords = {"criterion": "regret", "time_limit": 1000, "checkpoint": tmp_path / "saved"}
    rb.solve(Slow(monkeypatch), COSTS[:11] if change == "costs" else COSTS, **keywords)
    if change == "damage":
        (saved := tmp_path / "saved.optima").write_bytes(saved.read_bytes()[:-5])
    rb.solve(oracle := Slow(monkeypatch), COSTS, **keywords)
    assert oracle.solved == [0, 1, 2, 3]
