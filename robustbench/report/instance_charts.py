"""Charts that show single instances: two solvers' times on each, and the progress on one."""

import difflib
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.core.text import listed
from robustbench.report import paper
from robustbench.report.comparisons import Comparison, compare, timings_by_config
from robustbench.report.profiles import Chart, family_title, legend_of
from robustbench.report.quality import parse_incumbents
from robustbench.report.runs import FAMILY, select

_PROGRESS_TITLE = "Incumbent (falling) and bound (rising)"
_SAMPLES = 4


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


def scatter_chart(runs: pd.DataFrame, first_name: str, second_name: str) -> Chart:
    """With a panel for each family. The first is drawn across, and the second upwards."""
    first, second = (_one_config(runs, name) for name in (first_name, second_name))
    both = runs[runs["config"].isin([first, second])]
    # As in a profile, a solver that was wrong once has proven nothing.
    proven = both["solved"] & ~both["discredited"]
    both, panels = both.assign(solved=proven), []
    for key, family in both.groupby(FAMILY):
        timings = timings_by_config(family)
        if len(timings) == 2 and (result := compare(timings[first], timings[second])).times.size:
            panels.append(Scatter(family_title(*key), first, second, result))
    if not panels:
        raise InputError(f"{first} and {second} must differ, and have an instance in common")
    name = f"scatter_{_file_name(first)}_vs_{_file_name(second)}"
    return Chart(name, "Time to solve each instance", panels, legend_of(both))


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
        f"progress_{_file_name(name)}", _PROGRESS_TITLE, [_timeline(drawn)], legend_of(runs)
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
    return Chart("progress", _PROGRESS_TITLE, panels, legend_of(runs)) if panels else None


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
