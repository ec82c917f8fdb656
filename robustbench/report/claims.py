"""The paper's claims, each judged from the runs by a fixed rule."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustbench.report import paper
from robustbench.report.paper_races import (
    CELL,
    Cells,
    Race,
    cells_of,
    factor,
    paired,
    race,
    sound_runs,
    whole_cells,
)
from robustbench.report.runs import TIME_FLOOR

# --------------------------------------------------------------------------------------------------
# A claim, and how its verdict follows from the comparisons that test it.


HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
NOT_TESTED = "not tested in this run"
_WORST_FIRST = (NOT_TESTED, FAILS, IN_PART, HOLDS)
SCOPE = (
    "A claim is judged on the paper's own instances, in the cells that both configurations ran in "
    "full and without an error. A cell is the 30 trees or the 3 tours of one size, and a verdict "
    "speaks of the tested cells only. Times are compared within this run, never with the paper's. "
    "If a claim's comparisons disagree, it holds in part, and the least favourable one is listed."
)


class Finding(NamedTuple):
    """One comparison."""

    verdict: str
    figure: str
    detail: str = ""
    cells: Cells = frozenset()
    margin: float = 0.0
    """Among findings with one verdict, less is less favourable to the claim."""


@dataclass(frozen=True)
class Claim:
    key: str
    topic: str
    """The part of the page that has its tables and figure."""
    statement: str
    rule: str
    findings: Sequence[Finding]
    cells: int
    """How many the paper's evidence has."""
    needs_long_run: bool = False
    """Whether the quick tier leaves it untested."""

    @property
    def verdict(self) -> str:
        verdicts = {finding.verdict for finding in self.findings}
        if NOT_TESTED in verdicts:
            return NOT_TESTED
        return verdicts.pop() if len(verdicts) == 1 else IN_PART

    @property
    def deciding(self) -> Finding:
        """The least favourable finding. It has no cells if the runs for it are missing."""
        return min(
            self.findings, key=lambda f: (_WORST_FIRST.index(f.verdict), f.margin, -len(f.cells))
        )

    @property
    def lacks_runs(self) -> bool:
        return not self.deciding.cells

    @property
    def cells_tested(self) -> int:
        return len(frozenset().union(*(finding.cells for finding in self.findings)))


def claims(runs: pd.DataFrame) -> list[Claim]:
    trees, tours = sound_runs(runs, "mst"), sound_runs(runs, "tsp")
    return [*_dropping(trees), *_warm_start(trees), *_against_milp(trees), *_tours(tours)]


def tally(judged: Sequence[Claim]) -> str:
    """The verdicts in one sentence."""
    counts = Counter(claim.verdict for claim in judged)
    verbs = {
        HOLDS: ("holds", "hold"),
        IN_PART: ("holds in part", "hold in part"),
        FAILS: ("does not hold", "do not hold"),
        NOT_TESTED: ("is not tested in this run", "are not tested in this run"),
    }
    parts = [f"{counts[v]} {forms[counts[v] > 1]}" for v, forms in verbs.items() if counts[v]]
    return f"Of the paper's {len(judged)} claims, {joined(parts)}."


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _untested(config: str, other: str, where: str = "") -> Finding:
    return Finding(NOT_TESTED, f"{config} and {other} share no whole cell with solved runs{where}")


def _tested(findings: Iterable[Finding]) -> list[Finding]:
    """For comparisons of which any one is enough to test a claim."""
    findings = list(findings)
    tested = [finding for finding in findings if finding.verdict != NOT_TESTED]
    return tested or [max(findings, key=lambda finding: len(finding.cells))]


def _grade(holds: bool, holds_in_part: bool) -> str:
    return HOLDS if holds else IN_PART if holds_in_part else FAILS


# --------------------------------------------------------------------------------------------------
# Tables 1 to 3: what a setting does to the iterations and the time.


_EFFECT = (
    "It holds if our ratio shows at least half of the paper's effect, on a logarithmic scale. It "
    "holds in part if the effect is smaller, but its 95% interval excludes 1. An interval "
    "that has room for both 1 and half that effect decides nothing. A ratio is the geometric mean "
    "of the cells' ratios of means, over the instances that both solved. Two times count only if "
    "they are from one machine."
)
_SIMILAR, _NEAR = 1.1, 1.25
_NORMAL_QUANTILE = 1.96


