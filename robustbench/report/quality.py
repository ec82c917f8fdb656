"""How good a run's solutions were, and how soon they came, beside the best known solution."""

import json
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from robustbench.campaign.job import last_moment

MEASURES = ("primal_gap", "primal_integral", "time_to_best")

Incumbents = Sequence[Sequence[float]]
"""Pairs of a time and an objective, each later and better than the one before."""


def measures(runs: pd.DataFrame) -> pd.DataFrame:
    """`MEASURES` for each run. A measure is infinite if the run never got there.

    It is NaN if it does not apply: the run seeks only a bound, no solution of the instance is
    known, or the run was stored without the times of its solutions.
    """
    # All runs of an instance are followed equally long. Otherwise a short limit would be a gain.
    exact = runs[~runs["root_only"]]
    ends = exact["time_limit"].where(np.isfinite(exact["time_limit"]), exact["time"])
    horizons = runs["instance"].map(ends.groupby(exact["instance"]).max())
    found = np.full((len(runs), len(MEASURES)), np.nan)
    for row, (run, horizon) in enumerate(zip(runs.itertuples(), horizons, strict=True)):
        if run.root_only or not math.isfinite(run.best):
            continue
        timed = parse_incumbents(run.incumbents)
        incumbents = [
            (min(seconds, horizon), run.best if objective <= run.best + run.slack else objective)
            for seconds, objective in timed or [(min(run.time, run.time_limit), run.objective)]
            if seconds <= last_moment(run.time_limit) and objective < math.inf and not run.failed
        ]
        found[row, 0] = gap_to(run.best, incumbents[-1][1] if incumbents else math.inf)
        if timed or not incumbents:
            integral = primal_integral(incumbents, run.best, horizon)
            reached = min(
                (t for t, objective in incumbents if objective == run.best), default=np.inf
            )
            found[row, 1:] = integral, reached
    return pd.DataFrame(found, index=runs.index, columns=MEASURES)


def gap_to(best: float, objective: float) -> float:
    """As a share of the best value. Where that is 0, any other solution is 100% off."""
    if objective <= best or objective == math.inf:
        return max(objective - best, 0.0)
    return (objective - best) / abs(best) if best else 1.0


def primal_integral(incumbents: Incumbents, best: float, horizon: float) -> float:
    """The integral over time of a gap that is 1 without a solution, and never more than that."""
    total, since, gap = 0.0, 0.0, 1.0
    for seconds, objective in incumbents:
        total += gap * (seconds - since)
        larger = max(abs(objective), abs(best))
        since, gap = seconds, min(abs(objective - best) / larger, 1.0) if larger else 0.0
    return total + gap * (horizon - since)


def parse_incumbents(text: str) -> Incumbents:
    """A cell of a runs.csv, which anyone may have edited. What is not understood is unknown."""
    try:
        return [(float(seconds), float(objective)) for seconds, objective in json.loads(text)]
    except (ValueError, TypeError):
        return []
