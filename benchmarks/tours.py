"""The tour oracle on the paper's instances; needs the TSPLIB files.

table5   all 90 SD root bounds: time, memory, and deviation from the paper
oracles  SD with the built-in oracle, with HiGHS, and with Concorde if there is one
robust   robust optima for 10 scenarios and up to 58 nodes: bb-sd-plus beside scip
"""

import argparse
import csv
import resource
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


def robust(limit: float) -> None:
    ratios = []
    for row in ROWS:
        if row["scenarios"] == "10" and row["instance"] != "gr120":
            for instance in instances(row):
                ours, scip = (solve(solver, instance, limit) for solver in ("bb-sd-plus", "scip"))
                ratios.append(scip.time / ours.time)
                shown = (f"{r.status} {r.objective:.0f} {r.time:.2f} s" for r in (ours, scip))
                print(f"{instance.name:22}", " | scip ".join(shown), flush=True)
    print(f"scip takes {geometric_mean(ratios):.1f} times as long, in the geometric mean")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table5, oracles, robust)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--time-limit", type=float, default=120.0)
    arguments = parser.parse_args()
    parts[arguments.part](arguments.time_limit)
