"""Summaries of any runs, and comparisons of two configurations."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustbench.campaign.contradictions import BEST_KNOWN
from robustbench.core.arrays import Floats
from robustbench.core.errors import InputError
from robustbench.report.runs import (
    OWN,
    TIME_FLOOR,
    cell_statistics,
    column_key,
    count_names,
    median_runs,
    sgm_note,
)
from robustbench.report.table import (
    CONFIG,
    Column,
    ReportTable,
    count,
    counted,
    mean_count,
    percent,
    precise,
    rounded,
    tenths,
)

# --------------------------------------------------------------------------------------------------
# Two configurations timed against each other on the instances that both ran.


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


# --------------------------------------------------------------------------------------------------
# Tables for any runs: totals, quality, speed-ups, each instance, and the best values known.


_FAMILY = (
    Column("problem", "problem", role="family"),
    Column("uncertainty", "set", role="family"),
    Column("group", "group", role="family"),
    Column("goal", "goal", role="family"),
    Column("threads", "threads", count, usual=1, role="family"),
)
"""Runs that differ in any of these are never averaged or compared."""
_SIZE = (
    Column("nodes", "nodes", count, role="family"),
    Column("edges", "variables", count, role="family"),
    Column("scenarios", "scenarios", count, role="family"),
    Column("size", "size", count, role="family"),
    Column("shape", "shape", precise, role="family"),
)
_RUNS = Column("runs", "runs", count)
_WRONG = Column("wrong", "wrong", count, usual=0)
_STATISTICS = (
    CONFIG,
    _RUNS,
    Column("solved", "solved", count),
    Column("failed", "failed", count, usual=0),
    _WRONG,
    Column("time", "mean", rounded, "time (s)"),
    Column("shifted_time", "SGM", rounded, "time (s)"),
    Column("primal_gap", "above best", percent, usual=0),
    Column("root_bound_gap", "below best", percent, usual=0),
    Column("tree_nodes", "tree nodes", mean_count),
    Column("iterations", "iterations", mean_count),
    Column("mean_gap", "mean", percent, "gap if unsolved"),
    Column("max_gap", "max", percent, "gap if unsolved"),
    Column("peak_memory", "peak MB", count),
)
_BOUNDS = (
    CONFIG,
    _RUNS,
    _WRONG,
    Column("bounded", "any", count, "bound"),
    Column("tight", "tight", count, "bound"),
    Column("bound", "mean", tenths, "bound"),
    Column("bound_gap", "mean", percent, "below best"),
    Column("max_bound_gap", "max", percent, "below best"),
    Column("time", "time (s)", rounded),
)
_QUALITY = (
    CONFIG,
    _RUNS,
    _WRONG,
    Column("found", "any", count, "solution"),
    Column("best_found", "best", count, "solution"),
    Column("primal_gap", "mean", percent, "above best"),
    Column("max_primal_gap", "max", percent, "above best"),
    Column("primal_integral", "integral", rounded, "time (s)"),
    Column("time_to_best", "to best", rounded, "time (s)"),
)
_MEANS = "mean per run"
_GAP_DECIMALS = 7
_NOTICEABLE = 0.1
"""Seconds below which being slower is not counted."""
_SPEED_UP = (
    CONFIG,
    CONFIG._replace(key="baseline", head="baseline"),
    Column("instances", "instances", count),
    Column("speed_up", "speed-up", rounded),
    Column("speed_up_low", "from", rounded, f"{CONFIDENCE:.0%} interval"),
    Column("speed_up_high", "to", rounded, f"{CONFIDENCE:.0%} interval"),
    Column("p_value", "p", lambda p: f"{p:.3f}" if p >= 0.001 else "<0.001"),
    Column("min_speed_up", "min", rounded, "range"),
    Column("max_speed_up", "max", rounded, "range"),
    Column("slower", "slower", count, usual=0),
    Column("unsolved", "config", count, "unsolved", usual=0),
    Column("baseline_unsolved", "baseline", count, "unsolved", usual=0),
    Column("errors", "by error", count, "unsolved", usual=0),
)
_FIGURES = [column.key for column in _STATISTICS + _BOUNDS + _QUALITY + _SPEED_UP]
_INSTANCE = Column("instance", "instance", role="key")
_BEST_KNOWN = (
    _INSTANCE,
    Column("status", "status"),
    Column("objective", "objective", precise),
    Column("bound", "bound", precise),
    Column("gap", "gap", percent),
    Column("objective_config", "objective", None, "found by", names_configs=True),
    Column("bound_config", "bound", None, "found by", names_configs=True),
)


def totals(runs: pd.DataFrame, wanted: Sequence[str] = ()) -> ReportTable:
    frame, columns = _statistics(_with_goal(runs), _FAMILY, _STATISTICS, wanted)
    # A weak bound is no better for coming quickly.
    seeks_bound = frame["goal"] == "root bound"
    weaknesses = (each.where(seeks_bound, 0) for each in _weaknesses(frame))
    unsolved, unfound = (1 - frame[key] / frame["runs"] for key in ("solved", "found"))
    faults = (*weaknesses, unsolved, unfound, frame["primal_gap"], frame["shifted_time"])
    note = (
        "The best come first, and any that gave a wrong answer last. Configurations may have run "
        "on different instances; the speed-ups use common ones."
    )
    notes = [*_conventions(runs, columns, wanted), note]
    return ReportTable("totals", "Totals", _ranked(frame, *faults), columns, notes)


def summary(runs: pd.DataFrame, wanted: Sequence[str] = ()) -> ReportTable:
    frame, columns = _statistics(_with_goal(runs), _FAMILY + _SIZE, _STATISTICS, wanted)
    notes = _conventions(runs, columns, wanted)
    return ReportTable("summary", "Summary by size", frame, columns, notes)


def bounds(runs: pd.DataFrame, wanted: Sequence[str] = ()) -> ReportTable:
    """Every configuration that gives bounds, by their strength, with its time beside that."""
    runs = runs[runs["gives_bounds"]].assign(goal="")
    frame, columns = _statistics(runs, _FAMILY, _BOUNDS, wanted)
    frame["bound"], frame["time"] = frame["mean_bound"], frame["bound_time"]
    frame = _ranked(frame, *_weaknesses(frame), frame["time"])
    notes = [
        "“Below best” is a bound's distance from the best known solution, as a share of that, and "
        "a tight bound reaches it. The means are over the runs with a bound. The strongest come "
        "first, and any that gave a wrong answer last."
    ]
    if unknown := runs.loc[runs["bound_gap"].isna(), "instance"].nunique():
        notes.append(
            f"The distances leave out {counted(unknown, 'instance')} without a known solution; "
            "run a solver or a heuristic beside the bounds."
        )
    run_by_all = runs.groupby([*_keys(_FAMILY), "config"])["instance"].transform("nunique")
    if (run_by_all < runs.groupby(_keys(_FAMILY))["instance"].transform("nunique")).any():
        notes.append("The configurations have not all run on the same instances.")
    columns = [column for column in columns if column.key != "goal"]
    return ReportTable("bounds", "Bounds", frame, columns, notes)


def _weaknesses(frame: pd.DataFrame) -> list[pd.Series]:
    """What ranks bounds. Where no solution is known, their mean value must do."""
    lowness = -frame["mean_bound"].where(frame["bound_gap"].isna(), 0)
    # Bounds that differ by rounding alone are equal, so that their times decide.
    gaps = frame["bound_gap"].round(_GAP_DECIMALS)
    return [1 - frame["bounded"] / frame["runs"], gaps, lowness]


def _statistics(
    runs: pd.DataFrame, rows: tuple[Column, ...], usual: tuple[Column, ...], wanted: Sequence[str]
) -> tuple[pd.DataFrame, list[Column]]:
    """The usual figures, and the means of the solvers' own counts and of any `wanted` column."""
    more = {name: OWN + name for name in count_names(runs)}
    for name in wanted:
        if name not in _keys(_FAMILY + _SIZE) + _FIGURES or OWN + name in runs:
            more[name] = column_key(runs, name, also=_FIGURES)
            if runs[more[name]].dtype != float:
                raise InputError(f"the column {name!r} holds no numbers, so it has no mean")
    frame = cell_statistics(runs, [*_keys(rows), "config"], list(more.values()))
    frame["root_bound_gap"] = frame["bound_gap"].where(frame["goal"] == "root bound")
    columns = [*rows, *usual]
    for name, key in more.items():
        shown_as = f"mean_{name}" if name in frame else name
        frame[shown_as] = frame[f"more:{key}"]
        columns.append(Column(shown_as, name, rounded, _MEANS))
    return frame, columns


