"""The data of each chart. plots.py draws them."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustbench.campaign.record import UNPROVEN
from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.text import listed
from robustbench.report import paper
from robustbench.report.runs import (
    FAMILY,
    TIME_FLOOR,
    column_key,
    median_runs,
    parse_incumbents,
    select,
)
from robustbench.report.summaries import Comparison, compare, timings_by_config
from robustbench.report.table import counted, rounded

# --------------------------------------------------------------------------------------------------
# Dolan-Moré performance profiles, and which of them a table of runs allows.


MAX_PANELS = 30
MOST_GROUPS = 100


class Metric(NamedTuple):
    column: str
    name: str
    floor: float
    """A smaller value counts as this."""
    reached: str = ""
    """What the height of a curve counts, if the metric judges solutions and not proofs."""

    @property
    def is_gap(self) -> bool:
        """Whether it is a share of the best known value, and so needs no ratio to the best run."""
        return self.floor == 0

    @property
    def unit(self) -> str:
        return " (s)" if self.floor == TIME_FLOOR else ""


METRICS = {
    "time": Metric("time", "time", TIME_FLOOR),
    "iterations": Metric("iterations", "iterations", 1),
    "nodes": Metric("tree_nodes", "tree nodes", 1),
    "quality": Metric("primal_gap", "distance above the best known value", 0, "instances"),
    "bound": Metric("bound_gap", "distance below the best known value", 0, "instances"),
    "primal-integral": Metric("primal_integral", "primal integral", TIME_FLOOR, "instances"),
    "time-to-best": Metric(
        "time_to_best", "time to the best known value", TIME_FLOOR, "instances where it was reached"
    ),
}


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
    def configs(self) -> list[str]:
        return list(self.costs)

    @property
    def values(self) -> pd.DataFrame:
        """Each cost over the instance's best. Ties are all best; a failure never is."""
        if not self.relative:
            return self.costs
        return self.costs.div(self.costs.min(axis=1), axis=0).fillna(np.inf)


class LegendEntry(NamedTuple):
    label: str
    style: int


@dataclass(frozen=True)
class Chart:
    """The panels of one file. Each panel names its curves in `configs`."""

    name: str
    title: str
    panels: Sequence[Any]
    legend: dict[str, LegendEntry]


def _legend_of(runs: pd.DataFrame) -> dict[str, LegendEntry]:
    """A legend says of a configuration how often it was wrong."""
    wrong = runs.groupby("config")["wrong"].sum()
    found = {}
    for run in runs.drop_duplicates("config").itertuples():
        warning = f" (wrong in {counted(wrong[run.config], 'run')})" if wrong[run.config] else ""
        found[run.config] = LegendEntry(run.label + warning, run.style)
    return found


def profiles(runs: pd.DataFrame, metric: str, title: str = "") -> list[Profile]:
    """One profile, or several if the configurations have no instance in common.

    A missing run is not a failure, so its instance is left out.
    """
    runs = median_runs(
        runs.assign(cost=_costs(runs, METRICS[metric])).dropna(subset="cost"), ["cost"]
    )
    costs = runs.pivot(index="instance", columns="config", values="cost")
    found = []
    while not costs.columns.empty:
        group = costs[_overlapping(costs)].dropna(how="all")
        common = group.dropna()
        left_out = len(group) - len(common)
        found.append(Profile(title, metric, common, left_out, not METRICS[metric].is_gap))
        costs = costs.drop(columns=group.columns)
    return found


