"""Two configurations timed against each other on the instances that both ran."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustbench.core.arrays import Floats
from robustbench.report.runs import TIME_FLOOR

CONFIDENCE = 0.95
_ROUNDING = 1e-12
"""Means over different numbers of equal times may differ by this share."""


class Timings(NamedTuple):
    """One configuration's runs."""

    instance: np.ndarray
    """Each run's instance, as a position in `shortest_limit`."""
    charged: Floats
    limit: Floats
    solved: np.ndarray
    error: np.ndarray
    shortest_limit: Floats
    """For each instance of all configurations. It is NaN for those that this one did not run."""


@dataclass(frozen=True)
class Comparison:
    """Arrays have a row for each of the two configurations, and a column for each instance."""

    times: Floats
    """The geometric mean over the repeats."""
    solved: np.ndarray
    """Whether every repeat was."""
    errors: np.ndarray

    @property
    def ratios(self) -> Floats:
        """The second's time over the first's."""
        return self.times[1] / self.times[0]

    @property
    def speed_up(self) -> float:
        return float(np.exp(np.log(self.ratios).mean()))

    def interval(self) -> tuple[float, float]:
        """Student's interval for the mean logarithm of the ratios, turned back into a ratio.

        An instance is one observation, however often it was run: repeats are not independent.
        """
        from scipy import stats

        logs = np.log(self.ratios)
        if self.solved.any(axis=0).sum() < 2:  # Equal limits do not show equal speeds.
            return np.nan, np.nan
        error = logs.std(ddof=1) / np.sqrt(len(logs))
        reach = stats.t.ppf((1 + CONFIDENCE) / 2, len(logs) - 1) * error
        return float(np.exp(logs.mean() - reach)), float(np.exp(logs.mean() + reach))

    def p_value(self) -> float:
        """Of Wilcoxon's two-sided signed-rank test on the logarithms of the ratios.

        An unsolved run's time is censored: the true one is longer by an unknown amount. So an
        instance has a winner only if the faster of the two solved it, and is a tie otherwise.
        """
        from scipy import stats

        logs = np.log(self.ratios)
        if len(logs) < 2:
            return np.nan
        decided = logs[np.where(logs > 0, *self.solved) & (np.abs(logs) > _ROUNDING)]
        return float(stats.wilcoxon(decided).pvalue) if decided.size else 1.0


def timings_by_config(runs: pd.DataFrame) -> dict[str, Timings]:
    positions, instances = pd.factorize(runs["instance"])
    columns = [runs[key].to_numpy() for key in ("charged", "time_limit", "solved")]
    errors = (runs["status"] == "error").to_numpy()
    found = {}
    for config, rows in sorted(runs.groupby("config").indices.items()):
        charged, limit, solved, error = (column[rows] for column in (*columns, errors))
        shortest = np.full(len(instances), np.nan)
        np.fmin.at(shortest, positions[rows], limit)
        found[config] = Timings(positions[rows], charged, limit, solved, error, shortest)
    return found


def compare(first: Timings, second: Timings) -> Comparison:
    """Both are cut off at the shorter limit: otherwise giving up early would count as speed."""
    limits = np.minimum(first.shortest_limit, second.shortest_limit)
    return Comparison(
        *map(np.stack, zip(_cut_off(first, limits), _cut_off(second, limits), strict=True))
    )


def _cut_off(timings: Timings, limits: Floats) -> tuple[Floats, np.ndarray, np.ndarray]:
    """One row of each array of a `Comparison`, for the instances whose limit is not NaN."""

    def by_instance(values: np.ndarray) -> np.ndarray:
        return np.bincount(timings.instance, values, len(limits))[~np.isnan(limits)]

    limit = limits[timings.instance]
    in_time = timings.solved & ~((timings.limit > limit) & (timings.charged > limit))
    times = np.where(in_time | np.isinf(limit), timings.charged, limit)
    logs = by_instance(np.log(np.maximum(times, TIME_FLOOR))) / by_instance(np.ones(len(times)))
    return np.exp(logs), by_instance(~in_time) == 0, by_instance(timings.error) > 0
