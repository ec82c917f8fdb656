"""How a set of runs differs from the paper's experiment: what it left out, and what it replaced."""

from collections.abc import Mapping, Sequence

import pandas as pd

from robustbench.report import paper
from robustbench.report.claims import Claim, joined
from robustbench.report.paper_races import race, sound_runs
from robustbench.report.runs import shown_limits
from robustbench.report.table import ReportTable

_TREES, _TOURS = 450, 90
_LIBRARIES = {"scip": "SCIP", "gurobi": "Gurobi", "highs": "HiGHS"}
_BASELINE = "the paper's baseline, the MILP with lazy subtours,"


def stand_ins(runs: pd.DataFrame) -> str:
    """The warning that random tours took the place of the TSPLIB instances, if they did."""
    if not paper.is_stand_in(runs).any():
        return ""
    return (
        "Table 5 has random Euclidean tours in place of the paper's TSPLIB instances. They are not "
        "compared with the paper, and test no claim. To get the files, install the extra tsplib "
        "(pip install tsplib95) and run the same command with a network, which downloads them. Or "
        "put gr17.tsp and the other nine into a folder that ROBUSTBENCH_TSPLIB names."
    )


def gaps(runs: pd.DataFrame, tables: Mapping[str, ReportTable]) -> list[str]:
    """What is missing for a comparison with every entry of the paper's tables."""

    def compared(*names: str) -> int:
        frames = (tables[name].frame for name in names if name in tables)
        return sum(int((frame["comparable"] == paper.COMPARABLE).sum()) for frame in frames)

    trees, tours = sound_runs(runs, "mst"), sound_runs(runs, "tsp")
    raced = trees[trees["config"].isin(paper.milp_configs(trees))]
    lazy_trees = (trees["config"] == paper.LAZY_MILP).sum()
    lazy_tours = (tours["config"] == paper.LAZY_TO_SD_BOUND).sum()
    timed = tours[tours["config"].isin([paper.TO_SD_BOUND, paper.LAZY_TO_SD_BOUND])]
    counts = (
        (compared("table1"), 15, "entries of Table 1"),
        (compared("table2", "table3"), 60, "entries of Tables 2 and 3"),
        (raced["instance"].nunique(), _TREES, "trees in Table 4's race"),
        (compared("table5"), 30, "rows of Table 5"),
        (timed["instance"].nunique(), _TOURS, "tours in Table 5's last column"),
    )
    found = [_missing(*each) for each in counts if each[0] < each[1]]
    lazy = ((lazy_trees, _TREES, "trees"), (lazy_tours, _TOURS, "tours"))
    if lacking := [_missing(*each) for each in lazy if each[0] < each[1]]:
        found.append(f"{_BASELINE} on {joined(lacking)}")
    return found


def _missing(done: int, total: int, what: str) -> str:
    return f"{total - done} of the {total} {what}" if done else f"all {total} {what}"


def left_out(runs: pd.DataFrame, tables: Mapping[str, ReportTable], judged: Sequence[Claim]) -> str:
    missing = gaps(runs, tables)
    sentences = ["; ".join(missing) + "."] if missing else []
    numbers = [str(k) for k, c in enumerate(judged, 1) if c.lacks_runs and c.needs_long_run]
    if numbers:
        subject = f"Claims {joined(numbers)} need" if numbers[1:] else f"Claim {numbers[0]} needs"
        sentences.append(f"{subject} the longer run, make reproduce-extended (under an hour).")
    return " ".join(sentences)


def replaced(runs: pd.DataFrame) -> str:
    """A part of the paper's set-up is named only if these runs had something else in its place."""
    trees, tours = paper.recipe_runs(runs, "mst"), paper.recipe_runs(runs, "tsp")
    runs = pd.concat([trees, tours])
    found = []
    if solvers := sorted(set(runs["solver"]) & set(paper.MILP_SOLVERS)):
        found.append(f"CPLEX by {joined([_LIBRARIES[name] for name in solvers])}")
    with_master = runs.loc[runs["solver"].isin(["sd", "bb-sd"]), "config"]
    if not with_master.str.contains("master=highs").all():
        gain = race(sound_runs(runs, "mst"), paper.BB_SD, paper.LIBRARY_MASTER)
        effect = f"makes BB-SD {gain.shown} × as fast" if gain else "accounts for much of our lead"
        found.append(f"the LP library in SD's master by compiled code, which {effect}")
    if not tours.loc[tours["solver"] == "sd", "config"].str.contains("oracle=concorde").all():
        found.append("Concorde by our own tour oracle")
    if limits := shown_limits(runs.loc[runs["time_limit"] != paper.TIME_LIMIT, "time_limit"], "s"):
        shortest, *longer = limits
        found.append(f"the limit of one hour by {' to '.join([shortest, *longer[-1:]])}")
    return "; ".join(found) + "." if found else ""


def master_share(runs: pd.DataFrame) -> list[str]:
    """How much of BB-SD's lead is the method, and how much our compiled master."""
    trees = sound_runs(runs, "mst")
    compiled = race(trees, paper.BB_SD, paper.LIBRARY_MASTER)
    if compiled is None:
        return [
            "Our BB-SD has a compiled master, where the paper's calls an LP library. This run does "
            "not show how much of the lead is due to that; the option master=highs does."
        ]
    found = [
        "The paper solves SD's master with an LP library. With our compiled master, BB-SD is "
        f"{compiled.shown} × as fast as with HiGHS, on {compiled.instances} instances. That factor "
        "is the implementation's, and not the method's."
    ]
    for rival in paper.milp_configs(trees):
        result, name = race(trees, paper.LIBRARY_MASTER, rival), paper.name_of(trees, rival)
        if result and result.is_lost and (reverse := race(trees, rival, paper.LIBRARY_MASTER)):
            found.append(
                f"With HiGHS, it loses against {name}, which is {reverse.shown} × as fast."
            )
        elif result:
            outcome = "wins" if result.is_won else "has no clear lead"
            found.append(
                f"With HiGHS, it {outcome} against {name}, and is {result.shown} × as fast."
            )
    return found
