"""The random checks of 0/1 models at length: solvers against enumeration, and damaged files.

    python benchmarks/model_exactness.py [--models 5000] [--files 20000] [--first 1000]

It needs gurobipy, and exits with 1 on any fault. The test suite runs the seeds below 1000 in part.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import gurobipy

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from damaged_models import damaged, verdict
from wide_models import WideModel

SOLVERS = ("bb-sd-plus", "scip", "highs", "gurobi")


def wrong_answers(seeds: range, folder: str) -> int:
    faults = infeasible = 0
    for seed in seeds:
        model = WideModel(seed)
        infeasible += not model.solutions
        for solver in SOLVERS:
            if fault := model.fault(solver, folder):
                print(f"model {seed}, {solver}: {fault}", flush=True)
                faults += 1
    print(f"{len(seeds)} models ({infeasible} infeasible), {len(SOLVERS)} solvers: {faults} wrong")
    return faults


def misread_files(seeds: range, folder: str) -> int:
    verdicts: Counter[str] = Counter()
    with gurobipy.Env(params={"OutputFlag": 0}) as gurobi:
        for seed in seeds:
            found = verdict(damaged(seed, folder), gurobi)
            verdicts[found] += 1
            if found == "different":
                print(f"file {seed} is read otherwise by HiGHS and Gurobi", flush=True)
    print(f"{len(seeds)} damaged files: {dict(verdicts)}")
    return verdicts["different"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    given = parser.parse_args()
    with TemporaryDirectory() as folder:
        faults = wrong_answers(range(given.first, given.first + given.models), folder)
        faults += misread_files(range(given.first, given.first + given.files), folder)
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
