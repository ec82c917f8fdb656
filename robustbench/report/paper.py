"""The paper's published figures, and its tables made from our runs."""

import re
from functools import cache, partial
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from robustbench.report.runs import cell_statistics, sgm_note, shown_limits
from robustbench.report.table import (
    CONFIG,
    Column,
    ReportTable,
    count,
    deviation,
    mean_count,
    rounded,
    tenths,
)

# --------------------------------------------------------------------------------------------------
# The paper's published figures, and the configurations that correspond to them.


CITATION = (
    "Bettiol, Buchheim, De Santis and Rinaldi, “An oracle-based framework for robust "
    "combinatorial optimization”, Journal of Global Optimization 88, 27-51 (2024)"
)
TREES_PER_CELL = 30
TOURS_PER_CELL = 3

BB_SD = "bb-sd[d2,warm]"
SD_RULES = ("sd[d0]", "sd[d1]", "sd[d2]")
WARM_AND_COLD = ("bb-sd[d0,cold]", "bb-sd[d0,warm]", "bb-sd[d2,cold]", BB_SD)
LIBRARY_MASTER = "bb-sd[d2,warm,master=highs]"
LAZY_MILP = "scip[separation=lazy]"
TO_SD_BOUND = "scip[to-sd-bound]"
LAZY_TO_SD_BOUND = "scip[separation=lazy,to-sd-bound]"
MILP_SOLVERS = ("scip", "gurobi", "highs")
NAMES = {
    BB_SD: "BB-SD",
    LIBRARY_MASTER: "BB-SD with its master in HiGHS",
    LAZY_MILP: "SCIP with lazy subtours",
    LAZY_TO_SD_BOUND: "SCIP with lazy subtours",
    "scip": "tuned SCIP",
    TO_SD_BOUND: "tuned SCIP",
}
"""What the comparisons with the MILP call these configurations."""
TIME_LIMIT = 3600

_FILES = {
    1: "table1_dropping_rules.csv",
    2: "table2_warm_start_d0.csv",
    3: "table3_warm_start_d2.csv",
    4: "table4_bbsd_vs_cplex.csv",
    5: "table5_tsp_root_bounds.csv",
}


@cache
def published(number: int) -> pd.DataFrame:
    """One of the paper's five tables. It is shared, so change only a copy."""
    with (files("robustbench.report") / "paper_tables" / _FILES[number]).open("rb") as file:
        return pd.read_csv(file)


@cache
def published_settings() -> pd.DataFrame:
    """Its Tables 1 to 3 as one, with the `config` of ours that each row stands for."""
    roots = published(1).assign(scenarios=1000, solved=TREES_PER_CELL)
    tables = [roots.assign(config="sd[" + roots["drop"] + "]")]
    for number, drop in ((2, "d0"), (3, "d2")):
        table = published(number)
        configs = {"no": f"bb-sd[{drop},cold]", "yes": f"bb-sd[{drop},warm]"}
        tables.append(table.assign(config=table["warm_start"].map(configs)))
    return pd.concat(tables, ignore_index=True)


def recipe_runs(runs: pd.DataFrame, problem: str) -> pd.DataFrame:
    """The runs on generated instances of the paper's kind, whatever their size and draw.

    The paper's runs had one thread and were made once, so others do not count.
    """
    generated = runs["beta"].notna() & (runs["uncertainty"] == "scenarios")
    generated &= runs["parameters"] == ""  # A user's own parameter may be called beta.
    return runs[
        generated & (runs["problem"] == problem) & (runs["threads"] == 1) & (runs["repeat"] == 0)
    ]


def is_stand_in(runs: pd.DataFrame) -> pd.Series:
    """Whether a run is on a random tour that `reproduce` takes where a TSPLIB file is missing."""
    sizes = [int(re.sub(r"\D", "", name)) for name in published(5)["instance"]]
    is_random = (runs["problem"] == "tsp") & runs["beta"].notna() & (runs["tsplib"] == "")
    return is_random & runs["nodes"].isin(sizes) & (runs["draw"] == 1) & runs["root_only"]


