"""The paper's five claims, each judged from the runs by a fixed rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from robustbench.report import paper
from robustbench.report.paper import sd_config
from robustbench.report.summaries import compare, timings_by_config
from robustbench.report.table import rounded

CONFIRMED, NOT_CONFIRMED, NOT_TESTED = "confirmed", "not confirmed", "not tested"
SCOPE = (
    "A claim is judged on the paper's own instances, in the cells (30 spanning-tree instances or 3 "
    "tour instances of one size) that both configurations ran in full and without an error. A "
    "verdict holds for those cells only."
)
_MATCH = 0.15
"""How far from its target a ratio of iterations may be and still be “about” it."""
_STRONGER = 0.001


class Finding(NamedTuple):
    verdict: str
    text: str


@dataclass(frozen=True)
class Claim:
    statement: str
    rule: str
    findings: Sequence[Finding]

    @property
    def verdict(self) -> str:
        verdicts = {finding.verdict for finding in self.findings}
        if NOT_CONFIRMED in verdicts:
            return NOT_CONFIRMED
        return CONFIRMED if verdicts == {CONFIRMED} else NOT_TESTED


def claims(runs: pd.DataFrame) -> list[Claim]:
    runs = runs[runs["paper"] & (runs["status"] != "error")]
    trees, tours = paper.recipe_runs(runs, "mst"), paper.recipe_runs(runs, "tsp")
    roots = trees[trees["scenarios"] == 1000]
    milp = trees[trees["solver"].isin(paper.MILP_SOLVERS) & ~trees["root_only"]]
    warm_starts = [
        _iterations(trees, f"bb-sd[{d},warm]", f"bb-sd[{d},cold]", lambda r: abs(r - 0.5) <= _MATCH)
        for d in ("d0", "d2")
    ]
    return [
        Claim(
            "Dropping every inactive vertex (d1) costs iterations",
            f"With 1000 scenarios, SD takes over {_MATCH:.0%} more iterations under d1 than d0.",
            [_iterations(roots, "sd[d1]", "sd[d0]", lambda ratio: ratio > 1 + _MATCH)],
        ),
        Claim(
            "Rule d2 about matches d0",
            f"With 1000 scenarios, SD's iterations under d2 are within {_MATCH:.0%} of d0's.",
            [_iterations(roots, "sd[d2]", "sd[d0]", lambda ratio: abs(ratio - 1) <= _MATCH)],
        ),
        Claim(
            "The warm start about halves the iterations",
            f"Warm, BB-SD takes {0.5 - _MATCH:.2f} to {0.5 + _MATCH:.2f} times the iterations that "
            "it takes cold, under each of d0 and d2 that was run.",
            _tested(warm_starts),
        ),
        Claim(
            "BB-SD beats the MILP",
            "Against every MILP configuration that was run, BB-SD solves at least as many "
            "instances and is faster in the geometric mean, with unsolved runs charged the limit. "
            "The paper's MILP solver is CPLEX.",
            _tested(
                [_against_milp(trees, config) for config in sorted(set(milp["config"])) or ["scip"]]
            ),
        ),
        Claim(
            "SD's root bound is stronger than the LP's",
            f"On tours, SD's bound is never the lower one and is over {_STRONGER:.1%} higher on "
            "average, against both LPs: the degree LP, which has the paper's values, and the "
            "subtour LP, which its text describes. The paper says “much stronger”; the margins "
            "above show by how much.",
            [_bounds(tours, "lp-degree"), _bounds(tours, "lp-subtour")],
        ),
    ]


def _whole_cells(runs: pd.DataFrame, config: str, other: str, size: int) -> pd.DataFrame:
    """One row an instance; the columns of the other configuration's run end in `_other`."""
    first, second = runs[runs["config"] == config], runs[runs["config"] == other]
    pairs = first.merge(second, on="instance", suffixes=("", "_other"))
    cells = pairs.groupby(["tsplib", "nodes", "scenarios"])
    return pairs[cells["instance"].transform("size") == size]


def _both_solved(runs: pd.DataFrame, config: str, other: str, size: int) -> pd.DataFrame:
    pairs = _whole_cells(runs, config, other, size)
    return pairs[pairs["solved"] & pairs["solved_other"]]


def _iterations(
    runs: pd.DataFrame, config: str, other: str, holds: Callable[[float], bool]
) -> Finding:
    pairs = _both_solved(runs, config, other, paper.TREES_PER_CELL)
    if not pairs["iterations_other"].sum():
        return _untested(config, other)
    ratio = pairs["iterations"].sum() / pairs["iterations_other"].sum()
    text = f"{config} takes {ratio:.2f} times the iterations of {other}"
    return _finding(holds(ratio), f"{text}, on {len(pairs)} instances that both solved.")


def _against_milp(runs: pd.DataFrame, milp: str) -> Finding:
    pairs = _whole_cells(runs, paper.BB_SD, milp, paper.TREES_PER_CELL)
    if not (pairs["solved"] | pairs["solved_other"]).any():
        return _untested(paper.BB_SD, milp)
    timings = timings_by_config(runs[runs["instance"].isin(pairs["instance"])])
    result = compare(timings[paper.BB_SD], timings[milp])
    ours, theirs = result.solved.sum(axis=1)
    return _finding(
        ours >= theirs and result.speed_up > 1,
        f"{paper.BB_SD} is {rounded(result.speed_up)} times as fast as {milp}, and solves {ours} "
        f"of {len(pairs)} instances against {theirs}.",
    )


def _bounds(runs: pd.DataFrame, lp: str) -> Finding:
    pairs = _both_solved(runs, sd_config(runs), lp, paper.TOURS_PER_CELL)
    if pairs.empty:
        return _untested("sd", lp)
    margins = (pairs["bound"] - pairs["bound_other"]) / pairs["bound_other"].abs()
    return _finding(
        margins.min() > -1e-5 and margins.mean() > _STRONGER,
        f"SD's bound differs from {lp}'s by {margins.mean():+z.2%} on average "
        f"({margins.min():+z.2%} to {margins.max():+z.2%}), on {len(pairs)} instances.",
    )


def _finding(holds: bool, text: str) -> Finding:
    return Finding(CONFIRMED if holds else NOT_CONFIRMED, text)


def _untested(config: str, other: str) -> Finding:
    return Finding(NOT_TESTED, f"{config} and {other} share no whole cell with solved runs.")


def _tested(findings: list[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.verdict != NOT_TESTED] or findings
