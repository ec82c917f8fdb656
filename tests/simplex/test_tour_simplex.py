"""The dual simplex of the tours' LP against HiGHS."""

import numpy as np
import pytest
from internals import complete_graph
from scipy.optimize import linprog

from robustbench.problems.tsp import lp as simplex
from robustbench.problems.tsp.lp import add_columns, add_cut, new_lp, reserve_columns
from robustbench.problems.tsp.relaxation import certify

CUTOFF = 1e4


def test_it_follows_new_costs_cuts_and_fixings():
    outcomes = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        graph = complete_graph(int(rng.integers(4, 13)))
        nodes, ends, size = graph.nodes, graph.edges, len(graph.edges)
        lp = new_lp(nodes, ends)
        reserve_columns(lp, size)
        add_columns(lp, np.arange(size, dtype=np.int32))
        degrees = (ends == np.arange(nodes)[:, None, None]).any(axis=2)
        cuts = np.zeros((0, size))
        for _ in range(5):
            # Costs with two or three values make most pivots degenerate.
            cost = rng.normal(size=size) if seed % 3 == 0 else 1.0 * rng.integers(0, 3, size)
            share = rng.choice([0, 0.2, 0.6])
            fixed = rng.choice([-1, 0, 1], size, p=[1 - share, 0.8 * share, 0.2 * share])
            fixed = fixed.astype(np.int8)
            inside = (rng.permutation(nodes) < rng.integers(2, nodes - 1)).astype(np.int32)
            assert add_cut(lp, inside, 1, np.zeros(0, np.int32))
            cuts = np.vstack([cuts, inside[ends[:, 0]] != inside[ends[:, 1]]])
            sides, box = np.full(len(cuts), -2), np.c_[fixed == 1, fixed != 0]
            highs = linprog(cost, -cuts, sides, degrees, np.full(nodes, 2), 1.0 * box)

            status = simplex.optimise(lp, simplex.prepare(lp, cost, fixed), CUTOFF, 10_000)
            free = np.flatnonzero(fixed == -1).astype(np.int32)
            bound, _ = certify(lp, cost, fixed, free, CUTOFF, np.zeros(size))
            outcomes.append(status)
            if highs.status == 2:
                assert status == simplex.CUT_OFF and bound >= CUTOFF
                continue
            x = lp.value[lp.room :][lp.column_of]
            assert status == simplex.OPTIMAL
            assert [cost @ x, bound] == pytest.approx([highs.fun] * 2, abs=1e-7)
            assert degrees @ x == pytest.approx(2) and (cuts @ x).min() > 2 - 1e-7
            assert np.all((box[:, 0] - 1e-7 < x) & (x < box[:, 1] + 1e-7))
    assert min(outcomes.count(simplex.OPTIMAL), outcomes.count(simplex.CUT_OFF)) >= 10