class _Ratio(NamedTuple):
    """The first configuration's figure over the second's."""

    ours: float
    theirs: float
    low: float
    high: float
    """The ends of the 95% interval around ours."""
    instances: int
    cells: Cells
    more_solved: int
    """By the first than by the second, at the shorter of their limits."""


def _dropping(trees: pd.DataFrame) -> list[Claim]:
    roots = trees[trees["scenarios"] == 1000]

    def claim(key: str, statement: str, rule: str, measure: str) -> Claim:
        names = rule, "d0"
        finding = _effect(roots, f"sd[{rule}]", "sd[d0]", measure, names)
        return Claim(key, "dropping", statement, _EFFECT, [finding], 5)

    return [
        claim(
            "d1-iterations",
            "Dropping all inactive vertices (d1) adds iterations",
            "d1",
            "iterations",
        ),
        claim("d1-time", "Rule d1 also takes more time", "d1", "time"),
        claim("d2-time", "Rule d2 makes SD slightly faster", "d2", "time"),
    ]


def _warm_start(trees: pd.DataFrame) -> list[Claim]:
    def claim(key: str, statement: str, measure: str) -> Claim:
        findings = _tested(
            _effect(trees, f"bb-sd[{d},warm]", f"bb-sd[{d},cold]", measure, (f"warm {d}", "cold"))
            for d in ("d0", "d2")
        )
        return Claim(key, "warm-start", statement, _EFFECT, findings, 15)

    return [
        claim("warm-iterations", "The warm start cuts the iterations considerably", "iterations"),
        claim("warm-time", "The warm start cuts the time significantly", "time"),
        Claim(
            "d0-like-d2",
            "warm-start",
            "BB-SD performs very similarly under d0 and d2",
            f"It holds if the times are within a factor of {_SIMILAR}, and in part within {_NEAR}.",
            _tested(_similarity(trees, start) for start in ("warm", "cold")),
            15,
        ),
    ]


def _effect(
    runs: pd.DataFrame, config: str, other: str, measure: str, names: tuple[str, str]
) -> Finding:
    ratio = _ratio(runs, config, other, measure)
    if ratio is None:
        return _untested(config, other, _on_one_machine(runs))
    share = math.log(ratio.ours) / math.log(ratio.theirs)
    # The ratio leaves out unsolved runs, so the side that should be better must not have more.
    if ratio.theirs > 1:
        is_there = ratio.low > 1 and ratio.more_solved <= 0
    else:
        is_there = ratio.high < 1 and ratio.more_solved >= 0
    verdict = _grade(is_there and share >= 0.5, is_there and share > 0)
    finding = _ratio_finding(verdict, ratio, measure, names, share)
    # Data that would fit a verdict of "holds" as well as no effect at all must not refute a claim.
    half = math.sqrt(ratio.theirs)
    if ratio.low <= min(half, 1) and max(half, 1) <= ratio.high:
        return finding._replace(verdict=NOT_TESTED, figure=f"too noisy: {finding.figure}")
    return finding


def _similarity(trees: pd.DataFrame, start: str) -> Finding:
    configs = f"bb-sd[d2,{start}]", f"bb-sd[d0,{start}]"
    ratio = _ratio(trees, *configs, "time")
    if ratio is None:
        return _untested(*configs, _on_one_machine(trees))
    apart = max(ratio.ours, 1 / ratio.ours, 1 + abs(ratio.more_solved) / ratio.instances)
    verdict = _grade(apart <= _SIMILAR, apart <= _NEAR)
    return _ratio_finding(verdict, ratio, "time", (f"{start} d2", "d0"), -apart)


def _on_one_machine(runs: pd.DataFrame) -> str:
    return " on one machine" if runs["machine"].nunique() > 1 else ""


def _ratio_finding(
    verdict: str, ratio: _Ratio, measure: str, names: tuple[str, str], margin: float
) -> Finding:
    first, second = names
    figure = f"{first} takes {ratio.ours:.2f} × the {measure} of {second}"
    detail = (
        f"The 95% interval is {ratio.low:.2f} to {ratio.high:.2f}, on {ratio.instances} instances."
    )
    if ratio.more_solved:
        ahead = first if ratio.more_solved > 0 else second
        detail += f" In equal time, {ahead} solves {abs(ratio.more_solved)} more."
    return Finding(verdict, f"{figure} (paper: {ratio.theirs:.2f})", detail, ratio.cells, margin)