def name_of(runs: pd.DataFrame, config: str) -> str:
    """The user's display name, else ours, else the configuration itself."""
    label = next(iter(runs.loc[runs["config"] == config, "label"]), config)
    return NAMES.get(config, config) if label == config else label


def milp_configs(trees: pd.DataFrame) -> list[str]:
    """The paper's baseline comes first."""
    configs = trees.loc[trees["solver"].isin(MILP_SOLVERS) & ~trees["root_only"], "config"]
    return sorted(set(configs), key=lambda config: (config != LAZY_MILP, config != "scip", config))


def at_common_limit(runs: pd.DataFrame) -> pd.DataFrame:
    """As if all runs on an instance had had the shortest of their limits.

    A run does not count as solved in a time in which its copy on the usual machine was not.
    """
    limit = runs.groupby("instance")["time_limit"].transform("min")
    is_late = (runs["time_limit"] > limit) & (runs["time"] > limit)
    is_late |= runs["missed_limit"] >= limit
    return runs.assign(solved=runs["solved"] & ~is_late, time_limit=limit)


# --------------------------------------------------------------------------------------------------
# The paper's Tables 1 to 4, on spanning trees, with its figures beside ours.


COMPARABLE = "yes"
_CELL = ["nodes", "scenarios"]
_MEANS = ["time", "tree_nodes", "iterations"]
_FIGURES = ["solved", *_MEANS]
EASIEST = (
    "Where the paper solved only k of 30, its means are over those k. They are compared with the "
    "means of our k easiest, which are the k solved runs with the fewest iterations."
)
_CONVENTIONS = (
    "A deviation needs runs on all of the paper's 30 instances. The paper's times are from other "
    "hardware, with a limit of one hour."
)
ERRATA = (
    "Errata in the paper: its scenario counts for 40 nodes are corrected here; its 115000 "
    "iterations for 30 nodes, 100 scenarios and a cold start are probably 1150000, and the "
    "deviation is from that."
)
_MISPRINTED_ITERATIONS = {115_000: 1_150_000}
_RIVALS = (
    "The paper's figures beside a MILP solver are those of CPLEX. With separation=lazy, a MILP "
    "solver separates subtours at integral points only, as in the paper; without it, it is tuned. "
    "With master=highs, BB-SD solves its master with an LP library, as in the paper."
)


def tree_tables(runs: pd.DataFrame) -> list[ReportTable]:
    """Those of the four tables that have a run."""
    trees = recipe_runs(runs, "mst")
    parts = (
        (_dropping_rules, trees["config"].isin(SD_RULES)),
        (partial(_warm_start, 2, "d0"), trees["config"].isin(WARM_AND_COLD[:2])),
        (partial(_warm_start, 3, "d2"), trees["config"].isin(WARM_AND_COLD[2:])),
        (_milp, ~trees["root_only"]),
    )
    return [make(trees[chosen]) for make, chosen in parts if chosen.any()]


def _dropping_rules(runs: pd.DataFrame) -> ReportTable:
    frame = _beside(runs, published_settings())
    title = "Table 1. Dropping rules of SD at the root (r-MSTP)"
    return ReportTable("table1", title, frame, _columns("iterations"), [_conventions(runs)])


def _warm_start(number: int, drop: str, runs: pd.DataFrame) -> ReportTable:
    frame = _beside(runs, published_settings())
    title = f"Table {number}. BB-SD with and without warm start, rule {drop} (r-MSTP)"
    notes = [_conventions(runs), EASIEST, *([ERRATA] if number == 2 else [])]
    return ReportTable(f"table{number}", title, frame, _columns("tree_nodes", "iterations"), notes)


