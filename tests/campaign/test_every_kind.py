from pathlib import Path

import pandas as pd
from campaign.support import invoke

from robustbench.problems.registry import PROBLEMS
from robustbench.uncertainty.registry import SETS


def test_each_kind_of_problem_and_set_goes_from_generate_to_report():
    problems = [name for name, kind in PROBLEMS.items() if kind.defines("generate")]
    pairs = [(problem, "scenarios") for problem in problems]
    pairs += [("selection", kind) for kind in SETS if kind != "scenarios"]
    for problem, uncertainty in pairs:
        size = 10 if problem == "model" else 4
        invoke(
            "generate",
            "--problem",
            problem,
            "--uncertainty",
            uncertainty,
            "--size",
            size,
            "--draws",
            1,
        )
    invoke("run", "--solver", "auto")
    runs = pd.read_csv("results/runs.csv")
    assert set(runs["status"]) == {"optimal"} and {"bb-sd-plus", "bertsimas-sim"} <= set(
        runs["method"]
    )
    assert (
        f"with {len(pairs)} solutions on {len(pairs)} instances: no faults"
        in invoke("verify").stdout
    )
    invoke("table")
    summary = pd.read_csv("results/tables/summary.csv")
    assert set(zip(summary["problem"], summary["uncertainty"], strict=True)) == set(pairs)
    assert set(summary["size"]) == {4, 10}
    page = Path(invoke("report").stdout.strip()).read_text()
    assert (
        all(f">{kind}<" in page for kind in (*problems, *SETS)) and "Performance profiles" in page
    )
