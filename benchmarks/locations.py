"""Facility location: `auto` beside the textbook model in HiGHS, with default settings and no gap.

    python benchmarks/locations.py mixed     the time to the optimum, with continuous shares
    python benchmarks/locations.py binary    solution and gap at a time limit, with whole customers

Building the textbook model is not timed. Our time is that of the whole call of `solve`.
"""

import argparse
import math
import time
from statistics import geometric_mean

import highspy
import numpy as np

import robustbench as rb
from robustbench.problems.model import BinaryModel
from robustbench.problems.model.mixed import MixedModel
from robustbench.problems.rows import Row


def location(seed, sites, customers, scenarios, *, whole=False, linked=True, capacity=True):
    """The model and its costs. The variables are the sites, then each site's shares.

    `linked` adds the rows share <= open, which most people write, and which a capacity implies.
    """
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    demands, opening = rng.integers(5, 35, customers), rng.uniform(300, 600, sites)

    def factors(*shape):
        return rng.lognormal(0, 0.2, (scenarios, *shape))

    serving = 10 * distances * demands * factors(sites, 1) * factors(1, customers)
    costs = np.hstack([opening * factors(sites), serving.reshape(scenarios, -1)])
    shares = sites + np.arange(sites * customers).reshape(sites, customers)
    rows = [Row(column, np.ones(sites), 1, 1) for column in shares.T]
    room = 4.5 / 16 * demands.sum()
    for site, own in enumerate(shares):
        if capacity:
            rows.append(Row(np.r_[site, own], np.r_[-room, demands], -math.inf, 0))
        if linked:
            rows += [Row(np.array([site, k]), np.array([-1, 1]), -math.inf, 0) for k in own]
    size = costs.shape[1]
    names = [f"x{k}" for k in range(size)]
    if whole:
        return BinaryModel(names, rows), costs
    return MixedModel(names, rows, np.zeros(size), np.ones(size), np.arange(size) < sites), costs


def textbook(model, costs, tail, integers):
    """A row for each scenario; with a tail, Rockafellar and Uryasev's model."""
    count, size = costs.shape
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(name, value)
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsIntegrality(integers, np.arange(integers), np.ones(integers, np.uint8))
    highs.addCol(1, -math.inf, math.inf, 0, [], [])
    for row in model.rows:
        highs.addRow(row.lower, row.upper, len(row.indices), row.indices, row.coefficients)
    for number, row in enumerate(costs):
        columns, values = np.arange(size + 1), np.append(row, -1)
        if tail:
            highs.addCol(1 / (tail * count), 0, math.inf, 0, [], [])
            columns, values = np.append(columns, size + 1 + number), np.append(values, -1)
        highs.addRow(-math.inf, 0, len(columns), columns, values)
    return highs


def both(model, costs, tail, integers, limit):
    """For `auto` and then the textbook model: the objective, the bound and the seconds."""
    start = time.perf_counter()
    criterion = {"criterion": "cvar", "tail": tail} if tail else {}
    result = rb.solve(model, costs, time_limit=limit, **criterion)
    ours = result.objective, result.bound, time.perf_counter() - start
    highs = textbook(model, costs, tail, integers)
    highs.setOptionValue("time_limit", limit)
    start = time.perf_counter()
    highs.run()
    info = highs.getInfo()
    theirs = info.objective_function_value, info.mip_dual_bound, time.perf_counter() - start
    assert max(ours[1], theirs[1]) <= min(ours[0], theirs[0]) * (1 + 1e-6), (ours, theirs)
    return ours, theirs


def shown(objective, bound, seconds):
    return f"{objective:10.2f} (gap {abs(1 - bound / objective):6.2%}) {seconds:6.2f} s"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("family", choices=["mixed", "binary"])
    parser.add_argument("--seeds", type=int, nargs="+", help="11 12 13, or for binary 11 12")
    parser.add_argument("--limit", type=float, help="seconds for each run: 60, or for binary 20")
    parser.add_argument("--unlinked", action="store_true", help="without the rows share <= open")
    parser.add_argument("--no-capacity", action="store_true")
    given = parser.parse_args()
    shape = {"linked": not given.unlinked, "capacity": not given.no_capacity}
    is_mixed, ratios = given.family == "mixed", []
    rb.solve(*location(0, 4, 4, 9))  # This loads the libraries.
    for seed in given.seeds or ([11, 12, 13] if is_mixed else [11, 12]):
        if is_mixed:
            (model, costs), integers = location(seed, 16, 50, 500, **shape), 16
        else:
            model, costs = location(seed, 25, 80, 100, whole=True, **shape)
            integers = model.size
        for tail in (None, 0.05) if is_mixed else (0.1,):
            ours, theirs = both(
                model, costs, tail, integers, given.limit or (60 if is_mixed else 20)
            )
            ratios.append(theirs[2] / ours[2])
            name = f"CVaR {tail}" if tail else "worst case"
            print(
                f"seed {seed}, {name:10}  auto {shown(*ours)}   HiGHS {shown(*theirs)}", flush=True
            )
    if is_mixed:
        print(f"auto is {geometric_mean(ratios):.1f} times as fast, and at least {min(ratios):.1f}")


if __name__ == "__main__":
    main()