def _conventions(runs: pd.DataFrame, columns: Sequence[Column], wanted: Sequence[str]) -> list[str]:
    """A table that is narrowed to the `wanted` columns explains only these."""
    keys = _keys(columns)
    shown = set(wanted) & set(keys) or keys
    sentences = {
        "shifted_time": sgm_note(runs),
        "failed": "Failed runs ended in an error, with a wrong answer or at the memory limit.",
        "primal_gap": "“Above best” is a solution's mean distance from the best known value.",
    }
    if runs["root_only"].any():
        sentences["root_bound_gap"] = (
            "“Below best” is a root bound's mean distance from the best known value. A method "
            "that seeks only a bound is timed as if solved when it ends by itself."
        )
    explained = [sentence for key, sentence in sentences.items() if key in shown]
    if any(column.group == _MEANS and column.key in shown for column in columns):
        explained.append(f"A “{_MEANS}” is over all runs that have the figure, solved or not.")
    return [" ".join(["Means are over solved runs.", *explained])]


def quality(runs: pd.DataFrame) -> ReportTable:
    """Heuristics and exact solvers side by side, by their solutions alone."""
    judged = _with_goal(runs[runs["primal_gap"].notna()])
    frame = cell_statistics(judged, [*_keys(_FAMILY), "config"])
    unfound = 1 - frame["found"] / frame["runs"]
    frame = _ranked(frame, unfound, frame["primal_gap"], frame["primal_integral"])
    columns = [column for column in _FAMILY if column.key != "goal"] + list(_QUALITY)
    note = (
        "Only solutions found within the time limit count. The distance above the best known value "
        "is over the runs with a solution, and the time to best over those that reached it. The "
        "primal integral is the mean area under a run's gap over time, with a gap of 1 until the "
        "first solution. Less is better."
    )
    return ReportTable("quality", "Quality of the solutions", frame, columns, [note])


