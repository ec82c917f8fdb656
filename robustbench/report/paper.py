"""The paper's published figures, and the configurations that correspond to them."""

from importlib.resources import files

import pandas as pd

CITATION = (
    "Bettiol, Buchheim, De Santis and Rinaldi, “An oracle-based framework for robust "
    "combinatorial optimization”, Journal of Global Optimization 88, 27-51 (2024)"
)
TREES_PER_CELL = 30
TOURS_PER_CELL = 3

BB_SD = "bb-sd[d2,warm]"
SD_RULES = ("sd[d0]", "sd[d1]", "sd[d2]")
WARM_AND_COLD = ("bb-sd[d0,cold]", "bb-sd[d0,warm]", "bb-sd[d2,cold]", BB_SD)
TO_SD_BOUND = "scip[to-sd-bound]"
MILP_SOLVERS = ("scip", "gurobi", "highs")

_FILES = {
    1: "table1_dropping_rules.csv",
    2: "table2_warm_start_d0.csv",
    3: "table3_warm_start_d2.csv",
    4: "table4_bbsd_vs_cplex.csv",
    5: "table5_tsp_root_bounds.csv",
}


def published(number: int) -> pd.DataFrame:
    """One of the paper's five tables."""
    with (files("robustbench.report") / "paper_tables" / _FILES[number]).open("rb") as file:
        return pd.read_csv(file)


def recipe_runs(runs: pd.DataFrame, problem: str) -> pd.DataFrame:
    """The runs on generated instances of the paper's kind, whatever their size and draw.

    The paper's runs had one thread and were made once, so others do not count.
    """
    generated = runs["beta"].notna() & (runs["uncertainty"] == "scenarios")
    return runs[
        generated & (runs["problem"] == problem) & (runs["threads"] == 1) & (runs["repeat"] == 0)
    ]
