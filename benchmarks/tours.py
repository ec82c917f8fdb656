"""Robust tours. All parts but the first need the TSPLIB files.

family   generated tours with 100 scenarios and beta 3: bb-sd-plus beside gurobi
gr48     the same for gr48
table5   all 90 SD root bounds: time, memory, and deviation from the paper
oracles  SD with the built-in oracle, with HiGHS, and with Concorde if there is one
robust   robust optima for 10 scenarios and up to 58 nodes: bb-sd-plus beside scip
"""

import argparse
import csv
import resource
from collections.abc import Iterable
from importlib.resources import files
from statistics import fmean, geometric_mean

import highspy
import numpy as np

from robustbench.core.errors import InputError
from robustbench.core.oracles import Answer, LinearOracle, Query
from robustbench.core.result import Limits, Result
from robustbench.core.search.engine import relax
from robustbench.core.settings import Settings
from robustbench.instances.instance import Instance
from robustbench.instances.suite import build
from robustbench.problems.base import Problem
from robustbench.problems.rows import Row
from robustbench.problems.tsp import Tour
from robustbench.problems.tsp.concorde import ConcordeOracle
from robustbench.solvers.config import configure
from robustbench.solvers.registry import SOLVERS

TABLE = files("robustbench.report") / "paper_tables" / "table5_tsp_root_bounds.csv"
ROWS = list(csv.DictReader(TABLE.read_text().splitlines()))


class HighsOracle:
    """Keeps its cuts and basis; separates on the LP, then on the MILP. Ignores fixings."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.highs = problem, highspy.Highs()
        self.columns = np.arange(problem.size, dtype=np.int32)
        for option, value in (("output_flag", False), ("mip_rel_gap", 0.0)):
            self.highs.setOptionValue(option, value)
        self.highs.addVars(problem.size, np.zeros(problem.size), np.ones(problem.size))
        self.add(problem.constraints())

    def add(self, rows: list[Row]) -> bool:
        for row in rows:
            self.highs.addRow(row.lower, row.upper, len(row.indices), row.indices, row.coefficients)
        return bool(rows)

    def minimize(self, query: Query) -> Answer:
        size = len(self.columns)
        self.highs.changeColsCost(size, self.columns, query.cost)
        for integer in (0, 1):
            self.highs.changeColsIntegrality(size, self.columns, np.full(size, integer, np.uint8))
            while True:
                self.highs.run()
                x = np.array(self.highs.getSolution().col_value)
                if not self.add(self.problem.separate(x)):
                    break
            if np.allclose(x, x.round(), atol=1e-6):
                break
        return Answer(x.round().astype(np.int8), float(query.cost @ x.round()))


def instances(row: dict[str, str]) -> list[Instance]:
    return [build(f"tsp-{row['instance']}-m{row['scenarios']}-b{beta}") for beta in (1, 2, 3)]


def solve(solver: str, instance: Instance, limit: float, **given: str) -> Result:
    module, options = SOLVERS[solver].load(), configure(solver, given).options
    module.prepare(instance, options, print)
    return module.solve(instance, options, Limits(limit))


def table5(limit: float) -> None:
    total = worst = 0.0
    for row in ROWS:
        results = [solve("sd", instance, limit, drop="d0") for instance in instances(row)]
        deviation = fmean(result.bound for result in results) / float(row["sd_bound"]) - 1
        seconds, statuses = sum(r.time for r in results), {r.status for r in results}
        total, worst = total + seconds, max(worst, abs(deviation))
        print(
            f"{row['instance']:10}{row['scenarios']:>5} {deviation:+.3%} {seconds:6.2f} s",
            *statuses,
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"total {total:.1f} s, largest deviation {worst:.3%}, peak memory {peak:.0f} MB")


def oracles(limit: float) -> None:
    for name in ("tsp-gr24-m100-b2", "tsp-gr48-m100-b2"):
        instance = build(name)
        assert isinstance(instance.problem, Tour)
        ours = solve("sd", instance, limit, drop="d0")
        print(f"{name} built-in: bound {ours.bound:.2f} in {ours.time:.3f} s")
        rivals: list[LinearOracle] = [HighsOracle(instance.problem)]
        try:
            rivals.append(ConcordeOracle(instance.problem.graph))
        except InputError as error:
            print(error)
        for oracle in rivals:
            theirs = relax(oracle, instance.uncertainty, Settings(drop="d0"), Limits(limit))
            print(
                f"{name} {type(oracle).__name__}: {theirs.status}, bound {theirs.bound:.2f}, "
                f"{theirs.time / ours.time:.0f} times the time"
            )


def compare(peer: str, chosen: Iterable[Instance], limit: float) -> None:
    ratios, stopped = [], 0
    for instance in chosen:
        ours, theirs = (solve(solver, instance, limit) for solver in ("bb-sd-plus", peer))
        if max(ours.bound, theirs.bound) > min(ours.objective, theirs.objective) + 1e-3:
            raise SystemExit(f"{instance.name}: the two solvers contradict each other")
        ratios.append(theirs.time / ours.time)
        stopped += ours.status != "optimal" or theirs.status != "optimal"
        shown = (f"{r.status} {r.objective:.0f} {r.time:.3f} s" for r in (ours, theirs))
        print(f"{instance.name:22}", f" | {peer} ".join(shown), flush=True)
    print(
        f"{peer} takes {geometric_mean(ratios):.1f} times as long in the geometric mean "
        f"({min(ratios):.1f} to {max(ratios):.1f}); {stopped} of {len(ratios)} met the time limit"
    )


def robust(limit: float) -> None:
    rows = [row for row in ROWS if row["scenarios"] == "10" and row["instance"] != "gr120"]
    compare("scip", (instance for row in rows for instance in instances(row)), limit)


def gr48(limit: float) -> None:
    compare("gurobi", [build("tsp-gr48-m100-b3")], limit)


def main() -> None:
    parts = {part.__name__: part for part in (gr48, table5, oracles, robust)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["family", *parts])
    parser.add_argument("--time-limit", type=float, default=120.0)
    parser.add_argument(
        "--nodes", type=int, nargs="+", default=[20, 30, 40], help="of the family; 20 30 is short"
    )
    parser.add_argument("--draws", type=int, nargs="+", default=[6, 7, 8], help="of the family")
    arguments = parser.parse_args()
    if arguments.part == "family":
        names = (f"tsp-n{n}-m100-b3-d{draw}" for n in arguments.nodes for draw in arguments.draws)
        compare("gurobi", map(build, names), arguments.time_limit)
    else:
        parts[arguments.part](arguments.time_limit)


if __name__ == "__main__":
    main()