def general_charts(runs: pd.DataFrame, metric: str = "time", split: bool = False) -> list[Chart]:
    """A chart of the solvers that seek a solution and one of the others, with panels by family."""
    charts = []
    # Anyone's bounds can be compared.
    for root_only, group in runs.groupby(runs["root_only"] & (metric != "bound")):
        parts = _families(group, ["scenarios"] if split else [])
        if split and len(parts) > MAX_PANELS:
            raise InputError(
                f"splitting by scenario count gives {len(parts)} panels; the limit is {MAX_PANELS}"
            )
        panels = [p for title, part in parts for p in profiles(part, metric, title)]
        if len(panels) == 1 and panels[0].costs.shape[1] == 1 and panels[0].relative:
            # A lone solver is always the best, so its profile shows only how much it solved.
            panels.append(replace(panels[0], relative=False))
        name = f"profile_root_{metric}" if root_only else f"profile_{metric}"
        name += "_by_scenarios" if split else ""
        title = "Root-bound solvers" if root_only else "Exact solvers"
        title = "Solutions within the time limit" if METRICS[metric].reached else title
        legend = _legend_of(group)
        if metric == "bound":
            title, legend = "Strength of the bounds", _with_mean_times(legend, group)
        charts.append(Chart(name, title, panels, legend))
    return [chart for chart in charts if chart.panels]


def _families(runs: pd.DataFrame, more: Sequence[str] = ()) -> list[tuple[str, pd.DataFrame]]:
    """The title and the runs of each panel."""
    if (groups := runs["group"].nunique()) > MOST_GROUPS:
        raise InputError(f"{groups} groups are too many for a figure; the limit is {MOST_GROUPS}")
    parts = runs.groupby(
        ["problem", "uncertainty", "group_order", *FAMILY[2:], *more], dropna=False
    )
    return [(_family_title(*key[:2], *key[3:]), part) for key, part in parts]


def _with_mean_times(legend: dict[str, LegendEntry], runs: pd.DataFrame) -> dict[str, LegendEntry]:
    times = runs[runs["has_bound"]].groupby("config")["time"].mean()
    return legend | {
        config: legend[config]._replace(label=f"{legend[config].label}, mean {rounded(seconds)} s")
        for config, seconds in times.items()
    }


def paper_charts(runs: pd.DataFrame) -> list[Chart]:
    """Those of the paper's three figures for which two configurations share an instance."""
    trees = paper.recipe_runs(runs, "mst")
    config = trees["config"]
    rules = trees[config.isin(paper.SD_RULES) & (trees["scenarios"] == 1000)]
    starts = trees[config.isin(paper.WARM_AND_COLD)]
    rivals = trees[config.isin([paper.BB_SD, paper.LIBRARY_MASTER, *paper.milp_configs(trees)])]
    names = {each: paper.name_of(rivals, each) for each in set(rivals["config"])}
    rivals = rivals.assign(label=rivals["config"].map(names))
    against_milp = [p for p in _compared(rivals, "time", "nodes") if paper.BB_SD in p.costs]
    figures = [
        ("dropping_rules", "Dropping rules of SD", _compared(rules, "time", "iterations"), rules),
        ("warm_start", "BB-SD with and without warm start", _compared(starts, "time"), starts),
        ("bb_sd_vs_milp", "BB-SD against the MILP", against_milp, rivals),
    ]
    return [
        Chart(name, title, panels, _legend_of(drawn))
        for name, title, panels, drawn in figures
        if panels
    ]


def _family_title(
    problem: str, uncertainty: str, group: str, threads: float, scenarios: float = np.nan
) -> str:
    parts = [problem]
    if uncertainty != "scenarios":
        parts.append(uncertainty)
    if group:
        parts.append(group)
    if not np.isnan(scenarios):
        parts.append(f"{scenarios:.0f} scenarios")
    if threads != 1:
        parts.append(f"{threads:.0f} threads")
    return ", ".join(parts)


def _costs(runs: pd.DataFrame, metric: Metric) -> pd.Series:
    """Infinite for a run that did not get there, and NaN for one that takes no part."""

    def in_any_run(condition: pd.Series) -> pd.Series:
        return condition.groupby(runs["config"]).transform("any")

    costs = runs[metric.column].clip(lower=metric.floor)
    if metric.column == "bound_gap":
        return costs.mask(costs.notna() & runs["discredited"], np.inf).where(runs["gives_bounds"])
    if metric.reached:
        return costs.mask(costs.notna() & np.isinf(runs["primal_gap"]), np.inf)
    # No proof can be checked, so one false proof puts all of a solver's others in doubt.
    proven = runs["solved"] & ~runs["discredited"]
    takes_part = ~runs["heuristic"] | in_any_run(runs["solved"] | runs["wrong"])
    if metric.column != "time":
        # A solver that does not count this would win everywhere with its zeros.
        counts_it = in_any_run(runs[metric.column] > 0)
        takes_part &= counts_it | (~in_any_run(proven) & counts_it.any())
    return costs.where(proven, np.inf).where(takes_part)


