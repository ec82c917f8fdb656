"""Two configurations timed against each other on the instances that both ran."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustbench.core.arrays import Floats
from robustbench.report.runs import TIME_FLOOR

_FIELDS = ["charged", "time_limit", "solved", "error"]


@dataclass(frozen=True)
class Race:
    """Arrays have a row for each of the two configurations, and a column for each instance."""

    times: Floats
    solved: np.ndarray
    errors: int
    """Instances on which either run ended in an error."""

    @property
    def ratios(self) -> Floats:
        """The second's time over the first's."""
        return self.times[1] / self.times[0]

    @property
    def speed_up(self) -> float:
        return float(np.exp(np.log(self.ratios).mean()))


def entries(runs: pd.DataFrame) -> dict[str, Floats]:
    """Each configuration's runs in the form that `race` takes: aligned, NaN where not run."""
    positions, instances = pd.factorize(runs["instance"])
    values = runs.assign(error=runs["status"] == "error")[_FIELDS].to_numpy(dtype=float)
    found = {}
    for config, rows in sorted(runs.groupby("config").indices.items()):
        found[config] = np.full((len(_FIELDS), len(instances)), np.nan)
        found[config][:, positions[rows]] = values[rows].T
    return found


def race(first: Floats, second: Floats) -> Race:
    """Both are cut off at the shorter limit: otherwise giving up early would count as speed."""
    common = ~np.isnan(first[0] + second[0])
    charged, limits, solved, errors = np.stack([first[:, common], second[:, common]], axis=1)
    limit = limits.min(axis=0)
    in_time = (solved == 1) & ~((limits > limit) & (charged > limit))
    times = np.where(in_time | np.isinf(limit), charged, limit)
    return Race(np.maximum(times, TIME_FLOOR), in_time, int(errors.any(axis=0).sum()))