def _milp(runs: pd.DataFrame) -> ReportTable:
    milp = milp_configs(runs)
    theirs = published(4).copy()
    theirs["config"] = theirs["solver"].map({"bb-sd": [BB_SD, LIBRARY_MASTER], "cplex": milp}.get)
    frame = _beside(runs, theirs.explode("config").dropna(subset="config"))
    other_solver = frame["config"].isin(milp) & frame["paper_solved"].notna()
    same_instances = frame["paper_instances"].eq(frame["runs"]) & frame["runs"].eq(TREES_PER_CELL)
    frame.loc[other_solver & same_instances, "comparable"] = "no: other solver"
    compared = ["tree_nodes_deviation", *(f"easiest_{name}" for name in _MEANS)]
    frame.loc[other_solver, compared] = np.nan
    title = "Table 4. BB-SD against the MILP and other solvers (r-MSTP)"
    notes = [_conventions(runs), EASIEST, _RIVALS]
    return ReportTable("table4", title, frame, _columns("tree_nodes"), notes)


def _conventions(runs: pd.DataFrame) -> str:
    """A table is quoted apart from its campaign, so it names the limit behind its counts."""
    limits = shown_limits(runs["time_limit"], "s")
    means = f"Means are over solved runs. {sgm_note(runs)}"
    return f"{means} {_CONVENTIONS} Our limit: {' or '.join(limits)}."