def _compared(runs: pd.DataFrame, *metrics: str) -> list[Profile]:
    """A longer limit must not raise a curve, so each instance counts up to its shortest one."""
    panels = []
    for scenarios, part in paper.at_common_limit(runs).groupby("scenarios"):
        title = _family_title("mst", "scenarios", "", 1, scenarios)
        for metric in metrics:
            panels += [p for p in profiles(part, metric, title) if p.costs.shape[1] > 1]
    return panels if len(panels) <= MAX_PANELS else []


def _overlapping(costs: pd.DataFrame) -> list[str]:
    """Configurations with an instance in common, taken from the most widely run downwards."""
    ran = costs.notna()
    chosen, common = [], pd.Series(True, index=costs.index)
    for config in ran.sum().sort_values(ascending=False, kind="stable").index:
        if (common & ran[config]).any():
            chosen.append(config)
            common &= ran[config]
    return sorted(chosen)


# --------------------------------------------------------------------------------------------------
# Charts that show single instances: two solvers' times, a trend, and the progress on one.


_PROGRESS_TITLE = "Incumbent (falling) and bound (rising)"
_SAMPLES = 4
_MOST_WORDS = 30


@dataclass(frozen=True)
class Scatter:
    title: str
    across: str
    up: str
    comparison: Comparison
    configs = ()
    """It has no curves."""


@dataclass(frozen=True)
class Timeline:
    title: str
    histories: dict[str, Floats]
    """For each configuration, rows of a time, a bound and an objective."""
    best: float

    @property
    def configs(self) -> list[str]:
        return list(self.histories)


@dataclass(frozen=True)
class Trend:
    """A metric against a column, with a point for each run."""

    title: str
    metric: str
    column: str
    points: pd.DataFrame
    """The `config`, `x`, `y` and `ending` of each run. A run ends as `solved`, `unproven`, at a
    `limit` or `failed`."""

    @property
    def configs(self) -> list[str]:
        return sorted(set(self.points["config"]))


def trend_chart(runs: pd.DataFrame, column: str, metric: str = "time") -> Chart:
    """An unsolved run stands at its time limit, or at the count that it had reached by then."""
    xs, ys = runs[column_key(runs, column)], runs[METRICS[metric].column]
    proven = runs["solved"] & ~runs["discredited"]
    is_unproven = runs["status"].isin(UNPROVEN) | (runs["solved"] & ~proven)
    if metric == "time":
        ys = ys.where(proven | is_unproven, runs["charged"])
    elif not METRICS[metric].reached:  # A solver that does not count this has only zeros.
        ys = ys.where((ys > 0).groupby(runs["config"]).transform("any"))
    endings = np.select(
        [runs["failed"], proven, is_unproven], ["failed", "solved", "unproven"], "limit"
    )
    points = runs.assign(x=xs, y=ys.clip(lower=METRICS[metric].floor), ending=endings)
    points = points[xs.notna() & ~xs.isin(["", np.inf, -np.inf]) & np.isfinite(ys)]
    if points.empty:
        raise InputError(f"no run has values of both {column!r} and the metric {metric}")
    if xs.dtype != float and (count := points["x"].nunique()) > _MOST_WORDS:
        raise InputError(f"the column {column!r} holds {count} texts, too many for an axis")
    panels = [
        Trend(title, metric, column, part[["config", "x", "y", "ending"]])
        for title, part in _families(points)
    ]
    title = f"{metric.replace('-', ' ').capitalize()} against {column}"
    return Chart(f"{metric}_against_{_file_name(column)}", title, panels, _legend_of(runs))


