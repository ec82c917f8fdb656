"""Dolan-Moré performance profiles, and which of them a table of runs allows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robustbench.core.errors import InputError
from robustbench.report import paper
from robustbench.report.runs import TIME_FLOOR

METRICS = {"time": "time", "iterations": "iterations", "nodes": "tree_nodes"}
_MAX_PANELS = 30


@dataclass(frozen=True)
class Profile:
    """One panel: the costs of some configurations on the instances that all of them ran."""

    title: str
    metric: str
    costs: pd.DataFrame
    """Instances by configurations; infinite where unsolved."""
    left_out: int
    """Instances that only some of the configurations ran."""
    relative: bool = True

    @property
    def values(self) -> pd.DataFrame:
        """Each cost over the instance's best. Ties are all best; a failure never is."""
        if not self.relative:
            return self.costs
        return self.costs.div(self.costs.min(axis=1), axis=0).fillna(np.inf)


@dataclass(frozen=True)
class Chart:
    """The panels of one file."""

    name: str
    title: str
    panels: Sequence[Profile]


def profiles(runs: pd.DataFrame, metric: str, title: str = "") -> list[Profile]:
    """One profile, or several if the configurations have no instance in common.

    A missing run is not a failure, so its instance is left out. So is a configuration that does
    not count this metric: with zeros throughout it would win everywhere.
    """
    measured = runs[METRICS[metric]]
    if metric != "time":
        counted = (measured > 0).groupby(runs["config"]).transform("any")
        never_solved = ~runs["solved"].groupby(runs["config"]).transform("any")
        runs = runs[counted | (never_solved & counted.any())]
    floor = TIME_FLOOR if metric == "time" else 1
    cost = runs[METRICS[metric]].clip(lower=floor).where(runs["solved"], np.inf)
    costs = runs.assign(cost=cost).pivot(index="instance", columns="config", values="cost")
    costs = costs.dropna(axis=1, how="all")
    found = []
    while not costs.columns.empty:
        group = costs[_overlapping(costs)].dropna(how="all")
        common = group.dropna()
        found.append(Profile(title, metric, common, len(group) - len(common)))
        costs = costs.drop(columns=group.columns)
    return found


def general_charts(runs: pd.DataFrame, metric: str = "time", split: bool = False) -> list[Chart]:
    """A chart of the exact solvers and one of the root-bound solvers, with panels by problem."""
    charts = []
    for root_only, group in runs.groupby("root_only"):
        keys = ["problem", "uncertainty", "threads", *(["scenarios"] if split else [])]
        parts = group.groupby(keys, dropna=False)
        if split and len(parts) > _MAX_PANELS:
            raise InputError(
                f"splitting by scenario count gives {len(parts)} panels; the limit is {_MAX_PANELS}"
            )
        panels = [panel for key, part in parts for panel in profiles(part, metric, _title(*key))]
        if len(panels) == 1 and panels[0].costs.shape[1] == 1:
            # A lone solver is always the best, so its profile shows only how much it solved.
            panels.append(replace(panels[0], relative=False))
        name = f"profile{'_root' * bool(root_only)}_{metric}{'_by_scenarios' * split}"
        title = "Root-bound solvers" if root_only else "Exact solvers"
        charts.append(Chart(name, title, panels))
    return [chart for chart in charts if chart.panels]


def paper_charts(runs: pd.DataFrame) -> list[Chart]:
    """Those of the paper's three figures for which two configurations share an instance."""
    trees = paper.recipe_runs(runs, "mst")
    config = trees["config"]
    rules = trees[config.isin(paper.SD_RULES) & (trees["scenarios"] == 1000)]
    starts = trees[config.isin(paper.WARM_AND_COLD)]
    milp = trees["solver"].isin(paper.MILP_SOLVERS) & ~trees["root_only"]
    rivals = trees[milp | (config == paper.BB_SD)]
    against_milp = [p for p in _compared(rivals, "time", "nodes") if paper.BB_SD in p.costs]
    charts = [
        Chart("dropping_rules", "Dropping rules of SD", _compared(rules, "time", "iterations")),
        Chart("warm_start", "BB-SD with and without warm start", _compared(starts, "time")),
        Chart("bb_sd_vs_milp", "BB-SD against the MILP", against_milp),
    ]
    return [chart for chart in charts if chart.panels]


def _compared(runs: pd.DataFrame, *metrics: str) -> list[Profile]:
    panels = [
        panel
        for scenarios, part in runs.groupby("scenarios")
        for metric in metrics
        for panel in profiles(part, metric, _title("mst", "scenarios", 1, scenarios))
        if panel.costs.shape[1] > 1
    ]
    return panels if len(panels) <= _MAX_PANELS else []


def _overlapping(costs: pd.DataFrame) -> list[str]:
    """Configurations with an instance in common, taken from the most widely run downwards."""
    ran = costs.notna()
    chosen, common = [], pd.Series(True, index=costs.index)
    for config in ran.sum().sort_values(ascending=False, kind="stable").index:
        if (common & ran[config]).any():
            chosen.append(config)
            common &= ran[config]
    return sorted(chosen)


def _title(problem: str, uncertainty: str, threads: float, scenarios: float = np.nan) -> str:
    parts = [problem]
    if uncertainty != "scenarios":
        parts.append(uncertainty)
    if not np.isnan(scenarios):
        parts.append(f"{scenarios:.0f} scenarios")
    if threads != 1:
        parts.append(f"{threads:.0f} threads")
    return ", ".join(parts)
