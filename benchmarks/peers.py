"""BB-SD beside SCIP, HiGHS and Gurobi on the reference instances, in one run."""

import argparse
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

import pandas as pd
from reference import reference_rows, write_instances


def measure(draws: tuple[int, ...], jobs: int, highs: bool, limit: float) -> pd.DataFrame:
    solvers = ["bb-sd", "bb-sd-plus", "scip", *(["gurobi"] if find_spec("gurobipy") else [])]
    if highs:
        solvers.append("highs")
    with tempfile.TemporaryDirectory() as folder:
        write_instances(draws, Path(folder, "instances"))
        command = [sys.executable, "-m", "robustbench"]
        options = [f"--time-limit={limit}", f"--jobs={jobs}", *(f"--solver={s}" for s in solvers)]
        subprocess.run([*command, "run", *options], cwd=folder, check=True)
        subprocess.run([*command, "verify"], cwd=folder, check=True)
        return pd.read_csv(Path(folder, "results", "runs.csv"))


def show(runs: pd.DataFrame) -> None:
    runs = runs.assign(solved=runs["status"] == "optimal")
    runs["charged"] = runs["time"].where(runs["solved"], runs["time_limit"])
    optima = runs["instance"].map({r["instance"]: float(r["optimum"]) for r in reference_rows()})
    runs["deviation"] = (runs["objective"] - optima).abs().where(runs["solved"])
    summary = runs.groupby("solver").agg(
        solved=("solved", "sum"),
        geometric_mean_seconds=("charged", geometric_mean),
        slowest=("charged", "max"),
        largest_deviation=("deviation", "max"),
    )
    print(summary.to_string(float_format="{:.3g}".format))
    times = runs.pivot(index="instance", columns="solver", values="charged")
    if "highs" in times:
        times["the better of scip and highs"] = times[["scip", "highs"]].min(axis=1)
    for ours in ("bb-sd", "bb-sd-plus"):
        for other in times.columns.difference([ours, "bb-sd-plus"]):
            ratios = times[other] / times[ours]
            print(
                f"{ours} is {geometric_mean(ratios):.1f} times as fast as {other}; at least "
                f"{ratios[times[other] > 0.1].min():.1f} times where that takes over 0.1 s"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--highs", action="store_true", help="also run highs, which is slow here")
    parser.add_argument("--limit", type=float, default=60.0, help="seconds for each run")
    arguments = parser.parse_args()
    show(measure(tuple(arguments.draws), arguments.jobs, arguments.highs, arguments.limit))