def scatter_chart(runs: pd.DataFrame, first_name: str, second_name: str) -> Chart:
    """With a panel for each family. The first is drawn across, and the second upwards."""
    first, second = (_one_config(runs, name) for name in (first_name, second_name))
    both = runs[runs["config"].isin([first, second])]
    # As in a profile, a solver that was wrong once has proven nothing.
    proven = both["solved"] & ~both["discredited"]
    both, panels = both.assign(solved=proven), []
    for title, family in _families(both):
        timings = timings_by_config(family)
        if len(timings) == 2 and (result := compare(timings[first], timings[second])).times.size:
            panels.append(Scatter(title, first, second, result))
    if not panels:
        raise InputError(f"{first} and {second} must differ, and have an instance in common")
    name = f"scatter_{_file_name(first)}_vs_{_file_name(second)}"
    return Chart(name, "Time to solve each instance", panels, _legend_of(both))


def progress_chart(runs: pd.DataFrame, instance: str) -> Chart:
    names = sorted(set(runs["instance"]))
    # An instance's file names it too.
    name = instance if instance in names else re.split(r"[\\/]", instance)[-1].removesuffix(".json")
    if name not in names:
        nearest = difflib.get_close_matches(name, names, cutoff=0)
        raise InputError(
            f"no run is on the instance {instance!r}; the nearest are {listed(nearest)}"
        )
    its_runs = runs[runs["instance"] == name]
    if (drawn := _drawable(its_runs)).empty:
        raise InputError(f"no run on {name} has a solution or a bound to draw")
    return Chart(
        f"progress_{_file_name(name)}", _PROGRESS_TITLE, [_timeline(drawn)], _legend_of(runs)
    )


def sample_progress(runs: pd.DataFrame) -> Chart | None:
    """A few instances: of each size, the one with most solvers, and then with most time."""
    drawn = _drawable(runs[runs["history"].map(lambda h: isinstance(h, list) and len(h) > 0)])
    drawn = drawn if drawn["root_only"].all() else drawn[~drawn["root_only"]]
    by_instance = drawn.groupby("instance")
    ranked = drawn.assign(
        solvers=by_instance["solver"].transform("nunique"),
        total=by_instance["time"].transform("sum"),
    ).sort_values(["solvers", "total"], ascending=False)
    chosen = ranked.drop_duplicates([*FAMILY, "nodes", "scenarios", "size"])["instance"]
    # Variants of one solver run so close together that they would hide each other.
    variant = (drawn["config"] != drawn["solver"]) & (drawn["config"] != paper.BB_SD)
    drawn = drawn.iloc[variant.argsort(kind="stable")].drop_duplicates(["instance", "solver"])
    panels = [_timeline(drawn[drawn["instance"] == name]) for name in chosen.head(_SAMPLES)]
    return Chart("progress", _PROGRESS_TITLE, panels, _legend_of(runs)) if panels else None


def _one_config(runs: pd.DataFrame, name: str) -> str:
    found = sorted(set(select(runs, [name])["config"]))
    if name not in found and len(found) > 1:
        raise InputError(f"{name} has several configurations; name one of {', '.join(found)}")
    return name if name in found else found[0]


def _drawable(runs: pd.DataFrame) -> pd.DataFrame:
    """Of each configuration, the first repeat with the fewest threads."""
    has_values = np.isfinite(runs["objective"]) | np.isfinite(runs["bound"])
    runs = runs[has_values & (runs["status"] != "error")]
    runs = runs[runs["threads"] == runs.groupby("instance")["threads"].transform("min")]
    return runs.sort_values("repeat", kind="stable").drop_duplicates(["instance", "config"])


def _timeline(runs: pd.DataFrame) -> Timeline:
    histories = {run.config: _history(run) for run in runs.itertuples()}
    return Timeline(runs["instance"].iloc[0], histories, runs["best"].iloc[0])


def _history(run: Any) -> Floats:
    """It ends with the run's result. A runs.csv has the incumbents, but not the bounds."""
    points = run.history if isinstance(run.history, list) else []
    points = points or [(t, -np.inf, value) for t, value in parse_incumbents(run.incumbents)]
    history = np.array([*points, (run.time, run.bound, run.objective)], dtype=float)
    history[:, 0] = np.fmax.accumulate(np.fmax(history[:, 0], 1e-6))
    return history


def _file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name).strip("_")[:80]