def _ratio(runs: pd.DataFrame, config: str, other: str, measure: str) -> _Ratio | None:
    both = whole_cells(runs, config, other)
    if both.empty:
        return None
    pairs = paired(both[both["solved"]], config, other)
    if measure == "time":
        # Machines differ by more than the effects that these claims are about.
        pairs = pairs[pairs["machine"] == pairs["machine_other"]]
    if len(pairs) < 2:
        return None
    values = pairs[[measure, f"{measure}_other"]].clip(lower=TIME_FLOOR)
    cells = values.groupby([pairs["nodes"], pairs["scenarios"]])
    totals = cells.sum()
    ratio = _geometric_mean(totals[measure] / totals[f"{measure}_other"])
    # By the delta method, an instance moves the ratio's logarithm by the difference of its shares.
    shares = values / cells.transform("sum")
    error = np.linalg.norm(shares[measure] - shares[f"{measure}_other"]) / len(totals)
    reach = math.exp(_NORMAL_QUANTILE * error)
    solved = paper.at_common_limit(both).groupby("config")["solved"].sum()
    return _Ratio(
        ratio,
        _papers_ratio(config, other, measure, totals.index),
        ratio / reach,
        ratio * reach,
        len(pairs),
        cells_of(pairs),
        int(solved[config] - solved[other]),
    )


def _papers_ratio(config: str, other: str, measure: str, cells: pd.Index) -> float:
    """Over those of `cells` that it solved in full, since elsewhere its means are over two sets.

    If there is none, it is over all cells that it solved in full.
    """
    ratios = _papers_ratios(config, other, measure)
    shared = ratios[ratios.index.isin(cells)]
    return _geometric_mean(ratios if shared.empty else shared)


@cache
def _papers_ratios(config: str, other: str, measure: str) -> pd.Series:
    theirs = paper.published_settings()
    theirs = theirs[theirs["solved"] == paper.TREES_PER_CELL]
    means = theirs.pivot(index=["nodes", "scenarios"], columns="config", values=measure)
    return (means[config] / means[other]).dropna()


def _geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


# --------------------------------------------------------------------------------------------------
# Table 4: the race with the MILP, as the scenarios and the graph grow.


_STRONGLY = (
    "It holds if BB-SD wins, and is twice as fast or solves a third more, as it does in the paper. "
    "It holds in part if BB-SD wins by less."
)


def _against_milp(trees: pd.DataFrame) -> list[Claim]:
    rivals = paper.milp_configs(trees) or ["scip"]

    def races(where: str, runs: pd.DataFrame, judge: Callable[[Race], str]) -> list[Finding]:
        return _tested(_race_finding(runs, rival, where, judge) for rival in rivals)

    def claim(scenarios: int, statement: str, rule: str, judge: Callable[[Race], str]) -> Claim:
        runs = trees[trees["scenarios"] == scenarios]
        findings = races("", runs, judge)
        return Claim(f"milp-{scenarios}", "milp", statement, rule, findings, 5, scenarios > 10)

    small = races(" on 20 nodes", trees[trees["nodes"] == 20], _loses)
    large = races(" from 40 nodes on", trees[trees["nodes"] >= 40], _wins)
    return [
        claim(10, "With 10 scenarios, BB-SD strongly outperforms the MILP", _STRONGLY, _wins_far),
        claim(100, "With 100 scenarios, it does so too", _STRONGLY, _wins_far),
        claim(1000, "With 1000 scenarios, it is still ahead", "It holds if BB-SD wins.", _wins),
        Claim(
            "milp-size",
            "milp",
            "The MILP wins on 20 nodes, and BB-SD from 40 on",
            "This is what Table 4 shows. It holds in part if one half of it does.",
            small + large,
            12,
            needs_long_run=True,
        ),
    ]


def _wins(result: Race) -> str:
    return HOLDS if result.is_won else FAILS


def _wins_far(result: Race) -> str:
    ours, theirs = result.solved
    is_far = result.speed_up >= 2 or 3 * ours >= 4 * theirs
    return _grade(result.is_won and is_far, result.is_won)


def _loses(result: Race) -> str:
    return HOLDS if result.is_lost else FAILS