def speed_ups(runs: pd.DataFrame) -> ReportTable:
    """Every two configurations that have instances and a family in common, the faster first."""
    keys, rows = _keys(_FAMILY), []
    for family, group in _with_goal(runs[~runs["heuristic"] & ~runs["discredited"]]).groupby(keys):
        timings = timings_by_config(group)
        for first, second in itertools.combinations(timings, 2):
            result = compare(timings[first], timings[second])
            if not result.times.size:
                continue
            if result.speed_up < 1:
                first, second, result = second, first, compare(timings[second], timings[first])
            names = dict(zip(keys, family, strict=True), config=first, baseline=second)
            rows.append(names | _speed_up(result))
    frame = pd.DataFrame(rows, columns=_keys(_FAMILY + _SPEED_UP))
    notes = [
        "A speed-up is the geometric mean of the baseline's time over the config's, on their "
        "common instances. An unsolved run is charged the limit, the shorter one if they differ. "
        "The interval is Student's, and p is that of Wilcoxon's signed-rank test, in which an "
        "instance is a tie unless the faster of the two solved it. “Slower” counts "
        f"the instances on which the config lost and took over {_NOTICEABLE:g} s."
    ]
    if runs["root_only"].any():
        notes.append("Different root-bound solvers compute different bounds.")
    for key, reason in (("heuristic", "proving no optimum"), ("discredited", "a wrong answer")):
        if left_out := sorted(set(runs.loc[runs[key], "label"])):
            notes.append(f"Left out for {reason}: {'; '.join(left_out)}.")
    frame = frame.sort_values([*keys, "config", "baseline"])
    return ReportTable("speedup", "Speed-ups", frame, _FAMILY + _SPEED_UP, notes)


