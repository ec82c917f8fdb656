"""What each part of the solvers gains on the 40 reference instances.

plus    bb-sd-plus with each part switched off, and with no capabilities of the oracle
master  bb-sd with the HiGHS master in place of the dense simplex
"""

import argparse
from statistics import geometric_mean
from typing import Any

from reference import reference_rows

from robustbench.core.result import Limits, Result
from robustbench.core.settings import PARTS
from robustbench.instances.suite import build
from robustbench.solvers import bb_sd
from robustbench.solvers.config import SolverConfig, configure


def compare(configs: list[SolverConfig], limit: float) -> None:
    """Each config against the first. A run that reaches the limit understates its ratio."""
    results: list[list[Result]] = [[] for _ in configs]
    for row in reference_rows():
        instance = build(row["instance"])
        bb_sd.prepare(instance, configs[0].options, print)
        bb_sd.solve(instance, configs[0].options, Limits(0))  # Fills the instance's caches.
        for config, runs in zip(configs, results, strict=True):
            runs.append(bb_sd.solve(instance, config.options, Limits(limit)))
    for config, runs in zip(configs, results, strict=True):
        ratios = (
            f"{measure} x{_ratio(runs, results[0], measure):.2f}"
            for measure in ("time", "tree_nodes", "iterations")
        )
        print(f"{config.label:60}", *ratios, "solved", sum(r.status == "optimal" for r in runs))


def _ratio(runs: list[Result], base: list[Result], measure: str) -> float:
    pairs = zip(runs, base, strict=True)
    return geometric_mean(getattr(run, measure) / getattr(other, measure) for run, other in pairs)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["plus", "master"])
    parser.add_argument("--time-limit", type=float, default=10.0)
    arguments = parser.parse_args()
    variants: list[dict[str, Any]] = [{}, {"master": "highs"}]
    if arguments.part == "plus":
        black_box = {"reduced_cost_fixing": False, "local_search": False}
        variants = [{}, *({part: False} for part in PARTS), black_box]
    solver = "bb-sd-plus" if arguments.part == "plus" else "bb-sd"
    compare([configure(solver, variant) for variant in variants], arguments.time_limit)
