"""Two configurations against each other, on the cells of the paper that both ran in full."""

from typing import NamedTuple

import pandas as pd

from robustbench.report import paper
from robustbench.report.summaries import Comparison, compare, timings_by_config

CELL = ["tsplib", "nodes", "scenarios"]
Cells = frozenset[tuple[str, float, float]]
_READ = (
    *("instance", "problem", "solver", "config", "label", "root_only", "status", "solved"),
    *("time", "charged", "time_limit", "iterations", "bound", "machine", "missed_limit"),
)
"""A report selects and joins runs some hundred times, which is slow with all of their columns."""


def cells_of(runs: pd.DataFrame) -> Cells:
    return frozenset(runs[CELL].itertuples(index=False, name=None))


def sound_runs(runs: pd.DataFrame, problem: str) -> pd.DataFrame:
    """Those on the paper's own instances, without errors or a solver that was ever wrong."""
    runs = paper.recipe_runs(runs, problem)
    is_sound = runs["paper"] & (runs["status"] != "error") & ~runs["discredited"]
    return runs.loc[is_sound, [*CELL, *_READ]]


def whole_cells(runs: pd.DataFrame, config: str, other: str) -> pd.DataFrame:
    """The runs of the two. A part of a cell might be its easy part, so it does not count."""
    if not {config, other} <= set(runs["config"].unique()):
        return runs.iloc[:0]
    both = runs[runs["config"].isin([config, other])]
    instances = paper.TREES_PER_CELL if both["problem"].iloc[0] == "mst" else paper.TOURS_PER_CELL
    return both[both.groupby(CELL)["instance"].transform("size") == 2 * instances]


def paired(both: pd.DataFrame, config: str, other: str) -> pd.DataFrame:
    """One row an instance; the columns of the other configuration's run end in `_other`."""
    first, second = both[both["config"] == config], both[both["config"] == other]
    return first.merge(second, on=["instance", *CELL], suffixes=("", "_other"))


def factor(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


WINNING = (
    "A solver wins if it solves a tenth more instances than the other, and at least five more. It "
    "also wins if it solves as many and is faster in the geometric mean, with a 95% interval that "
    "excludes 1. Every MILP configuration that was run is a rival."
)


def _clearly_more(solved: int, other: int) -> bool:
    return solved - other >= max(5, other / 10)


class Race(NamedTuple):
    comparison: Comparison
    """On the instances that at least one of the two solved. The others have no winner."""
    instances: int
    cells: Cells

    @property
    def speed_up(self) -> float:
        return self.comparison.speed_up

    @property
    def solved(self) -> tuple[int, int]:
        first, second = self.comparison.solved.sum(axis=1).tolist()
        return first, second

    @property
    def is_won(self) -> bool:
        """Whether the first solves clearly more, or as many and faster than chance would give."""
        first, second = self.solved
        return _clearly_more(first, second) or (
            first >= second and self.comparison.interval()[0] > 1
        )

    @property
    def is_lost(self) -> bool:
        first, second = self.solved
        return _clearly_more(second, first) or (
            second >= first and self.comparison.interval()[1] < 1
        )

    @property
    def shown(self) -> str:
        """The speed-up. An unsolved run is charged the limit, which is less than it would take."""
        first, second = (bool(row.all()) for row in self.comparison.solved)
        signs = {(True, True): "", (True, False): "≥ ", (False, True): "≤ ", (False, False): "≈ "}
        return signs[first, second] + factor(self.speed_up)


def race(runs: pd.DataFrame, config: str, other: str) -> Race | None:
    """At the shorter of their limits. None if they share no whole cell with a solved run."""
    both = whole_cells(runs, config, other)
    if both.empty:
        return None
    both = paper.at_common_limit(both)
    decided = both[both.groupby("instance")["solved"].transform("any")]
    if decided.empty:
        return None
    timings = timings_by_config(decided)
    comparison = compare(timings[config], timings[other])
    return Race(comparison, both["instance"].nunique(), cells_of(decided))