def by_instance(runs: pd.DataFrame) -> ReportTable:
    """A row for each instance, and a column for each configuration that seeks a solution."""
    runs = runs[~runs["root_only"]]
    row = ["instance", "threads"]
    is_wrong = runs.groupby([*row, "config"])["wrong"].transform("any")
    runs = median_runs(runs.assign(wrong=is_wrong), ["solved", "primal_gap", "time"])
    outcomes = pd.Series(list(map(_outcome, runs.itertuples())), runs.index, dtype=object)
    cells = runs.assign(outcome=outcomes).pivot(index=row, columns="config", values="outcome")
    known = runs.drop_duplicates(row).set_index(row)["best"].replace(np.inf, np.nan)
    frame = known.rename("best_known").to_frame().join(cells).reset_index()
    labels = dict(zip(runs["config"], runs["label"], strict=True))
    columns = [_INSTANCE, Column("threads", "threads", count, usual=1, role="key")]
    columns += [Column("best_known", "best known", "{:.7g}".format)]
    columns += [Column(config, labels[config], rounded) for config in cells.columns]
    note = (
        "A number is the time in seconds of a solved run. A percentage says how far an unsolved "
        "run ended above the best known value, and “none” that it found no solution in time. Of "
        "repeats, the median is shown."
    )
    return ReportTable("instances", "Each instance", frame, columns, [note])


def best_known(runs: pd.DataFrame) -> ReportTable:
    """The best objective and bound of each instance, from any run that did not end in an error."""
    sound = runs[runs["status"] != "error"]
    frame = pd.DataFrame(index=pd.Index(sorted(set(runs["instance"])), name="instance"))
    for name, ascending in (("objective", True), ("bound", False)):
        ranked = sound[np.isfinite(sound[name])].sort_values(
            [name, "time"], ascending=[ascending, True]
        )
        best = ranked.drop_duplicates("instance").set_index("instance")
        frame[name], frame[f"{name}_config"] = best[name], best["config"].astype(object)
    known, slack = (runs.groupby("instance")[key].max() for key in ("best", "slack"))
    is_listed = known + slack < frame["objective"].fillna(np.inf)
    frame["objective"] = frame["objective"].mask(is_listed, known)
    frame["objective_config"] = frame["objective_config"].mask(is_listed, BEST_KNOWN)
    objective, bound = frame["objective"], frame["bound"]
    frame["gap"] = ((objective - bound) / objective.abs()).mask(bound >= objective, 0.0)
    solved = sound[sound["solved"] & ~sound["root_only"]]
    conflicts = frame.index.isin(runs.loc[runs["wrong"], "instance"]) | (bound > objective + slack)
    statuses = {"conflict": conflicts} | {
        status: frame.index.isin(solved.loc[solved["status"] == status, "instance"])
        for status in ("optimal", "infeasible", "unbounded")
    }
    frame["status"] = np.select(list(statuses.values()), list(statuses), "open")
    return ReportTable("best_known", "Best objective and bound", frame.reset_index(), _BEST_KNOWN)


def _keys(columns: Sequence[Column]) -> list[str]:
    return [column.key for column in columns]


def _with_goal(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(goal=np.where(runs["root_only"], "root bound", "optimum"))


def _ranked(frame: pd.DataFrame, *faults: pd.Series) -> pd.DataFrame:
    """Within each family, in rising order of these faults, after that of a wrong answer."""
    order = pd.concat(
        [frame[_keys(_FAMILY)], frame["wrong"] > 0, *faults], axis=1, ignore_index=True
    )
    return frame.loc[order.sort_values(list(order.columns)).index].reset_index(drop=True)


def _speed_up(result: Comparison) -> dict[str, Any]:
    ratios, (low, high) = result.ratios, result.interval()
    return {
        "instances": ratios.size,
        "unsolved": (~result.solved[0]).sum(),
        "baseline_unsolved": (~result.solved[1]).sum(),
        "errors": result.errors.any(axis=0).sum(),
        "speed_up": result.speed_up,
        "speed_up_low": low,
        "speed_up_high": high,
        "p_value": result.p_value(),
        "min_speed_up": ratios.min(),
        "max_speed_up": ratios.max(),
        "slower": ((ratios < 1) & (result.times[0] > _NOTICEABLE)).sum(),
    }


def _outcome(run: Any) -> float | str:
    if run.wrong or run.failed:
        return "wrong" if run.wrong else "failed"
    if run.solved and not run.discredited:
        return run.time
    return percent(run.primal_gap) if np.isfinite(run.primal_gap) else "none"