def _beside(runs: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    keys = [*_CELL, "config"]
    theirs = theirs.reindex(columns=keys + _FIGURES).astype(
        {"nodes": float, "scenarios": float, "config": runs["config"].dtype}
    )
    theirs = theirs.rename(columns={name: f"paper_{name}" for name in _FIGURES})
    frame = cell_statistics(runs, keys).merge(theirs, on=keys, how="left")
    frame = frame.join(runs[~runs["solved"]].groupby(keys)["time_limit"].min(), on=keys)
    frame = frame.join(_easiest(runs, theirs, keys), on=keys)
    frame["edges"] = frame["nodes"] * (frame["nodes"] - 1) / 2
    obstacles = {
        "no: not in the paper": frame["paper_solved"].isna(),
        "no: other instances": frame["paper_instances"] < frame["runs"],
        "no: part of the cell": frame["runs"] != TREES_PER_CELL,
        "no: unsolved runs": frame["solved"] < frame["paper_solved"],
        "no: failed runs": frame["failed"] > 0,
    }
    frame["comparable"] = np.select(list(obstacles.values()), list(obstacles), COMPARABLE)
    is_compared = frame["comparable"] == COMPARABLE
    references = {
        "tree_nodes": frame["paper_tree_nodes"],
        "iterations": frame["paper_iterations"].replace(_MISPRINTED_ITERATIONS),
    }
    for name, reference in references.items():
        frame[f"{name}_deviation"] = (frame[f"easiest_{name}"] / reference - 1).where(is_compared)
    is_part = is_compared & (frame["paper_solved"] < TREES_PER_CELL)
    for name in _MEANS:
        frame[f"easiest_{name}"] = frame[f"easiest_{name}"].where(is_part)
    return frame


def _easiest(runs: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each cell's means over as many runs as the paper solved, by rising iterations."""
    solved = runs[runs["solved"]].merge(theirs[[*keys, "paper_solved"]], on=keys)
    solved = solved.sort_values(["iterations", "instance"])
    easiest = solved[solved.groupby(keys).cumcount() < solved["paper_solved"]]
    return easiest.groupby(keys)[_MEANS].mean().add_prefix("easiest_")


def _columns(*counts: str) -> list[Column]:
    columns = [
        Column("nodes", "nodes", count, role="family"),
        Column("edges", "edges", count, role="family"),
        Column("scenarios", "scenarios", count, role="family"),
        CONFIG,
        Column("runs", "runs", count),
        Column("wrong", "wrong", count, usual=0),
        Column("solved", "ours", count, "solved"),
        Column("paper_solved", "paper", count, "solved"),
        Column("time", "ours", rounded, "time (s)"),
        Column("shifted_time", "SGM", rounded, "time (s)"),
        Column("easiest_time", "k easiest", rounded, "time (s)"),
        Column("paper_time", "paper", "{:.2f}".format, "time (s)"),
    ]
    for name in counts:
        group = name.replace("_", " ")
        columns += [
            Column(name, "ours", mean_count, group),
            Column(f"easiest_{name}", "k easiest", mean_count, group),
            Column(f"paper_{name}", "paper", "{:.7g}".format, group),
            Column(f"{name}_deviation", "dev.", deviation, group),
        ]
    return [*columns, Column("comparable", "comparable")]


# --------------------------------------------------------------------------------------------------
# The paper's Table 5: root bounds of the robust TSP.


_CONFIGS = {
    "lp_degree": "lp-degree",
    "lp_subtour": "lp-subtour",
    "scip_root": "scip[root_only]",
    "lazy_to_sd_bound": LAZY_TO_SD_BOUND,
    "scip_to_sd_bound": TO_SD_BOUND,
}
_TO_SD_BOUND = (LAZY_TO_SD_BOUND, TO_SD_BOUND)
_READ = [
    *("tsplib", "scenarios", "paper", "solver", "config"),
    *("solved", "failed", "bound", "time", "time_limit"),
]
_PAPER_NAMES = {
    "sd_bound": "paper_sd_bound",
    "sd_time": "paper_sd_time",
    "cplex_root_bound": "paper_lp_degree_bound",
    "cplex_root_time": "paper_lp_degree_time",
    "cplex_time_to_sd_bound": "paper_time_to_sd_bound",
}
_COLUMNS = (
    Column("instance", "instance", role="key"),
    Column("scenarios", "scen.", count, role="key"),
    Column("sd_config", "config", None, "SD", names_configs=True),
    Column("sd_bound", "bound", tenths, "SD"),
    Column("paper_sd_bound", "paper", tenths, "SD"),
    Column("sd_deviation", "dev.", deviation, "SD"),
    Column("sd_time", "time", rounded, "SD"),
    Column("paper_sd_time", "paper (s)", "{:.2f}".format, "SD"),
    Column("lp_degree_bound", "bound", tenths, "degree LP"),
    Column("paper_lp_degree_bound", "paper", tenths, "degree LP"),
    Column("lp_degree_deviation", "dev.", deviation, "degree LP"),
    Column("lp_degree_time", "time", rounded, "degree LP"),
    Column("paper_lp_degree_time", "paper (s)", "{:.2f}".format, "degree LP"),
    Column("lp_subtour_bound", "bound", tenths, "subtour LP"),
    Column("lp_subtour_time", "time", rounded, "subtour LP"),
    Column("scip_root_bound", "bound", tenths, "SCIP root"),
    Column("scip_root_time", "time", rounded, "SCIP root"),
    Column("lazy_to_sd_bound_reached", "reached", None, "lazy SCIP to SD bound"),
    Column("lazy_to_sd_bound_time", "time", rounded, "lazy SCIP to SD bound"),
    Column("scip_to_sd_bound_reached", "reached", None, "tuned SCIP to SD bound"),
    Column("scip_to_sd_bound_time", "time", rounded, "tuned SCIP to SD bound"),
    Column("paper_time_to_sd_bound", "paper (s)", rounded, "tuned SCIP to SD bound"),
    Column("comparable", "comparable"),
)
TOUR_NOTES = (
    "Each figure is the mean over the solved runs of a row; the paper's rows have β = 1, 2 and 3. "
    "Times are seconds. The paper's times are from other hardware, and its MILP solver is CPLEX. "
    "Lazy SCIP separates subtours at integral points only, as CPLEX does in the paper.",
    "The paper's “CPLEX root node” column stands beside the degree LP. Its text describes that "
    "column as the subtour relaxation, but the values are those of the LP with degree constraints "
    "alone, probably because lazy constraints are not separated at fractional points. The subtour "
    "LP is the relaxation that the text describes.",
)


def tour_tables(runs: pd.DataFrame) -> list[ReportTable]:
    """Table 5, if it has a run."""
    tours = recipe_runs(runs, "tsp")
    tours = tours[(tours["solver"] == "sd") | tours["config"].isin(_CONFIGS.values())]
    if tours.empty:
        return []
    euclidean = tours["nodes"].map("euclidean-n{:.0f}".format)
    tours = tours.assign(tsplib=tours["tsplib"].mask(tours["tsplib"] == "", euclidean))
    theirs = published(5).rename(columns=_PAPER_NAMES).set_index(["instance", "scenarios"])
    cells = theirs.to_dict("index")
    rows = [
        {"instance": name, "scenarios": scenarios, **_row(cell, cells.get((name, scenarios), {}))}
        for (name, scenarios), cell in tours[_READ].groupby(["tsplib", "scenarios"])
    ]
    frame, missed = pd.DataFrame(rows), [f"{key}_missed" for key in ("sd", *_CONFIGS)]
    frame = frame.reindex(columns=frame.columns.union([column.key for column in _COLUMNS] + missed))
    return [ReportTable("table5", "Table 5. Root bounds (r-TSP)", frame, _COLUMNS, TOUR_NOTES)]


def sd_config(runs: pd.DataFrame) -> str:
    """The paper's sd[d0] unless another has solved more: all of them reach the same bound."""
    solved = runs[runs["solver"] == "sd"].groupby("config")["solved"].sum()
    return max(solved.index, key=lambda name: (solved[name], name == "sd[d0]"), default="")


def _row(cell: pd.DataFrame, theirs: dict[str, Any]) -> dict[str, Any]:
    configs = {"sd": sd_config(cell), **_CONFIGS}
    row: dict[str, Any] = {"sd_config": configs["sd"], **theirs}
    obstacles = []
    for key, config in configs.items():
        runs = cell[cell["config"] == config]
        if runs.empty:
            continue
        solved = runs[runs["solved"]]
        row[f"{key}_bound"], row[f"{key}_time"] = solved["bound"].mean(), solved["time"].mean()
        row[f"{key}_missed"] = missed = _missed(runs) if len(solved) < len(runs) else None
        row[f"{key}_reached"] = f"{len(solved)} of {len(runs)}" if len(solved) else missed
        obstacle = _obstacle(runs) if theirs else "no: not in the paper"
        if key in ("sd", "lp_degree"):
            change = row[f"{key}_bound"] / theirs.get(f"paper_{key}_bound", np.nan) - 1
            row[f"{key}_deviation"] = np.nan if obstacle else change
        # SCIP's misses have a column of their own.
        if obstacle and (config not in _TO_SD_BOUND or obstacle != "no: unsolved runs"):
            obstacles.append(obstacle)
    if not theirs and not cell.loc[~cell["config"].isin(_TO_SD_BOUND), "solved"].all():
        obstacles = ["no: not in the paper, unsolved runs"]
    return {**row, "comparable": obstacles[0] if obstacles else COMPARABLE}


def _missed(runs: pd.DataFrame) -> str:
    """What became of the runs that did not finish, such as "1 of 3 not within 60 s"."""
    unsolved = runs[~runs["solved"]]
    endings = {
        f"not within {unsolved['time_limit'].min():g} s": (~unsolved["failed"]).sum(),
        "failed": unsolved["failed"].sum(),
    }
    parts = [
        ending if number == len(runs) else f"{number} of {len(runs)} {ending}"
        for ending, number in endings.items()
        if number
    ]
    return ", ".join(parts)


def _obstacle(runs: pd.DataFrame) -> str:
    if not runs["paper"].all():
        return "no: other instances"
    if len(runs) != TOURS_PER_CELL:
        return "no: part of the cell"
    return "" if runs["solved"].all() else "no: unsolved runs"
