"""Tables for any runs: totals, means by size, speed-ups, and the best values known."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from robustbench.report.races import Race, entries, race
from robustbench.report.runs import SHIFT, cell_statistics
from robustbench.report.table import (
    Column,
    ReportTable,
    count,
    mean_count,
    percent,
    precise,
    rounded,
)

_FAMILY = (
    Column("problem", "problem"),
    Column("uncertainty", "set"),
    Column("goal", "goal"),
    Column("threads", "threads", count, usual=1),
)
"""Runs that differ in any of these are never averaged or compared."""
_SIZE = (
    Column("nodes", "nodes", count),
    Column("edges", "variables", count),
    Column("scenarios", "scenarios", count),
    Column("size", "size", count),
    Column("shape", "shape", precise),
)
_STATISTICS = (
    Column("config", "config"),
    Column("runs", "runs", count),
    Column("solved", "solved", count),
    Column("failed", "failed", count),
    Column("time", "mean", rounded, "time (s)"),
    Column("shifted_time", "SGM", rounded, "time (s)"),
    Column("tree_nodes", "tree nodes", mean_count),
    Column("iterations", "iterations", mean_count),
    Column("mean_gap", "mean", percent, "gap if unsolved"),
    Column("max_gap", "max", percent, "gap if unsolved"),
    Column("peak_memory", "peak MB", count),
)
_CONVENTIONS = (
    f"Means are over solved runs. SGM is the geometric mean of all times, shifted by {SHIFT:g} s, "
    "with unsolved runs charged the limit. Failed runs ended in an error or at the memory limit."
)
_NOTICEABLE = 0.1
"""Seconds below which being slower is not counted."""
_SPEED_UP = (
    Column("config", "config"),
    Column("baseline", "baseline"),
    Column("instances", "instances", count),
    Column("unsolved", "config", count, "unsolved"),
    Column("baseline_unsolved", "baseline", count, "unsolved"),
    Column("errors", "by error", count, "unsolved"),
    Column("speed_up", "mean", rounded, "speed-up"),
    Column("min_speed_up", "min", rounded, "speed-up"),
    Column("max_speed_up", "max", rounded, "speed-up"),
    Column("slower", "slower", count),
)
_BEST_KNOWN = (
    Column("instance", "instance"),
    Column("status", "status"),
    Column("objective", "objective", precise),
    Column("bound", "bound", precise),
    Column("gap", "gap", percent),
    Column("objective_config", "objective", None, "found by"),
    Column("bound_config", "bound", None, "found by"),
)


def totals(runs: pd.DataFrame) -> ReportTable:
    note = "Configurations may have run on different instances; the speed-ups use common ones."
    return _statistics("totals", "Totals", runs, _FAMILY, note)


def summary(runs: pd.DataFrame) -> ReportTable:
    return _statistics("summary", "Summary by size", runs, _FAMILY + _SIZE)


def speed_ups(runs: pd.DataFrame) -> ReportTable:
    """Every two configurations that have instances and a family in common, the faster first."""
    keys = [column.key for column in _FAMILY]
    rows = []
    for family, group in _with_goal(runs).groupby(keys):
        entered = entries(group)
        for first, second in itertools.combinations(entered, 2):
            result = race(entered[first], entered[second])
            if not result.times.size:
                continue
            if result.speed_up < 1:
                first, second, result = second, first, race(entered[second], entered[first])
            names = dict(zip(keys, family, strict=True), config=first, baseline=second)
            rows.append(names | _speed_up(result))
    columns = _FAMILY + _SPEED_UP
    frame = pd.DataFrame(rows, columns=[column.key for column in columns])
    note = (
        "A speed-up is the baseline's time over the config's; the mean is geometric, over their "
        "common instances. An unsolved run is charged the limit, the shorter one if they differ. "
        "“Slower” counts the instances on which the config lost and took over "
        f"{_NOTICEABLE:g} s. Different root-bound solvers compute different bounds."
    )
    frame = frame.sort_values([*keys, "config", "baseline"])
    return ReportTable("speedup", "Speed-ups", frame, columns, [note])


def best_known(runs: pd.DataFrame) -> ReportTable:
    """The best objective and bound of each instance, from any run that did not end in an error."""
    sound = runs[runs["status"] != "error"]
    frame = pd.DataFrame(index=pd.Index(sorted(set(runs["instance"])), name="instance"))
    for name, ascending in (("objective", True), ("bound", False)):
        ranked = sound[np.isfinite(sound[name])].sort_values(
            [name, "time"], ascending=[ascending, True]
        )
        best = ranked.drop_duplicates("instance").set_index("instance")
        frame[name], frame[f"{name}_config"] = best[name], best["config"]
    objective, bound = frame["objective"], frame["bound"]
    frame["gap"] = ((objective - bound) / objective.abs()).mask(bound >= objective, 0.0)
    solved = sound[sound["solved"]]
    optimal = solved[(solved["status"] == "optimal") & ~solved["root_only"]]
    statuses = {
        # Far beyond rounding; `verify` applies each instance's own tolerance.
        "conflict": bound - objective > 1e-5 * np.maximum(objective.abs(), bound.abs()) + 1e-5,
        "optimal": frame.index.isin(optimal["instance"]),
        "infeasible": frame.index.isin(solved.loc[solved["status"] == "infeasible", "instance"]),
    }
    frame["status"] = np.select(list(statuses.values()), list(statuses), "open")
    return ReportTable("best_known", "Best objective and bound", frame.reset_index(), _BEST_KNOWN)


def _with_goal(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(goal=np.where(runs["root_only"], "root bound", "optimum"))


def _statistics(
    name: str, title: str, runs: pd.DataFrame, keys: tuple[Column, ...], *notes: str
) -> ReportTable:
    frame = cell_statistics(_with_goal(runs), [*(column.key for column in keys), "config"])
    return ReportTable(name, title, frame, keys + _STATISTICS, [_CONVENTIONS, *notes])


def _speed_up(result: Race) -> dict[str, Any]:
    ratios = result.ratios
    return {
        "instances": ratios.size,
        "unsolved": (~result.solved[0]).sum(),
        "baseline_unsolved": (~result.solved[1]).sum(),
        "errors": result.errors,
        "speed_up": result.speed_up,
        "min_speed_up": ratios.min(),
        "max_speed_up": ratios.max(),
        "slower": ((ratios < 1) & (result.times[0] > _NOTICEABLE)).sum(),
    }