def _race_finding(
    runs: pd.DataFrame, rival: str, where: str, judge: Callable[[Race], str]
) -> Finding:
    result = race(runs, paper.BB_SD, rival)
    if result is None:
        return _untested("BB-SD", "the MILP", where)
    ours, theirs = result.solved
    return Finding(
        judge(result),
        f"BB-SD is {result.shown} × as fast as {paper.name_of(runs, rival)}{where}",
        f"In equal time, it solves {ours} of {result.instances} instances against {theirs}.",
        result.cells,
        # The rival that comes closest to BB-SD tells most, whichever of them should win.
        result.speed_up,
    )


# --------------------------------------------------------------------------------------------------
# Table 5: root bounds for tours.


_ROUNDING = 1e-5
"""As a share of a bound. SD stops within a tolerance that is below this."""
_MUCH_LONGER, _OFTEN = 2.0, 1 / 3


def _tours(tours: pd.DataFrame) -> list[Claim]:
    sd = paper.sd_config(tours) or "sd[d0]"
    rivals = (paper.LAZY_TO_SD_BOUND, paper.TO_SD_BOUND)
    return [
        Claim(
            "bound",
            "tours",
            "On tours, SD's bound is much stronger than the LP's",
            "It holds if SD's bound is never the lower one, and its mean gain over the rows is at "
            "least half of that in the paper's table. It holds in part if there is a smaller "
            "gain. Both LPs count: the subtour LP, which the paper's text names, and the degree "
            "LP, which has the values of its table.",
            [
                _gain(tours, sd, "lp-subtour", "subtour LP"),
                _gain(tours, sd, "lp-degree", "degree LP"),
            ],
            30,
        ),
        Claim(
            "bound-time",
            "tours",
            "The MILP often needs much longer to reach that bound",
            f"It holds if the MILP takes at least {_MUCH_LONGER:g} times as long as SD in a third "
            "of the rows, as in the paper, and in part if it does in any. A row whose limit was "
            "too short to tell is left out.",
            _tested(_time_to_bound(tours, sd, rival) for rival in rivals),
            30,
        ),
    ]


def _gain(tours: pd.DataFrame, sd: str, lp: str, name: str) -> Finding:
    both = whole_cells(tours, sd, lp)
    if both.empty:
        return _untested(sd, lp)
    pairs = paired(both, sd, lp)
    is_solved = pairs["solved"] & pairs["solved_other"]
    pairs = pairs[is_solved.groupby([pairs[key] for key in CELL]).transform("all")]
    if pairs.empty:
        return _untested(sd, lp)
    gains = pairs["bound"] / pairs["bound_other"] - 1
    rows = pairs.groupby(["tsplib", "scenarios"])[["bound", "bound_other"]].mean()
    gain = (rows["bound"] / rows["bound_other"] - 1).mean()
    theirs = paper.published(5).set_index(["instance", "scenarios"]).reindex(rows.index)
    their_gain = (theirs["sd_bound"] / theirs["cplex_root_bound"] - 1).mean()
    is_stronger = gains.min() > -_ROUNDING and gain > _ROUNDING
    return Finding(
        _grade(is_stronger and gain >= their_gain / 2, is_stronger),
        f"SD gains {gain:z.2%} over the {name} (paper: {their_gain:.1%})",
        f"On {len(pairs)} instances, it gains from {gains.min():z.2%} to {gains.max():z.2%}.",
        cells_of(pairs),
        gain,
    )


def _time_to_bound(tours: pd.DataFrame, sd: str, rival: str) -> Finding:
    both = whole_cells(tours, sd, rival)
    if both.empty:
        return _untested(sd, rival)
    rows = paired(both, sd, rival).groupby(CELL)
    ratios = rows["charged_other"].mean() / rows["charged"].mean().clip(lower=TIME_FLOOR)
    is_reached = rows["solved_other"].all()
    is_longer = ratios >= _MUCH_LONGER
    is_decided = rows["solved"].all() & (is_longer | is_reached)
    decided, longer = int(is_decided.sum()), int((is_longer & is_decided).sum())
    if not decided:
        return _untested(sd, rival)
    at_least = "" if is_reached[is_decided].all() else "at least "
    return Finding(
        _grade(longer >= _OFTEN * decided, longer > 0),
        f"{paper.name_of(tours, rival)} takes {_MUCH_LONGER:g} × SD's time or more "
        f"in {longer} of {decided} rows",
        f"It takes {at_least}{factor(_geometric_mean(ratios[is_decided]))} times as long in the "
        "geometric mean. The paper's CPLEX takes twice as long as SD in 10 of its 30 rows.",
        frozenset(ratios.index[is_decided]),
        longer / decided,
    )
