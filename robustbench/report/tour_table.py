"""The paper's Table 5: root bounds of the robust TSP."""

from typing import Any

import numpy as np
import pandas as pd

from robustbench.report import paper
from robustbench.report.table import Column, ReportTable, count, deviation, rounded, tenths
from robustbench.report.tree_tables import COMPARABLE

_CONFIGS = {
    "lp_degree": "lp-degree",
    "lp_subtour": "lp-subtour",
    "scip_root": "scip[root_only]",
    "scip_to_sd_bound": paper.TO_SD_BOUND,
}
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
    Column("scip_to_sd_bound_reached", "reached", None, "SCIP to SD bound"),
    Column("scip_to_sd_bound_time", "time", rounded, "SCIP to SD bound"),
    Column("paper_time_to_sd_bound", "paper (s)", rounded, "SCIP to SD bound"),
    Column("comparable", "comparable"),
)
_NOTES = (
    "Each figure is the mean over the solved runs of a row; the paper's rows have β = 1, 2 and 3. "
    "Times are seconds. The paper's times are from other hardware, and its MILP solver is CPLEX.",
    "The paper's “CPLEX root node” column stands beside the degree LP. Its text describes that "
    "column as the subtour relaxation, but the values are those of the LP with degree constraints "
    "alone, probably because lazy constraints are not separated at fractional points. The subtour "
    "LP is the relaxation that the text describes.",
)


def tour_tables(runs: pd.DataFrame) -> list[ReportTable]:
    """Table 5, if it has a run."""
    tours = paper.recipe_runs(runs, "tsp")
    tours = tours[(tours["solver"] == "sd") | tours["config"].isin(_CONFIGS.values())]
    if tours.empty:
        return []
    euclidean = tours["nodes"].map("euclidean-n{:.0f}".format)
    tours = tours.assign(tsplib=tours["tsplib"].mask(tours["tsplib"] == "", euclidean))
    theirs = paper.published(5).rename(columns=_PAPER_NAMES).set_index(["instance", "scenarios"])
    cells = theirs.to_dict("index")
    rows = [
        {"instance": name, "scenarios": scenarios, **_row(cell, cells.get((name, scenarios), {}))}
        for (name, scenarios), cell in tours.groupby(["tsplib", "scenarios"])
    ]
    frame = pd.DataFrame(rows, columns=[column.key for column in _COLUMNS])
    return [ReportTable("table5", "Table 5. Root bounds (r-TSP)", frame, _COLUMNS, _NOTES)]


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
        row[f"{key}_reached"] = f"{len(solved)} of {len(runs)}"
        obstacle = _obstacle(runs) if theirs else "no: not in the paper"
        if key in ("sd", "lp_degree"):
            change = row[f"{key}_bound"] / theirs.get(f"paper_{key}_bound", np.nan) - 1
            row[f"{key}_deviation"] = np.nan if obstacle else change
        # SCIP's misses have a column of their own.
        if obstacle and (key != "scip_to_sd_bound" or obstacle != "no: unsolved runs"):
            obstacles.append(obstacle)
    if not theirs and not cell.loc[cell["config"] != paper.TO_SD_BOUND, "solved"].all():
        obstacles = ["no: not in the paper, unsolved runs"]
    return {**row, "comparable": obstacles[0] if obstacles else COMPARABLE}


def _obstacle(runs: pd.DataFrame) -> str:
    if not runs["paper"].all():
        return "no: other instances"
    if len(runs) != paper.TOURS_PER_CELL:
        return "no: part of the cell"
    return "" if runs["solved"].all() else "no: unsolved runs"
