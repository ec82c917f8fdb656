"""The paper's Tables 1 to 4, on spanning trees, with its figures beside ours."""

import numpy as np
import pandas as pd

from robustbench.report import paper
from robustbench.report.runs import SHIFT, cell_statistics, shown_limits
from robustbench.report.table import (
    CONFIG,
    Column,
    ReportTable,
    count,
    deviation,
    mean_count,
    rounded,
)

COMPARABLE = "yes"
_CELL = ["nodes", "scenarios"]
_FIGURES = ["solved", "time", "tree_nodes", "iterations"]
_CONVENTIONS = (
    f"Means are over solved runs. SGM is the geometric mean of all times, shifted by {SHIFT:g} s, "
    "with unsolved runs charged the limit. A deviation needs the paper's 30 instances, all solved "
    "here and there. The paper's times are from other hardware, with a limit of one hour."
)
_ERRATA = (
    "Errata in the paper: its scenario counts for 40 nodes are corrected here; its 115000 "
    "iterations for 30 nodes, 100 scenarios and a cold start are probably 1150000."
)
_CPLEX = "The paper's figures beside a MILP solver are those of CPLEX."


def tree_tables(runs: pd.DataFrame) -> list[ReportTable]:
    """Those of the four tables that have a run."""
    trees = paper.recipe_runs(runs, "mst")
    tables = [_dropping_rules(trees), _warm_start(trees, 2), _warm_start(trees, 3), _milp(trees)]
    return [table for table in tables if not table.frame.empty]


def _dropping_rules(runs: pd.DataFrame) -> ReportTable:
    theirs = paper.published(1).assign(scenarios=1000, solved=paper.TREES_PER_CELL)
    theirs["config"] = "sd[" + theirs["drop"] + "]"
    runs = runs[runs["config"].isin(paper.SD_RULES)]
    frame = _beside(runs, theirs)
    title = "Table 1. Dropping rules of SD at the root (r-MSTP)"
    return ReportTable("table1", title, frame, _columns("iterations"), [_conventions(runs)])


def _warm_start(runs: pd.DataFrame, number: int) -> ReportTable:
    drop = "d0" if number == 2 else "d2"
    configs = {"no": f"bb-sd[{drop},cold]", "yes": f"bb-sd[{drop},warm]"}
    theirs = paper.published(number)
    theirs["config"] = theirs["warm_start"].map(configs)
    runs = runs[runs["config"].isin(configs.values())]
    frame = _beside(runs, theirs)
    title = f"Table {number}. BB-SD with and without warm start, rule {drop} (r-MSTP)"
    notes = [_conventions(runs), _ERRATA] if number == 2 else [_conventions(runs)]
    return ReportTable(f"table{number}", title, frame, _columns("tree_nodes", "iterations"), notes)


def _milp(runs: pd.DataFrame) -> ReportTable:
    runs = runs[
        ~runs["root_only"] & ((runs["solver"] != "bb-sd") | (runs["config"] == paper.BB_SD))
    ]
    milp = sorted(set(runs.loc[runs["solver"].isin(paper.MILP_SOLVERS), "config"]))
    theirs = paper.published(4)
    theirs["config"] = [[paper.BB_SD] if name == "bb-sd" else milp for name in theirs["solver"]]
    frame = _beside(runs, theirs.explode("config").dropna(subset="config"))
    other_solver = frame["config"].isin(milp) & frame["paper_solved"].notna()
    same_instances = frame["paper_instances"].eq(frame["runs"]) & frame["runs"].eq(
        paper.TREES_PER_CELL
    )
    frame.loc[other_solver & same_instances, "comparable"] = "no: other solver"
    frame.loc[other_solver, "tree_nodes_deviation"] = np.nan
    title = "Table 4. BB-SD against the MILP and other solvers (r-MSTP)"
    return ReportTable("table4", title, frame, _columns("tree_nodes"), [_conventions(runs), _CPLEX])


def _conventions(runs: pd.DataFrame) -> str:
    """A table is quoted apart from its campaign, so it names the limit behind its counts."""
    limits = shown_limits(runs["time_limit"], "s")
    return f"{_CONVENTIONS} Our limit: {' or '.join(limits)}."


def _beside(runs: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    keys = [*_CELL, "config"]
    theirs = theirs.reindex(columns=keys + _FIGURES).astype(
        {"nodes": float, "scenarios": float, "config": runs["config"].dtype}
    )
    theirs = theirs.rename(columns={name: f"paper_{name}" for name in _FIGURES})
    frame = cell_statistics(runs, keys).merge(theirs, on=keys, how="left")
    frame["edges"] = frame["nodes"] * (frame["nodes"] - 1) / 2
    obstacles = {
        "no: not in the paper": frame["paper_solved"].isna(),
        "no: other instances": frame["paper_instances"] < frame["runs"],
        "no: part of the cell": frame["runs"] != paper.TREES_PER_CELL,
        "no: unsolved runs": frame["solved"] < frame["runs"],
        "no: unsolved in the paper": frame["paper_solved"] < paper.TREES_PER_CELL,
    }
    frame["comparable"] = np.select(list(obstacles.values()), list(obstacles), COMPARABLE)
    for name in ("tree_nodes", "iterations"):
        change = frame[name] / frame[f"paper_{name}"] - 1
        frame[f"{name}_deviation"] = change.where(frame["comparable"] == COMPARABLE)
    return frame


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
        Column("paper_time", "paper", "{:.2f}".format, "time (s)"),
    ]
    for name in counts:
        group = name.replace("_", " ")
        columns += [
            Column(name, "ours", mean_count, group),
            Column(f"paper_{name}", "paper", "{:.7g}".format, group),
            Column(f"{name}_deviation", "dev.", deviation, group),
        ]
    return [*columns, Column("comparable", "comparable")]
